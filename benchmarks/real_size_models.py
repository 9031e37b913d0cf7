"""Models of the size that demographers write, each stated once for every library.

A model takes `p`, which declares a parameter and returns its value, and `xp`, the library's array
functions. It returns the linear predictor. So NumPyro and PyMC get the same density, and NumPy
draws data from the prior.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from scipy.special import expit

AGES = np.arange(15.5, 50)
HADWIGER = 1.8 * 3.4 / 29 / np.pi**0.5 * (29 / AGES) ** 1.5
HADWIGER *= np.exp(-(3.4**2) * (29 / AGES + AGES / 29 - 2))
_fixed = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(100), _fixed.normal(size=(100, 9))])
TRAITS, CLUSTER = _fixed.normal(size=(600, 5)), np.arange(40).repeat(15)


class NumPyroPriors:
    def normal(self, name, mean, sd, *shape):
        return numpyro.sample(name, dist.Normal(mean, sd).expand(shape))

    def half_normal(self, name, sd, *shape):
        return numpyro.sample(name, dist.HalfNormal(sd).expand(shape))


class DrawnPriors:
    def __init__(self, rng):
        self.rng, self.values = rng, {}

    def normal(self, name, mean, sd, *shape):
        return self.values.setdefault(name, self.rng.normal(mean, sd, shape))

    def half_normal(self, name, sd, *shape):
        return self.values.setdefault(name, np.abs(self.rng.normal(0, sd, shape)))


class Regression(NamedTuple):
    """Counts are Poisson with the log mean `predictor`; binary answers have it as their logit."""

    predictor: Callable
    is_binary: bool = False

    def in_numpyro(self, y):
        linear = self.predictor(NumPyroPriors(), jnp)
        law = dist.Bernoulli(logits=linear) if self.is_binary else dist.Poisson(jnp.exp(linear))
        numpyro.sample("y", law, obs=y)

    def simulated(self, count, seed=0):
        """A table of populations that were drawn from the prior; and each parameter's values."""
        rng, ys, truths = np.random.default_rng(seed), [], []
        for _ in range(count):
            linear = self.predictor(priors := DrawnPriors(rng), np)
            ys.append(
                rng.binomial(1, expit(linear)) if self.is_binary else rng.poisson(np.exp(linear))
            )
            truths.append(priors.values)
        table = pd.DataFrame(
            {"place": np.arange(count).repeat(len(ys[0])), "y": np.concatenate(ys)}
        )
        return table, {name: np.array([truth[name] for truth in truths]) for name in truths[0]}


def regression(p, xp):
    return np.log(5) + xp.dot(DESIGN, p.normal("beta", 0, 0.3, 10))


def hierarchy(p, xp):
    mean, sd = p.normal("mean", 0, 1), p.half_normal("sd", 0.5)
    return np.log(20) + mean + sd * p.normal("z", 0, 1, 48)


def centred_hierarchy(p, xp):
    mean, sd = p.normal("mean", 0, 1), p.half_normal("sd", 0.5)
    return np.log(20) + p.normal("effect", mean, sd, 48)


def smooth_schedule(p, xp):
    """A random walk over single ages, around a standard schedule."""
    level, sd = p.normal("level", 0, 0.5), p.half_normal("sd", 0.1)
    return np.log(500 * HADWIGER) + level + sd * xp.cumsum(p.normal("z", 0, 1, 35), 0)


def survey_logit(p, xp):
    """600 women with five traits, in 40 clusters."""
    clusters = p.half_normal("sd", 1) * p.normal("z", 0, 1, 40)
    return p.normal("mean", 0, 1) + xp.dot(TRAITS, p.normal("beta", 0, 0.5, 5)) + clusters[CLUSTER]


def age_by_time(p, xp):
    """Seven age groups over 20 years: a walk that they share, and one for each."""
    shared = p.half_normal("sd_shared", 0.05) * xp.cumsum(p.normal("z_shared", 0, 1, 20), 0)
    by_age = p.half_normal("sd_by_age", 0.05) * xp.cumsum(p.normal("z_by_age", 0, 1, 20, 7), 0)
    standard = np.log(5000 * HADWIGER.reshape(7, 5).mean(axis=1))
    return (standard + p.normal("age", 0, 0.3, 7) + shared[:, None] + by_age).ravel()


def lee_carter(p, xp):
    """Deaths in 18 age groups over 25 years."""
    steps = p.normal("drift", -0.02, 0.01) + p.half_normal("sd", 0.04) * p.normal("z", 0, 1, 25)
    base = np.log(20_000) + np.linspace(-7, -2, 18) + p.normal("a", 0, 0.3, 18)
    return (base + xp.cumsum(steps, 0)[:, None] * p.normal("b", 1, 0.3, 18)).ravel()


MODELS = {
    "regression": Regression(regression),
    "hierarchy": Regression(hierarchy),
    "centred_hierarchy": Regression(centred_hierarchy),
    "smooth_schedule": Regression(smooth_schedule),
    "survey_logit": Regression(survey_logit, is_binary=True),
    "age_by_time": Regression(age_by_time),
    "lee_carter": Regression(lee_carter),
}
