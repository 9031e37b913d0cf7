"""What defines a curve."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fertjax.engine.model import Scalar

Rate = Callable[[Scalar], Scalar]
"""Births per woman and year at an exact age."""


class Parameter(NamedTuple):
    """A parameter and the default bounds of its uniform prior."""

    name: str
    lower: float
    upper: float
    hard: str = ""
    """`lower`, `upper` or `both`: bounds where the family of curves itself ends."""

    def is_hard(self, side: str) -> bool:
        return self.hard in (side, "both")


class Moments(NamedTuple):
    """A rough description of the observed rates, for starting values."""

    total: Scalar
    mean: Scalar
    sd: Scalar
    skewness: Scalar


TOTAL = Parameter("total", 0, 20, "lower")
MEAN = Parameter("mean", 15, 49)
SD = Parameter("sd", 1, 20)


def _nothing(*values: Scalar) -> tuple[()]:
    return ()


@dataclass(frozen=True)
class CurveForm:
    name: str
    parameters: tuple[Parameter, ...]
    shape: Callable[..., Rate]
    """From the parameters to the curve. Work done here is not repeated for every age."""
    starts: Callable[[Moments], Sequence[Sequence[Any]]]
    """One or more starting values for the parameters."""
    derived: tuple[str, ...] = ()
    derive: Callable[..., Sequence[Scalar]] = _nothing
    """From the parameters to the textbook ones, where those sample badly."""
    has_edges: bool = False
    """Whether the curve is zero outside a support."""
    two_humps: bool = False
    ridge: str = ""
    """The parameter that few data leave most open, and along which the posterior then bends."""
    straight_within: float = math.inf
    """With a larger sd of that parameter's score, sampling starts along the ridge."""
    penalty: tuple[tuple[float, ...], ...] = ()
    """Rows d of a smoothness penalty, sum (d . parameters)^2 / 2."""
    log_prior: Callable[..., Scalar] | None = None
    """Of the parameters, where a flat prior within the bounds would favour impossible values."""
    from_core: Callable[..., Sequence[Scalar]] | None = None
    """The first three parameters, from the total, mean and sd of the curve's core and the rest."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)
