"""The normal prior of a series of schedules, and the linear algebra of its effects.

    smooth log rates of year t = mean(t) + lasting + basis @ course(t) + shock(t)

`lasting` has a value for each age. `course` moves a few smooth directions over age through time,
with the covariance sum over k of kernel_k(t, s) C_k. `shock` moves all ages of one year, or,
as a lasting step, of all years from then on. A row of
data has the log of its ages' mean smooth rate, plus a noise of its own.

The effects of a series are one vector: `lasting`, then each direction's years, then the shocks.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from fertjax.rates.prior import AGE_COUNT, AGES

SERIES_DIRECTIONS, PLACE_DIRECTIONS, NOISE_DIRECTIONS = 12, 6, 3
FIRST_MOVING_AGE, LAST_MOVING_AGE = 14, 46
"""Ages beyond these have too few births to show a course of their own."""
TREND_PERSISTENCE = 0.8
"""The share of a trend that is left a year later."""
SLOW_YEARS, FAST_YEARS = 12.0, 3.0


class SeriesPrior(NamedTuple):
    mean: Float[Any, "years ages"]
    basis: Float[Any, "ages directions"]
    """Its last column is all ones, for the shocks."""
    lasting: Float[Any, "ages ages"]
    """A precision."""
    course: Float[Any, "course course"]
    """A precision."""
    noise: Float[Any, " ages"]
    """The variance of a single age in a single year."""
    firmness: Float[Any, " 3"]
    """How many observations a series needs to change its variances of those three parts."""


class Covariances(NamedTuple):
    """What is learnt of how schedules vary, with each covariance as log sds and correlations."""

    log_sd: Float[Any, "kernels directions"]
    mixing: Float[Any, "kernels directions directions"]
    """Below the diagonal: a Cholesky factor of the correlations, before its rows get length 1."""
    log_noise: Float[Any, " noise_directions"]
    """The log variance of the noise, in the first directions over age."""

    def matrices(self) -> Float[Array, "kernels directions directions"]:
        rows = jnp.tril(self.mixing, -1) + jnp.eye(self.mixing.shape[-1])
        root = rows * (jnp.exp(self.log_sd) / jnp.linalg.norm(rows, axis=-1))[:, :, None]
        return root @ root.mT

    def noise(self) -> Float[Array, " ages"]:
        return jnp.exp(directions(NOISE_DIRECTIONS) @ self.log_noise)


@cache
def directions(count: int) -> Float[np.ndarray, "ages directions"]:
    """The level, a tilt, and then ever rougher waves: the Demmler-Reinsch basis of a spline.

    They are orthonormal under a broad schedule, so an effect of 0.1 moves rates by about 10%.
    """
    ages = np.arange(FIRST_MOVING_AGE, LAST_MOVING_AGE + 1)
    weight = np.exp(-0.5 * ((ages - 29) / 8) ** 2)
    root = np.sqrt(weight / weight.sum())
    bends = np.diff(np.eye(len(ages)), 2, axis=0) / root
    waves = np.linalg.eigh(bends.T @ bends)[1][:, 2:count]
    lines = np.linalg.qr(root[:, None] * ages[:, None] ** np.arange(2))[0]
    basis = np.column_stack([lines, waves]) / root[:, None]
    return (basis * np.sign(basis[-1]))[AGES.clip(ages[0], ages[-1]) - ages[0]]


def with_shocks(basis: Float[np.ndarray, "ages directions"]) -> np.ndarray:
    return np.column_stack([basis, np.ones(AGE_COUNT)])


def series_kernels(years: Float[np.ndarray, " years"]) -> Float[np.ndarray, "3 years years"]:
    """A damped trend, a random walk and passing noise. The first two are 0 in the year 0."""
    decay = -np.log(TREND_PERSISTENCE)

    def variance_of_change(span: np.ndarray) -> np.ndarray:
        span = np.abs(span)
        return np.stack([2 * (decay * span + np.expm1(-decay * span)) / decay**2, span])

    from_start, between = variance_of_change(years), variance_of_change(years[:, None] - years)
    moving = (from_start[:, :, None] + from_start[:, None] - between) / 2
    return np.concatenate([moving, np.eye(len(years))[None]])


def place_kernels(years: Float[np.ndarray, " years"]) -> Float[np.ndarray, "3 years years"]:
    """Slow and smooth (Matern 3/2), fast and rough (exponential), and passing noise."""
    span = np.abs(years[:, None] - years)
    slow = 3**0.5 * span / SLOW_YEARS
    return np.stack([(1 + slow) * np.exp(-slow), np.exp(-span / FAST_YEARS), np.eye(len(years))])


def course_covariance(
    matrices: Float[Array, "kernels directions directions"],
    kernels: Float[Array, "kernels years years"],
) -> Float[Array, "course course"]:
    size = matrices.shape[1] * kernels.shape[1]
    return jnp.einsum("kij,kts->itjs", matrices, kernels).reshape(size, size)


def inverse(covariance: Float[Array, "size size"]) -> Float[Array, "size size"]:
    return cho_solve((jnp.linalg.cholesky(covariance), True), jnp.eye(len(covariance)))


def by_age(
    basis: Float[Array, "ages directions"], effects: Float[Array, "effects *draws"]
) -> Float[Array, "years ages *draws"]:
    """What the effects add to the log rates."""
    moving = effects[AGE_COUNT:].reshape(basis.shape[1], -1, *effects.shape[1:])
    return effects[:AGE_COUNT] + jnp.einsum("ak,kt...->ta...", basis, moving)


def in_year(
    basis: Float[Array, "ages directions"], effects: Float[Array, "effects draws"], year: Array
) -> Float[Array, "ages draws"]:
    """One year of `by_age`. With many draws, all years at once would not stay in the cache."""
    years = (len(effects) - AGE_COUNT) // basis.shape[1]
    moving = effects[AGE_COUNT + year + years * jnp.arange(basis.shape[1])]
    return effects[:AGE_COUNT] + basis @ moving


def by_effect(
    basis: Float[Array, "ages directions"], slopes: Float[Array, "years ages *draws"]
) -> Float[Array, "effects *draws"]:
    """The transpose of `by_age`: from slopes in the log rates to slopes in the effects."""
    moving = jnp.einsum("ak,ta...->kt...", basis, slopes)
    return jnp.concatenate([slopes.sum(axis=0), jax.lax.collapse(moving, 0, 2)])


def between_effects(
    left: Float[Array, "ages directions"],
    information: Float[Array, "years ages ages"],
    right: Float[Array, "ages others"],
) -> Float[Array, "effects other_effects"]:
    """Each year's information on the log rates, as that on the effects of two bases."""
    years, across = len(information), information @ right
    moving = jnp.einsum("ak,tal->ktl", left, across)[..., None] * jnp.eye(years)[:, None]
    corner = jnp.einsum("ak,tab->ktb", left, information).reshape(-1, AGE_COUNT)
    return jnp.block(
        [
            [information.sum(axis=0), across.transpose(1, 2, 0).reshape(AGE_COUNT, -1)],
            [corner, moving.reshape(len(corner), -1)],
        ]
    )
