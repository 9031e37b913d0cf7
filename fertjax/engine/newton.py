"""Damped Newton steps as an Optax transformation, and a loop that runs them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from fertjax.engine.model import Position, Scalar
from fertjax.engine.numerics import (
    anywhere,
    in_batches,
    inverse_cholesky,
    nan_to_minus_inf,
    one_at_a_time,
)

Matrix = Float[Array, "dim dim"]

STEP_FRACTIONS = (1.0, 0.6, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-5)
MOST_STEPS, PATIENCE = 150, 8
"""After `PATIENCE` steps of the longest length the optimum is far off, and steps may grow."""
CONVERGED_GAIN = 1e-7
"""A gain in log density this small puts the point within 0.001 sd of the optimum."""
ANY_SCALE_FRACTIONS = (16.0, 4.0, 2.0, 1.0, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-5)
"""Far down an exponential wall, Newton's step is much too short."""
ANY_SCALE_REACH = 3.0
MOST_BY_EIGENVALUES = 8
LEAST_RELATIVE_SD = 2e-14
"""About a hundred roundings of float64. The kernels say themselves where float32 is too coarse."""
MOST_SLOPE = 3.0
"""Of the log density over one sd, where a search ends. It is zero at a smooth mode."""


class NewtonState(NamedTuple):
    gain: Scalar
    """How much the last step lowered the objective."""
    inverse_root: Matrix
    """S with S S' the inverse of the (repaired) Hessian where that step began."""
    reach: Scalar
    """The longest that the next step may be."""
    streak: Int[Array, ""]
    """Steps in a row that went as far as the first may."""
    slope: Scalar | None = None
    """Over one sd, where the last step began; kept only if the scale is not known."""


class Minimum(NamedTuple):
    position: Position
    value: Scalar
    inverse_root: Matrix
    converged: Bool[Array, ""]


class _Descent(NamedTuple):
    position: Position
    value: Scalar
    state: Any
    steps: Int[Array, ""]


def inverse_root(hessian: Matrix, flattest: float) -> Matrix:
    """S with S S' = H^-1, after making every curvature positive and at least `flattest`."""
    hessian = jnp.where(jnp.isfinite(hessian).all(), hessian, jnp.eye(len(hessian)))
    curvatures, directions = jnp.linalg.eigh(hessian)
    return directions * lax.rsqrt(jnp.maximum(jnp.abs(curvatures), flattest))


def _any_inverse_root(hessian: Matrix, flattest: float) -> Matrix:
    """As `inverse_root`, but by Cholesky's method where that works: it is ten times as fast."""
    if len(hessian) <= MOST_BY_EIGENVALUES:
        return inverse_root(hessian, flattest)
    lower = jnp.linalg.cholesky(hessian)
    root = solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True).T
    has_failed = ~(jnp.diag(lower) ** 2 > flattest).all()
    return lax.cond(
        anywhere(has_failed),
        lambda: jnp.where(has_failed, inverse_root(hessian, flattest), root),
        lambda: root,
    )


def _newton_step(gradient: Position, root: Matrix, longest_step: Scalar | float) -> Position:
    step = -root @ (root.T @ jnp.nan_to_num(gradient))
    return step * jnp.minimum(1.0, longest_step / jnp.abs(step).max())


def capped_newton(longest_step: float) -> optax.GradientTransformationExtraArgs:
    """Plain Newton steps, for an objective whose value is not known. Its Hessian is positive."""

    def update(updates: Any, state: Any, params: Any = None, **extra_args: Any) -> tuple[Any, Any]:
        root = inverse_cholesky(extra_args["hessian"]).T
        return _newton_step(updates, root, longest_step), state

    return optax.GradientTransformationExtraArgs(optax.identity().init, update)


class RetreatState(NamedTuple):
    lowest: Scalar
    step: Position
    """From the point of the lowest value to the current one."""
    promise: Scalar
    """What that step should gain, to first order."""


