"""A proposal that follows a curved ridge.

One coordinate, the axis, is fixed at each point of a grid while the others are maximised, as in a
profile likelihood. Laplace's approximation there gives the axis its marginal density, which is
log-linear between the points. Given the axis, the others are heavy-tailed around the interpolated
modes and scales.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import small_stage, take
from fertjax.engine import proposal as proposals
from fertjax.engine.arrays import namespace
from fertjax.engine.model import Data, Model, Position, Scalar
from fertjax.engine.modes import (
    MOST_FIXED_COORDINATES,
    FixedCoordinates,
    Modes,
    all_modes,
    without_noise,
)
from fertjax.engine.newton import minimise
from fertjax.engine.numerics import log, materialised, nan_to_minus_inf, normal_cdf, one_at_a_time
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
POINTS_A_SIDE, FIRST_STEP, STEPS_AT_A_POINT = 11, 0.7, 3
"""Of a ridge that is followed. The first step is in sds of the axis."""
MOST_MASS_BEYOND = 1e-4


class Ridge(NamedTuple):
    grid: Float[Any, "*batch points"]
    log_marginal: Float[Any, "*batch points"]
    """Of the axis' marginal density."""
    location: Float[Any, "*batch points others"]
    root: Float[Any, "*batch points others others"]
    """The Cholesky factor of the others' inverse Hessian."""


class FoundRidge(NamedTuple):
    ridge: Ridge
    order: Int[Any, "*batch dim"]
    """The axis, and then the other coordinates."""
    is_whole: Bool[Any, " *batch"]
    """Whether the grid reaches so far that next to no mass lies beyond it."""


def axis_sd(axis: int, modes: Modes) -> Float[Any, " populations"]:
    return namespace(modes.scale).linalg.norm(modes.scale[:, 0, axis], axis=1)


def _start_at(model: Model, axis: int, modes: Modes, point: Any) -> FixedCoordinates:
    """For each row's `point` of the grid."""
    modes, xp = without_noise(modes, model), namespace(modes.scale)
    centre, scale, sd = modes.position[:, 0], modes.scale[:, 0], axis_sd(axis, modes)
    reach = xp.minimum(sd, WIDEST_SPACING) * point
    room = xp.maximum(FARTHEST - xp.sign(point) * centre[:, axis], 2.0)
    offset = reach / xp.hypot(1, reach / room)
    slope = (scale @ scale[:, axis, :, None])[:, :, 0] / sd[:, None] ** 2
    # The tangent is a good start near the mode only.
    near = offset.clip(-3 * sd, 3 * sd).clip(-1, 1)
    start = xp.pad(
        centre + near[:, None] * slope, ((0, 0), (0, MOST_FIXED_COORDINATES - centre.shape[1]))
    )
    is_fixed = xp.broadcast_to(np.arange(MOST_FIXED_COORDINATES) == axis, start.shape)
    return FixedCoordinates(
        xp.where(is_fixed, (centre[:, axis] + offset)[:, None], start), is_fixed
    )


def _through(model: Model, axis: int, ends: list[Modes]) -> Ridge:
    """From the search at each point of the grid."""
    xp = namespace(ends[0].scale)
    points = without_noise(jax.tree.map(lambda *parts: xp.concatenate(parts, axis=1), *ends), model)
    others = np.delete(np.arange(points.position.shape[2]), axis)
    root = xp.linalg.qr(xp.nan_to_num(points.scale[:, :, others]).mT, mode="r").mT
    diagonal = xp.diagonal(root, axis1=2, axis2=3)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_target = points.log_density + xp.log(xp.abs(diagonal)).sum(axis=2)
        log_target = xp.fmax(
            FLATTENING * (log_target - log_target.max(axis=1, keepdims=True)), LEAST_LOG_SHARE
        )
    root = root * xp.sign(diagonal)[:, :, None]
    return Ridge(points.position[..., axis], log_target, points.position[..., others], root)


def profile(model: Model, data: Data, modes: Modes, axis: int) -> Ridge:
    """The ridge of each population in a batch."""
    count = len(modes.position)
    # Point by point, since searches that run together wait for the slowest.
    data, modes = take((data, modes), np.tile(np.arange(count), len(GRID)))
    fixed = small_stage(_start_at, (model, axis), modes, GRID.repeat(count))
    ends = all_modes(model, data, fixed=fixed, described=False)
    by_point = [take(ends, rows) for rows in np.arange(count * len(GRID)).reshape(-1, count)]
    return small_stage(_through, (model, axis), by_point)


class _Point(NamedTuple):
    position: Position
    log_marginal: Scalar
    root: Float[Array, "others others"]


