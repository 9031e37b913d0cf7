"""Curves that users write."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from fertjax.engine.foreign import fingerprint, traced_afresh
from fertjax.engine.model import Scalar
from fertjax.errors import InputError, number_pair
from fertjax.schedules.curves.form import CurveForm, Moments, Parameter, Rate

RESERVED = ("age", "tfr", "mean_age", "dispersion")
SPREAD_STARTS = 6


@dataclass(frozen=True)
class Curve:
    """Your own curve, for the option ``curve``.

    Parameters
    ----------
    name : str
        What tables call it.
    function : callable
        ``function(age, **parameters)`` gives the rate at one exact age. Write it with
        ``jax.numpy``.
    bounds : mapping
        Names the parameters, and bounds their uniform priors.
    start : mapping, optional
        Where the search begins. Without it, several points within the bounds are tried.
    has_edges : bool
        Set it if the curve can be exactly zero.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> def bell(age, peak):
    ...     return peak * jnp.exp(-(((age - 28) / 10) ** 2))
    >>> curve = fj.Curve("bell", bell, bounds={"peak": (0, 1)}, start={"peak": 0.2})
    >>> len(fj.compare_curves("ethiopia2011", curves=[curve]))
    11
    """

    name: str
    function: Callable[..., Scalar]
    _: KW_ONLY
    bounds: Mapping[str, Sequence[float]]
    start: Mapping[str, float] | None = None
    has_edges: bool = False


# These two are values, not closures, so that equal curves share compiled code.
@dataclass(frozen=True)
class _Shape:
    function: Callable[..., Scalar]
    names: tuple[str, ...]
    fingerprint: str = ""
    """Tells functions of one name apart, and a function from itself once its constants change."""

    def __call__(self, *values: Scalar) -> Rate:
        named = dict(zip(self.names, values, strict=True))
        return lambda age: jnp.maximum(self.function(age, **named), 0.0)


@dataclass(frozen=True)
class _Starts:
    points: tuple[tuple[float, ...], ...]

    def __call__(self, moments: Moments) -> Sequence[Sequence[float]]:
        return self.points


def _starts(curve: Curve, parameters: Sequence[Parameter]) -> _Starts:
    if curve.start is not None:
        if set(curve.start) != set(curve.bounds):
            raise InputError(f"start and bounds of {curve.name} must name the same parameters.")
        return _Starts((tuple(float(curve.start[p.name]) for p in parameters),))
    lower, upper = np.array([parameter[1:3] for parameter in parameters]).T
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (SPREAD_STARTS, len(parameters)))
    shares[0] = 0.5
    return _Starts(tuple(map(tuple, (lower + (upper - lower) * shares).tolist())))


def as_form(curve: Curve) -> CurveForm:
    if not isinstance(curve.bounds, Mapping) or not curve.bounds:
        raise InputError(f"{curve.name} needs bounds for each parameter, as in {{'mu': (15, 49)}}.")
    if taken := set(curve.bounds) & set(RESERVED):
        raise InputError(f"{curve.name} cannot have a parameter named {taken.pop()}: rename it.")
    parameters = tuple(
        Parameter(name, *number_pair(f"The bounds of {name}", pair, "(0, 4)"))
        for name, pair in curve.bounds.items()
    )
    shape = _Shape(curve.function, tuple(curve.bounds))
    numbers = np.ones(len(parameters) + 1)

    def rate(age: Scalar, *values: Scalar) -> Scalar:
        return shape(*values)(age)

    try:
        digest = fingerprint(rate, *numbers)
        result = traced_afresh(partial(jax.eval_shape, rate), *numbers)
    except (TypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{curve.name} cannot be traced: it must take age and {', '.join(curve.bounds)}, and "
            f"use jax.numpy, with jnp.where in place of if. ({str(error).splitlines()[0]})"
        ) from None
    if result.shape:
        raise InputError(f"{curve.name} must return one rate for one age, not {result.shape}.")
    shape = replace(shape, fingerprint=digest)
    starts = _starts(curve, parameters)
    return CurveForm(curve.name, parameters, shape, starts, has_edges=curve.has_edges)
