"""The mode of a density whose place and scales are unknown, and coordinates that suit it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fertjax.engine.model import Position, Scalar
from fertjax.engine.newton import minimise

LogDensity = Callable[[Position], Scalar]

MOST_ROUNDS = 12
MOST_SLOPE = 3.0
"""Of the log density over one sd, where the search ends. It is zero at a smooth mode."""
LEAST_RESOLUTION = 16
"""Representable numbers within one sd."""


class Whitening(NamedTuple):
    """centre + basis @ w, for a w that is about standard normal."""

    centre: Position
    basis: Float[Array, "dim dim"]

    def place(self, w: Position) -> Position:
        return self.centre + self.basis @ w


def find_whitening(log_density: LogDensity, start: Position) -> tuple[Whitening, dict[str, Array]]:
    """Find the mode, rescale by the curvature there, and repeat. Also lists any faults."""
    zero = jnp.zeros_like(start)

    def objective(whitening: Whitening) -> LogDensity:
        return lambda w: -log_density(whitening.place(w))

    def one_round(carry: Any) -> Any:
        whitening, _, count = carry
        curvature = jnp.abs(jnp.diag(jax.hessian(objective(whitening))(zero)))
        usable = jnp.isfinite(curvature) & (curvature > 0)
        whitening = whitening._replace(
            basis=whitening.basis * jnp.where(usable, lax.rsqrt(curvature), 1.0)
        )
        end = minimise(objective(whitening), zero, flattest=1e-6)
        sds = jnp.linalg.norm(end.inverse_root, axis=0)
        # Once the coordinates are white, the search stays where it is and finds sds of one.
        settled = (
            end.converged & (jnp.abs(end.position).max() < 1) & (jnp.abs(jnp.log(sds)).max() < 1)
        )
        return (
            Whitening(whitening.place(end.position), whitening.basis @ end.inverse_root),
            settled,
            count + 1,
        )

    first = (Whitening(start, jnp.eye(len(start), dtype=start.dtype)), jnp.array(False), 0)
    whitening, settled, _ = lax.while_loop(lambda c: ~c[1] & (c[2] < MOST_ROUNDS), one_round, first)
    slope = jnp.abs(jax.grad(objective(whitening))(zero)).max()
    spacing = jnp.finfo(start.dtype).eps * jnp.abs(whitening.centre)
    faults = {
        "The search found no mode of the posterior: it may be improper, or peak without limit as "
        "a funnel does. Reparameterise the model, or use NUTS.": ~(settled & (slope < MOST_SLOPE)),
        "The posterior is too narrow for the precision of its numbers: call "
        "numpyro.enable_x64(), or centre the parameters.": (
            jnp.linalg.norm(whitening.basis, axis=1) < LEAST_RESOLUTION * spacing
        ).any(),
    }
    return whitening, faults