def retreating_newton(first_reach: float) -> optax.GradientTransformationExtraArgs:
    """Newton steps for an objective too dear for a line search: a bad step is taken half back.

    A step is at most `first_reach`, or twice the one before.
    """

    def init(position: Any) -> RetreatState:
        return RetreatState(jnp.array(jnp.inf), jnp.zeros_like(position), jnp.array(jnp.inf))

    def update(
        updates: Any, state: Any, params: Any = None, **extra_args: Any
    ) -> tuple[Position, RetreatState]:
        reach = jnp.maximum(2 * jnp.abs(state.step).max(), first_reach)
        step = _newton_step(updates, inverse_root(extra_args["hessian"], 1e-6), reach)
        onward = (step, RetreatState(extra_args["value"], step, -step @ updates))
        back = (-state.step / 2, RetreatState(state.lowest, state.step / 2, state.promise / 2))
        improved = extra_args["value"] < state.lowest
        return jax.tree.map(lambda a, b: jnp.where(improved, a, b), onward, back)

    return optax.GradientTransformationExtraArgs(init, update)


def _best_move(
    trials: Float[Array, "trials dim"], position: Position, extra_args: Any
) -> tuple[Position, Scalar]:
    """The move that lowers the objective most, and by how much; no move if none does."""
    values = jax.vmap(extra_args["value_fn"])(position + trials)
    gains = nan_to_minus_inf(extra_args["value"] - values)
    best = jnp.argmax(gains)
    return jnp.where(gains[best] > 0, trials[best], 0.0), jnp.maximum(gains[best], 0.0)


def damped_newton(longest_step: float, flattest: float) -> optax.GradientTransformationExtraArgs:
    """The Newton step, shortened to whichever fraction of it lowers the objective most."""

    def init(position: Any) -> NewtonState:
        gain, reach = jnp.array([jnp.inf, longest_step], position.dtype)
        return NewtonState(gain, jnp.eye(len(position), dtype=position.dtype), reach, jnp.array(0))

    def update(
        updates: Any, state: Any, params: Any = None, **extra_args: Any
    ) -> tuple[Position, NewtonState]:
        root = inverse_root(extra_args["hessian"], flattest)
        trials = jnp.array(STEP_FRACTIONS)[:, None] * _newton_step(updates, root, state.reach)
        move, gain = _best_move(trials, params, extra_args)
        length = jnp.abs(move).max()
        streak = jnp.where(length > 0.99 * longest_step, state.streak + 1, 0)
        reach = jnp.where(streak >= PATIENCE, 4 * length, longest_step)
        return move, NewtonState(gain, root, reach, streak)

    return optax.GradientTransformationExtraArgs(init, update)


def any_scale_newton(units: Position) -> optax.GradientTransformationExtraArgs:
    """As `damped_newton`, for coordinates of very different and unknown scales.

    The Hessian is scaled to a unit diagonal before it is inverted. Where it is nearly flat, a
    damping in proportion to the slope keeps each coordinate's move within a few times its size.
    """

    def init(position: Any) -> NewtonState:
        return damped_newton(1.0, 0.0).init(position)._replace(slope=jnp.zeros_like(position[0]))

    def update(
        updates: Any, state: Any, params: Any = None, **extra_args: Any
    ) -> tuple[Position, NewtonState]:
        hessian = extra_args["hessian"]
        damping = jnp.abs(updates) / (ANY_SCALE_REACH * (units + jnp.abs(params)))
        diagonal = jnp.diag(hessian)
        lack = jnp.maximum(damping - jnp.abs(diagonal), 0.0)
        curvature = jnp.abs(diagonal) + lack
        sd = jnp.where(jnp.isfinite(curvature) & (curvature > 0), lax.rsqrt(curvature), units)
        scaled = (hessian + jnp.diag(jnp.where(diagonal < 0, -lack, lack))) * sd * sd[:, None]
        flattest = 100 * jnp.finfo(sd.dtype).eps
        root = sd[:, None] * one_at_a_time(lambda matrix: _any_inverse_root(matrix, flattest))(
            scaled
        )
        step = _newton_step(updates, root, jnp.inf)
        longest = 10 * ANY_SCALE_REACH * (units + jnp.abs(params))
        step /= jnp.maximum(1.0, jnp.abs(step / longest).max())
        move, gain = _best_move(jnp.array(ANY_SCALE_FRACTIONS)[:, None] * step, params, extra_args)
        # Down a funnel's neck the density rises until rounding stops it, which is no mode.
        is_resolved = (sd > LEAST_RELATIVE_SD * jnp.abs(params)).all()
        slope = jnp.where(is_resolved, jnp.abs(updates @ root).max(), jnp.inf)
        return move, state._replace(gain=gain, inverse_root=root, slope=slope)

    return optax.GradientTransformationExtraArgs(init, update)


