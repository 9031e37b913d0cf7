"""One population's posterior, as fitting a map needs it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jaxtyping import Array, Float

from fertjax.engine.model import Data, Model, Position, Scalar
from fertjax.engine.numerics import in_batches

Directions = Float[Array, "directions dim"]


class Target(NamedTuple):
    energy: Callable[[Position], Scalar]
    """Minus the log density."""
    centre: Position
    units: Position

    @classmethod
    def of(cls, model: Model, data: Data) -> "Target":
        units = model.units(data)
        assert units is not None
        # Under `jit` it is traced once, for its values and for all its derivatives.
        return cls(jax.jit(lambda z: -model.evaluate(z, data)[0]), model.centre(data), units)

    def curvature(self, position: Position, directions: Directions) -> tuple[Directions, Position]:
        """The Hessian times each direction; and the gradient."""
        gradient, times = jax.linearize(jax.grad(self.energy), position)
        return in_batches(times)(directions), gradient
