"""Models of the size that demographers write, each stated once for every library.

A model takes `p`, which declares a parameter and returns its value, and `xp`, the library's array
functions. It returns the linear predictor. So NumPyro and PyMC get the same density, and NumPy
draws data from the prior.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jaxtyping import Array, Float
from numpyro import distributions as dist
from scipy.special import expit

AGES = np.arange(15.5, 50)
HADWIGER = 1.8 * 3.4 / 29 / np.pi**0.5 * (29 / AGES) ** 1.5
HADWIGER *= np.exp(-(3.4**2) * (29 / AGES + AGES / 29 - 2))
_fixed = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(100), _fixed.normal(size=(100, 9))])
TRAITS, CLUSTER = _fixed.normal(size=(600, 5)), np.arange(40).repeat(15)


class NumPyroPriors:
    def normal(self, name: str, mean: Any, sd: Any, *shape: int) -> Any:
        return numpyro.sample(name, dist.Normal(mean, sd).expand(shape))

    def half_normal(self, name: str, sd: Any, *shape: int) -> Any:
        return numpyro.sample(name, dist.HalfNormal(sd).expand(shape))

    def uniform(self, name: str, low: float, high: float) -> Any:
        return numpyro.sample(name, dist.Uniform(low, high))


class DrawnPriors:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.values = rng, dict[str, Any]()

    def normal(self, name: str, mean: Any, sd: Any, *shape: int) -> Any:
        return self.values.setdefault(name, self.rng.normal(mean, sd, shape))

    def half_normal(self, name: str, sd: Any, *shape: int) -> Any:
        return self.values.setdefault(name, np.abs(self.rng.normal(0, sd, shape)))

    def uniform(self, name: str, low: float, high: float) -> Any:
        return self.values.setdefault(name, self.rng.uniform(low, high, ()))


Priors = NumPyroPriors | DrawnPriors


class Regression(NamedTuple):
    """Counts are Poisson with the log mean `predictor`; binary answers have it as their logit."""

    predictor: Callable[[Priors, ModuleType], Any]
    is_binary: bool = False

    def in_numpyro(self, y: Float[Array, " rows"]) -> None:
        linear = self.predictor(NumPyroPriors(), jnp)
        law = dist.Bernoulli(logits=linear) if self.is_binary else dist.Poisson(jnp.exp(linear))
        numpyro.sample("y", law, obs=y)

    def simulated(self, count: int, seed: int = 0) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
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


def regression(p: Priors, xp: ModuleType) -> Any:
    return np.log(5) + xp.dot(DESIGN, p.normal("beta", 0, 0.3, 10))


def hierarchy(p: Priors, xp: ModuleType) -> Any:
    mean, sd = p.normal("mean", 0, 1), p.half_normal("sd", 0.5)
    return np.log(20) + mean + sd * p.normal("z", 0, 1, 48)


def centred_hierarchy(p: Priors, xp: ModuleType) -> Any:
    mean, sd = p.normal("mean", 0, 1), p.half_normal("sd", 0.5)
    return np.log(20) + p.normal("effect", mean, sd, 48)


def smooth_schedule(p: Priors, xp: ModuleType) -> Any:
    """A random walk over single ages, around a standard schedule."""
    level, sd = p.normal("level", 0, 0.5), p.half_normal("sd", 0.1)
    return np.log(500 * HADWIGER) + level + sd * xp.cumsum(p.normal("z", 0, 1, 35), 0)


def survey_logit(p: Priors, xp: ModuleType) -> Any:
    """600 women with five traits, in 40 clusters."""
    clusters = p.half_normal("sd", 1) * p.normal("z", 0, 1, 40)
    return p.normal("mean", 0, 1) + xp.dot(TRAITS, p.normal("beta", 0, 0.5, 5)) + clusters[CLUSTER]


def age_by_time(p: Priors, xp: ModuleType) -> Any:
    """Seven age groups over 20 years: a walk that they share, and one for each."""
    shared = p.half_normal("sd_shared", 0.05) * xp.cumsum(p.normal("z_shared", 0, 1, 20), 0)
    by_age = p.half_normal("sd_by_age", 0.05) * xp.cumsum(p.normal("z_by_age", 0, 1, 20, 7), 0)
    standard = np.log(5000 * HADWIGER.reshape(7, 5).mean(axis=1))
    return (standard + p.normal("age", 0, 0.3, 7) + shared[:, None] + by_age).ravel()


def lee_carter(p: Priors, xp: ModuleType) -> Any:
    """Deaths in 18 age groups over 25 years."""
    steps = p.normal("drift", -0.02, 0.01) + p.half_normal("sd", 0.04) * p.normal("z", 0, 1, 25)
    base = np.log(20_000) + np.linspace(-7, -2, 18) + p.normal("a", 0, 0.3, 18)
    return (base + xp.cumsum(steps, 0)[:, None] * p.normal("b", 1, 0.3, 18)).ravel()


def small_areas(p: Priors, xp: ModuleType) -> Any:
    """A rare event in 64 districts on a grid: a smooth spatial effect, and noise."""
    path = np.diff(np.eye(8), axis=0).T @ np.diff(np.eye(8), axis=0)
    roughness, shapes = np.linalg.eigh(np.kron(path, np.eye(8)) + np.kron(np.eye(8), path))
    smooth = xp.dot(shapes[:, 1:] / np.sqrt(roughness[1:]), p.normal("z_smooth", 0, 1, 63))
    noise = p.half_normal("sd_noise", 0.2) * p.normal("z_noise", 0, 1, 64)
    level = np.random.default_rng(1).normal(2, 0.8, 64) + p.normal("level", 0, 0.3)
    return level + p.half_normal("sd_smooth", 0.4) * smooth + noise


def regional_slopes(p: Priors, xp: ModuleType) -> Any:
    """600 women in 20 regions, whose levels and effects of schooling are correlated."""
    z, correlation = p.normal("z", 0, 1, 2, 20), p.uniform("correlation", -0.9, 0.9)
    levels = p.normal("level", 0, 1) + p.half_normal("sd_level", 0.7) * z[0]
    mixed = correlation * z[0] + (1 - correlation**2) ** 0.5 * z[1]
    slopes = p.normal("slope", 0, 0.5) + p.half_normal("sd_slope", 0.4) * mixed
    return levels[CLUSTER // 2] + slopes[CLUSTER // 2] * TRAITS[:, 0]


def transition(p: Priors, xp: ModuleType) -> Any:
    """Births over 50 years: a logistic fall of the TFR, with autoregressive departures."""
    years = np.arange(50)
    pace, middle = xp.exp(p.normal("log_pace", -1.8, 0.3)), p.normal("middle", 25, 5)
    fall = p.normal("log_fall", 1, 0.2) / (1 + xp.exp(pace * (middle - years)))
    lags = years[:, None] - years
    memory = (lags >= 0) * p.uniform("rho", 0, 0.95) ** lags.clip(0)
    departures = p.half_normal("sd", 0.04) * xp.dot(memory, p.normal("z", 0, 1, 50))
    return np.log(100) + p.normal("log_first", 1.8, 0.15) - fall + departures


def birth_intervals(p: Priors, xp: ModuleType) -> Any:
    """Whether 50 women give birth in each of 16 quarters: a smooth hazard, and their frailties."""
    bends = p.half_normal("sd_bend", 0.05) * p.normal("z_bend", 0, 1, 16)
    rises = p.normal("rise", 0, 0.05) + xp.cumsum(bends, 0)
    hazard = p.normal("level", -1.5, 0.5) + xp.cumsum(rises, 0)
    frailty = p.half_normal("sd_frailty", 0.6) * p.normal("z_frailty", 0, 1, 50)
    return (hazard + frailty[:, None]).ravel()


def migration(p: Priors, xp: ModuleType) -> Any:
    """Flows between 12 regions: their push and pull, the distance, and each pair's own ties."""
    first, second = np.triu_indices(12, 1)
    origin, destination = np.append(first, second), np.append(second, first)
    distance = np.linalg.norm(TRAITS[origin, :2] - TRAITS[destination, :2], axis=1)
    push = p.half_normal("sd_push", 0.5) * p.normal("z_push", 0, 1, 12)
    pull = p.half_normal("sd_pull", 0.5) * p.normal("z_pull", 0, 1, 12)
    ties = p.half_normal("sd_ties", 0.3) * p.normal("z_ties", 0, 1, 66)
    gravity = p.normal("level", 3.5, 0.5) - p.normal("decay", 1, 0.3) * np.log(distance)
    return gravity + push[origin] + pull[destination] + ties[np.tile(np.arange(66), 2)]


def sparse_traits(p: Priors, xp: ModuleType) -> Any:
    """Nine traits of which few matter: each has a scale of its own, and they share another."""
    scales = p.half_normal("sd", 0.3) * p.half_normal("sd_trait", 1, 9)
    return p.normal("level", 1.5, 0.5) + xp.dot(DESIGN[:, 1:], scales * p.normal("z", 0, 1, 9))


MODELS = {
    "regression": Regression(regression),
    "hierarchy": Regression(hierarchy),
    "centred_hierarchy": Regression(centred_hierarchy),
    "smooth_schedule": Regression(smooth_schedule),
    "survey_logit": Regression(survey_logit, is_binary=True),
    "age_by_time": Regression(age_by_time),
    "lee_carter": Regression(lee_carter),
    "regional_slopes": Regression(regional_slopes, is_binary=True),
    "transition": Regression(transition),
    "sparse_traits": Regression(sparse_traits),
    # The sampler was not tuned on these.
    "small_areas": Regression(small_areas),
    "birth_intervals": Regression(birth_intervals, is_binary=True),
    "migration": Regression(migration),
}
