"""The hyperparameters' posterior, with the other coordinates integrated out through the map."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import nan_to_minus_inf
from fertjax.engine.transport.mapping import KNOTS, Marginals, Offsets, broken_line

GRID, FARTHEST = np.linspace(-1, 1, 31), 12.0
"""The points lie close together within an sd or two, and then ever farther apart."""
SUBDIVISIONS, DEEPEST = 6, 60.0
LEAST_FALL, MOST_BEYOND = 0.001, 0.005
"""So a level tail is harmless only if it lies about 12 below the top, in log density."""
SCORES, LEAST_SLOPE = np.arange(-16, 17) / 4, 0.3
CORNERS = 0.5 * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
LEAST_PRECISION = 0.05
"""Of any combination of the hyperparameters' scores, each of which has 1 given the others."""


class FromGrids(NamedTuple):
    marginals: Marginals
    quantiles: Float[Array, "hyper scores"]
    log_mass: Scalar
    is_cut_off: Bool[Array, ""]
    """Whether a grid ends before its marginal does."""


def _quantiles(
    grid: Float[Array, " grid"], log_density: Float[Array, " grid"]
) -> tuple[Array, Scalar]:
    """At `SCORES`; and the log of the total mass."""
    top = log_density.max()
    places = np.linspace(0, len(grid) - 1, SUBDIVISIONS * (len(grid) - 1) + 1)
    finer = np.maximum(1 - np.abs(places[:, None] - np.arange(len(grid))), 0)
    grid, density = finer @ grid, jnp.exp(finer @ jnp.fmax(log_density - top, -DEEPEST))
    mass = jnp.diff(grid) * (density[1:] + density[:-1]) / 2
    scores = ndtri((jnp.append(0.0, jnp.cumsum(mass)) / mass.sum()).clip(1e-12, 1 - 1e-12))
    return jnp.interp(SCORES, scores, grid), top + jnp.log(mass.sum())


def _share_beyond(
    grid: Float[Array, " grid"], log_density: Float[Array, " grid"], log_mass: Scalar
) -> Scalar:
    """If the log density went on falling in a line from each end of the grid."""
    ends, inner = np.array([0, -1]), np.array([1, -2])
    fall = (log_density[inner] - log_density[ends]) / jnp.abs(grid[inner] - grid[ends])
    return (jnp.exp(log_density[ends] - log_mass) / jnp.fmax(fall, LEAST_FALL)).sum()


def sd_of(quantiles: Float[Array, "hyper scores"]) -> Offsets:
    return jnp.diff(quantiles[:, abs(SCORES) == 1])[:, 0] / 2


def _through(quantiles: Float[Array, "hyper scores"]) -> tuple[Array, Float[Array, "hyper pieces"]]:
    """The median and the slopes of the rising broken line that lies closest to each row."""
    pieces = [broken_line(unit[None], SCORES)[0] for unit in np.eye(len(KNOTS) + 1)]
    weights = np.exp(-(SCORES**2) / 8)
    fitted = quantiles @ (
        np.linalg.pinv(np.array([SCORES**0, *pieces]) * weights) * weights[:, None]
    )
    chords = jnp.diff(quantiles[:, SCORES % 1 == 0], axis=1)
    return fitted[:, 0], jnp.maximum(fitted[:, 1:], LEAST_SLOPE * chords)


def _precision(
    at_corners: Float[Array, "corners pairs"], count: int
) -> Float[Array, "hyper hyper"]:
    """Of the hyperparameters' normal scores, from second differences of the log density."""
    (first, second), upper = np.triu_indices(count), -CORNERS.prod(axis=1) @ at_corners
    precision = jnp.zeros((count, count)).at[first, second].set(upper).at[second, first].set(upper)
    precision /= jnp.sqrt(jnp.diag(precision) * jnp.diag(precision)[:, None])
    is_known = (jnp.abs(precision) < 1) & ~np.eye(count, dtype=bool)
    return jnp.where(is_known, precision, np.eye(count))


def find_marginals(
    log_density: Callable[[Float[Array, "points hyper"]], Float[Array, " points"]], sd: Offsets
) -> FromGrids:
    """From a grid along each hyperparameter, and four corners for each pair.

    `sd` is a guess, which spaces the points.
    """
    count, (first, second) = len(sd), np.triu_indices(len(sd))
    grids = 2 * sd[:, None] * jnp.sinh(jnp.arcsinh(FARTHEST / 2 / sd[:, None]) * GRID)
    along, axes = grids[:, :, None] * np.eye(count)[:, None], jnp.diag(sd)
    corners = CORNERS[:, 0, None, None] * axes[first] + CORNERS[:, 1, None, None] * axes[second]
    points = jnp.vstack([along.reshape(-1, count), corners.reshape(-1, count)])
    on_grids, at_corners = jnp.split(nan_to_minus_inf(log_density(points)), [grids.size])
    quantiles, log_masses = jax.vmap(_quantiles)(grids, on_grids.reshape(grids.shape))
    beyond = jax.vmap(_share_beyond)(grids, on_grids.reshape(grids.shape), log_masses)
    is_cut_off = (beyond > MOST_BEYOND).any()
    (median, slopes), sd = _through(quantiles), sd_of(quantiles)
    log_mass = log_masses.sum() - (count - 1) * on_grids[len(GRID) // 2]
    if count == 1:
        return FromGrids(Marginals(median, slopes, jnp.eye(1)), quantiles, log_mass, is_cut_off)

    values, vectors = jnp.linalg.eigh(_precision(at_corners.reshape(len(CORNERS), -1), count))
    values = jnp.maximum(values, LEAST_PRECISION)
    mixing = vectors / jnp.sqrt(values) @ vectors.T
    # Each median is given the others at the centre. Newton's step makes near ones agree.
    score = (median / sd).clip(-1, 1)
    shift = sd * (mixing @ mixing @ score - score)
    log_mass -= jnp.log(values).sum() / 2
    marginals = Marginals(median + shift, slopes, mixing)
    return FromGrids(marginals, quantiles + shift[:, None], log_mass, is_cut_off)
