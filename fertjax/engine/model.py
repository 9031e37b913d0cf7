"""What the engine needs from a model."""

from abc import ABC, abstractmethod
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Data = Any
"""A pytree of arrays: of one population in a model, with a leading axis in the engine."""

Scalar = Float[Array, ""]
Position = Float[Array, " dim"]


class Density(ABC):
    """Pure functions of one population. Hashable: equal models share compiled code.

    Positions are unconstrained, and scaled so that one unit is a large move.
    """

    @property
    def noise_scores(self) -> int:
        """How many of the last coordinates are nearly standard normal, whatever the others are."""
        return 0

    @property
    def search_width(self) -> int:
        """How many mode searches a CPU runs together. All of them wait for the slowest."""
        return 32

    @abstractmethod
    def starts(self, data: Data) -> Float[Array, "starts dim"]:
        """Where to look for modes; more than one if the posterior can have several."""

    @abstractmethod
    def evaluate(self, position: Position, data: Data) -> tuple[Scalar, Float[Array, " found"]]:
        """The log density, and by-products that `report` should not have to compute again."""

    def describe(self, position: Position, data: Data) -> Float[Array, " described"]:
        """What callers want to know of the highest mode."""
        return self.evaluate(position, data)[1]


class Model(Density):
    """A density that can be sampled and reported, not only maximised."""

    @property
    def surrogate(self) -> Density:
        """A cheaper density in the same coordinates that is close enough to fit a proposal to."""
        return self

    def report(
        self, key: PRNGKeyArray, found: Float[Array, "found draws"], data: Data
    ) -> Float[Array, "quantity draws"]:
        """The reported values. Parameters that were integrated out are drawn here."""
        return found

    def tail_degrees(self, data: Data) -> Scalar:
        """Degrees of freedom of the Student t that the posterior resembles; inf if normal."""
        return jnp.array(jnp.inf)
