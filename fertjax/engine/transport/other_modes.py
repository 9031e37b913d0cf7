"""Look for a second mode, by descents from the model's dispersed starts.

Hessians at every start would cost more than the sampling. So each descent takes gradient steps in
the coordinates of the mode that is known, and ends as soon as it comes near that mode.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.engine.model import Position
from fertjax.engine.newton import Minimum
from fertjax.engine.numerics import where_rows
from fertjax.engine.transport.target import Target

MOST_STEPS = 80
NEAR = 1.5
"""In each coordinate's sds."""
LEAST_SLOPE, MOST_DROP = 0.1, 15.0
"""A mode can be lower by `MOST_DROP`, and by half a unit for each dimension, and still be heavy."""


class _Descents(NamedTuple):
    position: Float[Array, "starts dim"]
    energy: Float[Array, " starts"]
    slope: Float[Array, "starts directions"]
    move: Float[Array, "starts directions"]
    """The one to try next. Like `slope`, it is in the known mode's sds."""
    steps: Int[Array, ""]


def rival_start(
    target: Target, mode: Minimum, starts: Float[Array, "starts dim"]
) -> tuple[Position, Bool[Array, ""]]:
    """The best end of a descent that did not come to `mode`, and whether it might matter."""
    root = mode.inverse_root
    sd = jnp.linalg.norm(root, axis=1)

    def is_away(descents: _Descents) -> Bool[Array, " starts"]:
        return (jnp.abs(descents.position - mode.position) > NEAR * sd).any(axis=1)

    def goes_on(descents: _Descents) -> Bool[Array, " starts"]:
        return is_away(descents) & ~(jnp.linalg.norm(descents.slope, axis=1) < LEAST_SLOPE)

    def step(last: _Descents) -> _Descents:
        shift = last.move @ root.T
        reach = jnp.maximum(jnp.abs(shift / target.units).max(axis=1, keepdims=True), 1)
        position, move = last.position + shift / reach, last.move / reach
        energy, gradient = jax.vmap(jax.value_and_grad(target.energy))(position)
        slope = gradient @ root
        # Barzilai and Borwein's length, from the curvature along the last move.
        length = (move * move).sum(axis=1) / (move * (slope - last.slope)).sum(axis=1)
        length = jnp.where(length > 0, length, jnp.where(last.steps > 0, 10.0, 1.0))
        onward = (position, energy, slope, -length[:, None] * slope)
        # A start whose density cannot be computed retreats towards the mode.
        lost = jnp.isinf(last.energy)[:, None]
        back = jnp.where(lost, (last.position + mode.position) / 2, last.position)
        again = (back, last.energy, last.slope, move / 4)
        is_better = (energy < last.energy) & jnp.isfinite(slope).all(axis=1) & goes_on(last)
        return _Descents._make([*where_rows(is_better, onward, again), last.steps + 1])

    starts = jnp.where(sd > 0, starts, mode.position)
    zeros = jnp.zeros((len(starts), root.shape[1]))
    first = _Descents(starts, jnp.full(len(starts), jnp.inf), zeros + 1, zeros, jnp.array(0))
    ends = lax.while_loop(lambda d: goes_on(d).any() & (d.steps < MOST_STEPS), step, first)
    drop = jnp.where(is_away(ends), ends.energy - mode.value, jnp.inf)
    return ends.position[jnp.argmin(drop)], drop.min() < MOST_DROP + root.shape[1] / 2
