"""`fit_model` against reference posteriors of posteriordb (Magnusson and others, 2025).

python -m benchmarks.posteriordb FOLDER [NAME ...]

FOLDER is the `posterior_database` of a copy of posteriordb, which the project does not ship.
`mean_gap` is the largest gap in a mean, in reference sds, and `sd_gap` that in an sd, as a share.
"""

import inspect
import json
import re
import sys
import zipfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jax.nn import logsumexp
from numpyro import deterministic, factor, sample
from numpyro import distributions as dist
from numpyro.distributions import constraints

import fertjax as fj
from benchmarks.common import show, timed


def flat(name, support=constraints.real, shape=()):
    return sample(name, dist.ImproperUniform(support, (), shape))


def regress(outcome, *terms, sigma=None):
    beta = flat("beta", shape=(len(terms) + 1,))
    sigma = flat("sigma", constraints.positive) if sigma is None else sample("sigma", sigma)
    sample("outcome", dist.Normal(beta[0] + beta[1:] @ jnp.array(terms), sigma), obs=outcome)


def earnings(earn, height):
    regress(earn, height)


def kids(kid_score, mom_hs, mom_iq):
    regress(kid_score, mom_hs, mom_iq, mom_hs * mom_iq, sigma=dist.HalfCauchy(2.5))


def mesquite(weight, diam1, diam2, canopy_height, total_height, density, group):
    regress(weight, diam1, diam2, canopy_height, total_height, density, group)


def summers(x, y, pmualpha, psalpha, pmubeta, psbeta):
    alpha = sample("alpha", dist.Normal(pmualpha, psalpha))
    beta = sample("beta", dist.Normal(pmubeta, psbeta))
    sample("y", dist.Normal(alpha + beta * x, flat("sigma", constraints.positive)), obs=y)


def correlated(X, y):
    beta = sample("beta", dist.Normal(0, 10).expand([X.shape[1]]))
    sample("y", dist.Normal(X @ beta, sample("sigma", dist.HalfNormal(10))), obs=y)


def schools(y, sigma):
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    theta = deterministic("theta", mu + tau * sample("z", dist.Normal().expand([len(y)])))
    sample("y", dist.Normal(theta, sigma), obs=y)


def autoregression(y, K):
    alpha, beta = (
        sample("alpha", dist.Normal(0, 10)),
        sample("beta", dist.Normal(0, 10).expand([K])),
    )
    lagged = jnp.array([y[K - lag : -lag] for lag in range(1, K + 1)])
    sample(
        "y", dist.Normal(alpha + beta @ lagged, sample("sigma", dist.HalfCauchy(2.5))), obs=y[K:]
    )


def arma(y):
    mu = sample("mu", dist.Normal(0, 10))
    phi, theta = sample("phi", dist.Normal(0, 2)), sample("theta", dist.Normal(0, 2))
    surprises = y - mu - phi * jnp.append(mu, y[:-1])
    errors = lax.scan(lambda last, own: (own - theta * last,) * 2, jnp.zeros(()), surprises)[1]
    factor("y", dist.Normal(0, sample("sigma", dist.HalfCauchy(2.5))).log_prob(errors))


def garch(y, sigma1):
    mu, alpha0 = flat("mu"), flat("alpha0", constraints.positive)
    alpha1 = flat("alpha1", constraints.unit_interval)
    beta1 = flat("beta1", constraints.interval(0, 1 - alpha1))
    pushes = alpha0 + alpha1 * (y - mu) ** 2
    variance = lax.scan(lambda last, push: (push + beta1 * last, last), sigma1**2, pushes)[1]
    sample("y", dist.Normal(mu, jnp.sqrt(variance)), obs=y)


def process_covariance(x):
    rho, alpha = sample("rho", dist.Gamma(25, 4)), sample("alpha", dist.HalfNormal(2))
    return alpha**2 * jnp.exp(-(((x[:, None] - x) / rho) ** 2) / 2)


def normal_process(x, y):
    covariance = process_covariance(x) + sample("sigma", dist.HalfNormal(1)) * jnp.eye(len(x))
    sample("y", dist.MultivariateNormal(0 * x, covariance), obs=y)


def poisson_process(x, k):
    root = jnp.linalg.cholesky(process_covariance(x) + 1e-10 * jnp.eye(len(x)))
    f = deterministic("f", root @ sample("z", dist.Normal().expand([len(x)])))
    sample("k", dist.Poisson(jnp.exp(f)), obs=k)


def mixture(y):
    mu, sigma = (
        flat("mu", constraints.ordered_vector, (2,)),
        sample("sigma", dist.HalfNormal(2).expand([2])),
    )
    theta = sample("theta", dist.Beta(5, 5))
    factor("prior", dist.Normal(0, 2).log_prob(mu).sum())
    parts = dist.Normal(mu, sigma).log_prob(y[:, None]) + jnp.log(jnp.array([theta, 1 - theta]))
    factor("y", logsumexp(parts, axis=1))


def hidden_markov(y):
    moves = jnp.log(jnp.array([sample(f"theta{k}", dist.Dirichlet(jnp.ones(2))) for k in (1, 2)]))
    mu = flat("mu", constraints.positive_ordered_vector, (2,))
    seen = dist.Normal(mu, 1).log_prob(y[:, None])

    def forward(known, own):
        return logsumexp(known[:, None] + moves, axis=0) + own, None

    factor("prior", dist.Normal(jnp.array([3, 10]), 1).log_prob(mu).sum())
    factor("y", logsumexp(lax.scan(forward, seen[0], seen[1:])[0]))


MODELS = {
    "earnings-earn_height": earnings,
    "kidiq-kidscore_interaction": kids,
    "mesquite-mesquite": mesquite,
    "kilpisjarvi_mod-kilpisjarvi": summers,
    "sblrc-blr": correlated,
    "eight_schools-eight_schools_noncentered": schools,
    "arK-arK": autoregression,
    "arma-arma11": arma,
    "garch-garch11": garch,
    "gp_pois_regr-gp_regr": normal_process,
    "gp_pois_regr-gp_pois_regr": poisson_process,
    "low_dim_gauss_mix-low_dim_gauss_mix": mixture,
    "hmm_example-hmm_example": hidden_markov,
}


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


def compare(folder, name):
    data = unzipped(folder / "data" / "data" / f"{name.split('-')[0]}.json.zip")
    chains = unzipped(folder / "reference_posteriors" / "draws" / "draws" / f"{name}.json.zip")
    reference = pd.concat(map(pd.DataFrame, chains))
    reference.columns = [re.sub(r"(?<=\[)\d+", lambda i: str(int(i[0]) - 1), n) for n in reference]
    given = {key: data[key] for key in inspect.signature(MODELS[name]).parameters}
    table = pd.DataFrame({key: own for key, own in given.items() if np.ndim(own) == 1})
    others = {key: np.array(own) if np.ndim(own) else own for key, own in given.items()}
    arguments = {key: own for key, own in others.items() if key not in table}
    fit, seconds = timed(lambda: fj.fit_model(MODELS[name], table, arguments=arguments))
    ours, status = fit.summary().set_index("parameter").loc[reference.columns], fit.status().iloc[0]
    return {
        "posterior": name,
        "first_call_s": seconds,
        **status[["status", "sampler", "ess"]],
        "mean_gap": ((ours["mean"] - reference.mean()) / reference.std()).abs().max(),
        "sd_gap": (ours["sd"] / reference.std() - 1).abs().max(),
        "message": status["message"][:60],
    }


if __name__ == "__main__":
    show("posteriordb", [compare(Path(sys.argv[1]), name) for name in sys.argv[2:] or MODELS])