def minimise_each(
    objective: Callable[[Position], Scalar],
    starts: Float[Array, "starts dim"],
    *,
    most_steps: Any = MOST_STEPS,
    flattest: float = 1e-12,
    forward: bool = False,
    free: Bool[Array, " dim"] | None = None,
    units: Position | None = None,
    least_gain: float = CONVERGED_GAIN,
) -> Minimum:
    """From each start, run damped Newton steps until they stop gaining.

    All starts share one loop, so that under `vmap` no population waits for another's slow start.
    `forward` takes gradients in forward mode, which is quicker in very few dimensions.
    Coordinates outside `free` stay where they start. Without `units`, one unit is a large move.
    """
    optimiser = damped_newton(1.0, flattest) if units is None else any_scale_newton(units)

    def gradient_and_value(position: Position) -> tuple[Position, Scalar]:
        if forward:
            gradient, value = jax.jacfwd(lambda z: (objective(z),) * 2, has_aux=True)(position)
        else:
            value, gradient = jax.value_and_grad(objective)(position)
        return gradient, value

    def begin(index: Any) -> _Descent:
        start = starts[jnp.minimum(index, len(starts) - 1)]
        return _Descent(start, jnp.array(jnp.inf, start.dtype), optimiser.init(start), jnp.array(0))

    def step(descent: _Descent) -> _Descent:
        position, lowest, state, count = descent
        gradient, curvature, value = jax.linearize(gradient_and_value, position, has_aux=True)
        hessian = in_batches(curvature)(jnp.eye(len(position), dtype=position.dtype))
        if free is not None:
            gradient = jnp.where(free, gradient, 0.0)
            hessian = jnp.where(free & free[:, None], hessian, jnp.eye(len(free)))
        # The trials round differently, and near a perfect fit that would pass for endless gains.
        value = jnp.minimum(value, lowest)
        move, moved = optimiser.update(
            gradient, state, position, value=value, hessian=hessian, value_fn=objective
        )
        assert isinstance(moved, NewtonState)
        return _Descent(position + move, value - moved.gain, moved, count + 1)

    def as_minimum(descent: _Descent) -> Minimum:
        converged = (descent.state.gain <= least_gain) & jnp.isfinite(descent.value)
        if descent.state.slope is not None:
            converged &= descent.state.slope < MOST_SLOPE
        return Minimum(descent.position, descent.value, descent.state.inverse_root, converged)

    def is_over(descent: _Descent) -> Bool[Array, ""]:
        return ~(descent.state.gain > least_gain) | (descent.steps >= most_steps)

    if len(starts) == 1:
        end = as_minimum(lax.while_loop(lambda descent: ~is_over(descent), step, begin(0)))
        return jax.tree.map(lambda field: field[None], end)

    def advance(carry: tuple[Array, _Descent, Minimum]) -> tuple[Array, _Descent, Minimum]:
        index, descent, ends = carry
        descent = step(descent)
        ends = jax.tree.map(
            lambda every, of_this_start: every.at[index].set(of_this_start),
            ends,
            as_minimum(descent),
        )
        over = is_over(descent)
        onward = jax.tree.map(lambda a, b: jnp.where(over, a, b), begin(index + 1), descent)
        return index + over, onward, ends

    blank = jax.tree.map(
        lambda x: jnp.zeros((len(starts), *x.shape), x.dtype), as_minimum(begin(0))
    )
    return lax.while_loop(lambda c: c[0] < len(starts), advance, (jnp.array(0), begin(0), blank))[2]


def minimise(objective: Callable[[Position], Scalar], start: Position, **settings: Any) -> Minimum:
    return jax.tree.map(lambda field: field[0], minimise_each(objective, start[None], **settings))
