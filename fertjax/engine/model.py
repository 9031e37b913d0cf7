"""What the engine needs from a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Data = Any
"""A pytree of arrays: of one population in a model, with a leading axis in the engine."""

Scalar = Float[Array, ""]
Position = Float[Array, " dim"]
Outputs = tuple[tuple[str, tuple[int, ...]], ...]


class Site(NamedTuple):
    """Consecutive coordinates that belong together, as those of a NumPyro site do."""

    size: int
    support: Literal["real", "interval", "other"]
    floor: float = 0.0
    """Its lower bound, if that is positive; for an interval, as a share of the width."""


class Axis(NamedTuple):
    name: str
    labels: Sequence[Any]


Labels = Mapping[str, Sequence[Axis | None]]
"""For some outputs, what stands along each axis; None for an axis that is only numbered."""


def element_names(outputs: Outputs, labels: Labels | None = None) -> list[str]:
    """One for each number, such as `slope`, `beta[0]` or `effect[North,1]`."""
    names = []
    for name, shape in outputs:
        axes = zip(shape, (labels or {}).get(name, [None] * len(shape)), strict=True)
        ticks = (axis.labels[:size] if axis else map(str, range(size)) for size, axis in axes)
        names += [f"{name}[{','.join(index)}]" if shape else name for index in product(*ticks)]
    return names


class InNumPyro(NamedTuple):
    """One population's model as a NumPyro kernel takes it."""

    model: Callable[[], Any]
    position: Callable[[dict[str, Array]], Position]
    """From the values of its sites."""


class Density(ABC):
    """Pure functions of one population. Hashable: equal models share compiled code.

    Positions are unconstrained. A model can scale them so that one unit is a large move, and
    declare its `Geometry`. Or it gives `units`, and the engine finds both scale and geometry.
    """

    def units(self, data: Data) -> Position | None:
        """A rough size for each coordinate, such as its prior's sd; None if `is_scaled`."""
        return None

    @property
    def is_scaled(self) -> bool:
        return type(self).units is Density.units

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

    def evaluate_each(
        self, block: Float[Array, "dim draws"], data: Data
    ) -> tuple[Float[Array, " draws"], Float[Array, "found draws"]]:
        return jax.vmap(lambda z: self.evaluate(z, data), in_axes=1, out_axes=(0, 1))(block)

    def describe(self, position: Position, data: Data) -> Float[Array, " described"]:
        """What callers want to know of the highest mode."""
        return self.evaluate(position, data)[1]


class Model(Density):
    """A density that can be sampled and reported, not only maximised."""

    @property
    def outputs(self) -> Outputs:
        """The name and shape of each thing that `report` gives, in its order."""
        raise NotImplementedError

    @property
    def parameters(self) -> tuple[Site, ...]:
        """Only a model that is not scaled must give these, its `centre` and its `outputs`."""
        raise NotImplementedError

    @property
    def dimensions(self) -> int:
        return sum(parameter.size for parameter in self.parameters)

    def centre(self, data: Data) -> Position:
        """Of the priors: effects are zero there."""
        raise NotImplementedError

    def in_numpyro(self, data: Data) -> InNumPyro:
        """Only a model that is not scaled must give this."""
        raise NotImplementedError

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
