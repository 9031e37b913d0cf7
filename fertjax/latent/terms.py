"""A term is a normal effect on the log rates: a covariance over ages times a kernel over years."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

Years = Float[Any, " years"]
OverYears = Float[Array, "years years"]
Variances = dict[str, Any]
"""What one series has learnt for itself: each scale's factor, and each event's yearly variances."""


def _gaps(years: Years) -> OverYears:
    return jnp.abs(years[:, None] - years)


@dataclass(frozen=True)
class Independent:
    def __call__(self, years: Years) -> OverYears:
        return jnp.eye(len(years))


@dataclass(frozen=True)
class Exponential:
    length: float

    def __call__(self, years: Years) -> OverYears:
        return jnp.exp(-_gaps(years) / self.length)


@dataclass(frozen=True)
class Matern:
    """Of smoothness 3/2."""

    length: float

    def __call__(self, years: Years) -> OverYears:
        gaps = 3**0.5 * _gaps(years) / self.length
        return (1 + gaps) * jnp.exp(-gaps)


@dataclass(frozen=True)
class Walk:
    """A sum of yearly changes, which is 0 in the year 0."""

    persistence: float = 0.0
    """The share of a change that goes on a year later: 0 for a random walk, more for a trend."""

    def _variance_of_change(self, span: Array) -> Array:
        if not self.persistence:
            return span
        decay = -jnp.log(self.persistence)
        return 2 * (decay * span + jnp.expm1(-decay * span)) / decay**2

    def __call__(self, years: Years) -> OverYears:
        from_zero = self._variance_of_change(jnp.abs(years))
        return (from_zero[:, None] + from_zero - self._variance_of_change(_gaps(years))) / 2


@dataclass(frozen=True)
class Scale:
    """A factor on the variance of some terms. An odd series raises it, and so has heavy tails."""

    name: str
    firmness: float
    """How many observations it takes to change it."""

    def updated(self, squares: Array, freedom: Array) -> Array:
        """MacKay's (1992) update: the mean, if the prior is inverse gamma with mean 1."""
        return (self.firmness + squares) / (self.firmness + freedom)


@dataclass(frozen=True)
class Term:
    name: str
    kernel: Callable[[Years], OverYears] | None
    """None for a lasting term, which is the same in all years and may differ at each age. A moving
    term lies in the smooth directions over age."""
    scale: Scale
    usual_sd: tuple[float, ...] = ()
    """If its covariance is learnt: the prior median of its sd in each direction."""
    age_kernel: Callable[[Years], OverYears] | None = None
    """If a lasting term has the sd of the noise instead: its correlation over the ages."""

    def over_years(self, years: Years, variances: Variances) -> Array:
        """Its scaled kernel; one number for a lasting term."""
        factor = variances[self.scale.name]
        return factor * self.kernel(years) if self.kernel else factor