def follow(model: Model, data: Data, mode: Modes, axis: Int[Array, ""]) -> FoundRidge:
    """The ridge of one population of a model that is not scaled, from its first mode outwards.

    Each point starts on the line through the last two. Steps shrink where that guess, or the same
    guess of the marginal density, is poor, or the others' sds change fast. Elsewhere they grow.
    """
    centre, scale, dim = mode.position[0], mode.scale[0], mode.position.shape[1]
    order = jnp.argsort(jnp.arange(dim) != axis)
    tangent = scale @ scale[axis] / (scale[axis] @ scale[axis])

    def objective(position: Position) -> Scalar:
        return -model.evaluate(position, data)[0]

    def point_near(guess: Position) -> tuple[_Point, Scalar]:
        search = {"free": jnp.arange(dim) != axis, "units": model.units(data), "forward": dim <= 4}
        end = minimise(objective, guess, most_steps=STEPS_AT_A_POINT, **search)
        others = end.inverse_root[order[1:]]
        root = one_at_a_time(jnp.linalg.cholesky)(others @ others.T)
        log_marginal = nan_to_minus_inf(jnp.log(jnp.diag(root)).sum() - end.value)
        miss = one_at_a_time(partial(solve_triangular, lower=True))(
            root, (end.position - guess)[order[1:]]
        )
        return _Point(end.position, log_marginal, root), miss @ miss

    def advance(carry: Any, number: Array) -> tuple[Any, _Point]:
        """The first step has no length, and so gives the point at the mode."""
        last, slopes, step, highest = carry
        length = step * (number > 0)
        point, miss = point_near(last.position + slopes[0] * length)
        is_lost = ~jnp.isfinite(point.log_marginal)
        stay = last._replace(position=last.position.at[axis].add(length), log_marginal=-jnp.inf)
        point = jax.tree.map(partial(jnp.where, is_lost), stay, point)
        rise, highest = point.log_marginal - last.log_marginal, jnp.maximum(highest, point[1])
        depth = highest - point.log_marginal
        widening = jnp.log(jnp.diag(point.root) / jnp.diag(last.root))
        error = jnp.abs(rise - slopes[1] * length) + miss / 4 + jnp.abs(widening).max() ** 2
        growth = jnp.sqrt((0.6 + 0.3 * (depth + jnp.abs(rise))) / error).clip(0.5, 2.0)
        growth = jnp.where(depth < -LEAST_LOG_SHARE, growth, 0.5)
        onward = ((point.position - last.position) / step, rise / step), step * growth
        slopes, step = jax.tree.map(partial(jnp.where, number > 0), onward, (slopes, step))
        return (point, slopes, step, highest), point

    def one_side(step: Scalar) -> _Point:
        start = _Point(centre, jnp.array(-jnp.inf), jnp.eye(dim - 1))
        carry = start, (tangent, jnp.zeros(())), step, jnp.array(-jnp.inf)
        return lax.scan(advance, carry, jnp.arange(POINTS_A_SIDE + 1))[1]

    sides = jax.vmap(one_side)(FIRST_STEP * jnp.linalg.norm(scale[axis]) * jnp.array([-1, 1]))
    points = jax.tree.map(lambda both: jnp.concatenate([both[0, :0:-1], both[1]]), sides)
    grid, log_marginal = points.position[:, axis], points.log_marginal - points.log_marginal.max()
    density = jnp.exp(log_marginal)
    beyond = (density * jnp.abs(grid - centre[axis]))[jnp.array([0, -1])].sum()
    is_whole = jnp.isfinite(log_marginal).all() & (
        beyond < MOST_MASS_BEYOND * jnp.trapezoid(density, grid)
    )
    flattened = jnp.fmax(FLATTENING * log_marginal, LEAST_LOG_SHARE)
    ridge = Ridge(grid, flattened, points.position[:, order[1:]], points.root)
    return FoundRidge(ridge, order, is_whole)


def draw(
    ridge: Ridge, axis: int, tail_degrees: Scalar, normal: Block, lightest: float = LIGHTEST_TAIL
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

    tail = jnp.clip(tail_degrees + 1, proposals.HEAVIEST_TAIL, lightest)
    unit, log_density = proposals.stretched(normal[1:], proposals.DEGREES_SHARE * tail)
    unit *= jnp.sqrt(1.05 + (others + 1) / jnp.maximum(tail_degrees + 1, tail))
    log_density += of_piece(ridge.log_marginal[:-1]) + risen
    rows, volume = [], jnp.ones(())
    for i in range(others):
        root = [between(ridge.root[:, i, j]) for j in range(i + 1)]
        rows.append(between(ridge.location[:, i]) + sum(r * unit[j] for j, r in enumerate(root)))
        volume *= root[-1]
    rows.insert(axis, between(ridge.grid))
    return jnp.stack(materialised(rows)), log_density - log(volume)
