"""Hierarchies with normal errors, whose posteriors are known up to one integral."""

import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist

GROUPS = 20


def centred(y):
    mean, sd = numpyro.sample("mean", dist.Normal(0, 5)), numpyro.sample("sd", dist.HalfCauchy(2))
    effect = numpyro.sample("effect", dist.Normal(mean, sd).expand([len(y)]))
    numpyro.sample("y", dist.Normal(effect, 1), obs=y)


def non_centred(y):
    mean, sd = numpyro.sample("mean", dist.Normal(0, 5)), numpyro.sample("sd", dist.HalfCauchy(2))
    z = numpyro.sample("z", dist.Normal().expand([len(y)]))
    numpyro.sample("y", dist.Normal(numpyro.deterministic("effect", mean + sd * z), 1), obs=y)


def table(spreads, groups=GROUPS):
    """One population for each true sd."""
    rng = np.random.default_rng(0)
    y = 3 + rng.normal(size=(len(spreads), groups)) * np.hypot(1, spreads)[:, None]
    return pd.DataFrame({"spread": np.repeat(spreads, groups), "y": y.ravel()})


def exact(y):
    """The mean and sd of each parameter; and the quantile function of the sd."""
    sd = np.exp(np.linspace(-14, 8, 8000))[:, None]
    variance = 1 + sd**2
    precision = len(y) / variance + 1 / 25
    mean = y.sum() / variance / precision
    log_weight = (precision * mean**2 - y @ y / variance - len(y) * np.log(variance)) / 2
    log_weight += np.log(sd / (4 + sd**2)) - np.log(precision) / 2
    weight = np.exp(log_weight - log_weight.max()).ravel()
    weight /= weight.sum()
    means = np.hstack([mean, sd, y + (mean - y) / variance])
    of_effects = sd**2 / variance + 1 / precision / variance**2 + 0 * y
    variances = np.hstack([1 / precision, 0 * sd, of_effects])
    moments = weight @ means, np.sqrt(weight @ (variances + (means - weight @ means) ** 2))
    names = ["mean", "sd", *(f"effect[{group}]" for group in range(len(y)))]
    by_name = dict(zip(names, zip(*moments, strict=True), strict=True))
    return by_name, lambda share: np.interp(share, np.cumsum(weight), sd.ravel())
