"""Draw the births of each path."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int

from fertjax.engine.arrays import namespace
from fertjax.engine.numerics import materialised
from fertjax.engine.randomness import random_keys
from fertjax.engine.settings import Sampling
from fertjax.forecast.by_age.paths import in_order
from fertjax.forecast.by_age.spread import PERSISTENCE, heavy_tails, persistent
from fertjax.forecast.paths import Statistics, median_and_band

ByYear = Float[Any, "years draws"]

FEW_BIRTHS, MOST_OF_FEW = 20.0, 50


class BirthNoise(NamedTuple):
    """A stock of random numbers. A population takes the last two in an order of its own."""

    of_all_women: ByYear
    of_place_women: ByYear
    of_counts: ByYear

    @classmethod
    def of(cls, sampling: Sampling, years: int, correlation: float) -> "BirthNoise":
        rng = np.random.default_rng(random_keys(sampling.seed, ["\0births"])[0])
        count, growth = sampling.chains * sampling.draws, np.arange(1, years + 1) ** PERSISTENCE
        sizes = np.sqrt([[correlation], [1 - correlation]]) * heavy_tails(2 * count, rng).reshape(
            2, -1
        )
        # Year by year, so that a longer horizon leaves the first years as they were.
        normals = rng.standard_normal((years, 3, count)).swapaxes(0, 1)
        of_women = growth[:, None] * (persistent(years) @ normals[:2]) * sizes[:, None]
        return cls(of_women[0], of_women[1], normals[2])

    def women_factor(self, error: Any, order: Int[Any, " draws"]) -> ByYear:
        """Symmetric between 0 and 2, so that it shifts neither their mean nor their median."""
        off = error * (self.of_all_women + self.of_place_women[:, order])
        factor = 1 + namespace(off).tanh(off)
        return factor / factor.mean(axis=1, keepdims=True)


class Mothers(NamedTuple):
    women: Float[Any, "*batch years ages"]
    error: Float[Any, "*batch"]
    """The scale of the error in their number, as a share, a year ahead."""
    last_women: Float[Any, "*batch ages"]
    """In the last observed year; zeros if they are not known."""
    last_births: Float[Any, "*batch"]
    """NaN if the table has rates alone."""


def poisson_quantile(mean: Array, score: Array) -> Array:
    """The Poisson count at the quantile of this normal score. JAX's own sampler loops, and takes
    longer than the paths of the rates. Above `FEW_BIRTHS` this is Giles's (2016) expansion.
    """
    root, small, share = jnp.sqrt(mean), jnp.minimum(mean, FEW_BIRTHS), materialised(ndtr(score))
    many = mean + root * score + (2 + score**2) / 6 - score * (2 + score**2) / (72 * root)

    def next_count(count: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        chance, so_far, found = inputs
        return chance * small / count, so_far + chance, found + (so_far + chance < share)

    first = jnp.exp(-small), jnp.zeros_like(mean), jnp.zeros_like(mean)
    last = jnp.where((mean < FEW_BIRTHS).any(), MOST_OF_FEW, 0)
    few = lax.fori_loop(1, 1 + last, next_count, first)[2]
    return jnp.where(mean < FEW_BIRTHS, few, jnp.floor(many).clip(0))


def births_of(
    expected: ByYear, error: Array, birth_noise: BirthNoise, order: Int[Array, " draws"]
) -> ByYear:
    """`expected` are those of the rates' paths and the expected women."""
    mean = materialised(expected * materialised(birth_noise.women_factor(error, order)))
    return poisson_quantile(mean, materialised(in_order(birth_noise.of_counts, order)))


def counted(births: ByYear, level: float) -> Statistics:
    """The mean, and a median and a band in whole births."""
    whole = {name: values.round() for name, values in median_and_band(births, level).items()}
    return {"mean": births.mean(axis=-1)} | whole
