"""A proposal that follows a curved ridge.

One coordinate, the axis, is fixed at each point of a grid while the others are maximised, as in a
profile likelihood. Laplace's approximation there gives the axis its marginal density, which is
log-linear between the points. Given the axis, the others are heavy-tailed around the interpolated
modes and scales.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.compute.batching import take
from fertjax.engine import proposal as proposals
from fertjax.engine.model import Data, Model, Scalar
from fertjax.engine.modes import (
    MOST_FIXED_COORDINATES,
    FixedCoordinates,
    Modes,
    all_modes,
    without_noise,
)
from fertjax.engine.numerics import log, materialised, normal_cdf
from fertjax.engine.proposal import Block

GRID = np.array([-1e9, *1.1 * np.sinh(np.linspace(-3.3, 3.3, 12)), 1e9])
"""In sds from the mode."""
FARTHEST = 5.5
"""The axis is a normal score, so the outer points lie here and leave out 4e-8 of its prior."""
WIDEST_SPACING = 0.35
"""The largest sd that spaces the grid."""
LIGHTEST_TAIL = 10.0
LEAST_LOG_SHARE = -14.0
FLATTENING = 0.9
"""The marginal density is raised to this power, so that it errs on the wide side."""


class Ridge(NamedTuple):
    grid: Float[Any, "*batch points"]
    log_marginal: Float[Any, "*batch points"]
    """Of the axis' marginal density."""
    location: Float[Any, "*batch points others"]
    root: Float[Any, "*batch points others others"]
    """The Cholesky factor of the others' inverse Hessian."""


def axis_sd(modes: Modes, axis: int) -> Float[np.ndarray, " populations"]:
    return np.linalg.norm(modes.scale[:, 0, axis], axis=1)


def profile(model: Model, data: Data, modes: Modes, axis: int) -> Ridge:
    """The ridge of each population in a batch."""
    modes = without_noise(modes, model)
    centre, scale, sd = modes.position[:, 0], modes.scale[:, 0], axis_sd(modes, axis)
    count, dim = centre.shape
    reach = np.minimum(sd, WIDEST_SPACING)[:, None] * GRID
    room = np.maximum(FARTHEST - np.sign(GRID) * centre[:, axis, None], 2.0)
    offsets = reach / np.hypot(1, reach / room)
    slope = (scale @ scale[:, axis, :, None])[:, :, 0] / sd[:, None] ** 2
    # The tangent is a good start near the mode only.
    near = offsets.clip(-3 * sd[:, None], 3 * sd[:, None]).clip(-1, 1)
    starts = np.zeros((count, len(GRID), MOST_FIXED_COORDINATES))
    starts[..., :dim] = centre[:, None] + near[:, :, None] * slope[:, None]
    starts[..., axis] = centre[:, axis, None] + offsets
    # Point by point, since searches that run together wait for the slowest.
    flat = starts.swapaxes(0, 1).reshape(-1, MOST_FIXED_COORDINATES)
    fixed = FixedCoordinates(
        flat, np.broadcast_to(np.arange(MOST_FIXED_COORDINATES) == axis, flat.shape)
    )
    ends = all_modes(
        model, take(data, np.tile(np.arange(count), len(GRID))), fixed=fixed, described=False
    )
    log_target, location, scale = (
        values[:, 0].reshape(len(GRID), count, *values.shape[2:]).swapaxes(0, 1)
        for values in (ends.log_density, ends.position, ends.scale)
    )
    others = np.delete(np.arange(dim), axis)
    root = np.swapaxes(np.linalg.qr(np.nan_to_num(scale[:, :, others]).mT, mode="r"), 2, 3)
    root *= np.sign(np.diagonal(root, axis1=2, axis2=3))[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_target = log_target + np.log(np.diagonal(root, axis1=2, axis2=3)).sum(axis=2)
        log_target = np.fmax(
            FLATTENING * (log_target - log_target.max(axis=1, keepdims=True)), LEAST_LOG_SHARE
        )
    return Ridge(starts[..., axis], log_target, location[..., others], root)


def draw(
    ridge: Ridge, axis: int, tail_degrees: Scalar, normal: Block
) -> tuple[Block, Float[Array, " draws"]]:
    """A position for each column of standard normals, and its log density."""
    others, length = ridge.location.shape[1], jnp.diff(ridge.grid)
    rise = jnp.diff(ridge.log_marginal)
    rise = jnp.where(jnp.abs(rise) < 1e-4, 1e-4, rise)
    growth = jnp.expm1(rise)
    mass = jnp.exp(ridge.log_marginal[:-1]) * length * growth / rise
    mass /= mass.sum()
    before = jnp.cumsum(mass) - mass
    uniform = materialised(normal_cdf(normal[0]))
    piece = materialised(sum((uniform > edge).astype(jnp.int32) for edge in before[1:]))

    def of_piece(values: Float[Array, " pieces"]) -> Float[Array, " draws"]:
        return materialised(values.at[piece].get(mode="promise_in_bounds"))

    within = ((uniform - of_piece(before)) * of_piece(1 / mass)).clip(0, 1)
    risen = log(1 + within * of_piece(growth))
    along = materialised(risen * of_piece(1 / rise))

    def between(values: Float[Array, " points"]) -> Float[Array, " draws"]:
        return of_piece(values[:-1]) + along * of_piece(jnp.diff(values))

    tail = jnp.clip(tail_degrees + 1, proposals.HEAVIEST_TAIL, LIGHTEST_TAIL)
    unit, log_density = proposals.stretched(normal[1:], proposals.DEGREES_SHARE * tail)
    unit *= jnp.sqrt(1.05 + (others + 1) / jnp.maximum(tail_degrees + 1, tail))
    rows, volume = [], jnp.ones(())
    for i in range(others):
        root = [between(ridge.root[:, i, j]) for j in range(i + 1)]
        rows.append(between(ridge.location[:, i]) + sum(r * unit[j] for j, r in enumerate(root)))
        volume *= root[-1]
    rows.insert(axis, between(ridge.grid))
    log_density += of_piece(ridge.log_marginal[:-1]) + risen - log(volume)
    return jnp.stack(materialised(rows)), log_density
