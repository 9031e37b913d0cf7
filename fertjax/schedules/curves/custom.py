"""Curves that users write."""

import gc
import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fertjax.compute.batching import engine_settings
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


def _lowered(shape: _Shape) -> Any:
    """Traced as the engine will trace it, so that its constants keep their precision."""

    def lower() -> Any:
        with engine_settings():
            numbers = np.ones(len(shape.names) + 1)
            return jax.jit(lambda age, *values: shape(*values)(age)).lower(*numbers)

    with suppress(ValueError, TypeError):
        return lower()
    # JAX keeps a NumPy table in the precision of the first trace that it remembers, which may be
    # the user's own in float32.
    jax.clear_caches()
    gc.collect()
    return lower()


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
    try:
        lowered = _lowered(shape)
    except (TypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{curve.name} cannot be traced: it must take age and {', '.join(curve.bounds)}, and "
            f"use jax.numpy, with jnp.where in place of if. ({str(error).splitlines()[0]})"
        ) from None
    if (result := lowered.out_info).shape:
        raise InputError(f"{curve.name} must return one rate for one age, not {result.shape}.")
    # The program's text has every constant, those of nested `jit` calls too.
    shape = replace(shape, fingerprint=hashlib.sha256(lowered.as_text().encode()).hexdigest()[:16])
    starts = _starts(curve, parameters)
    return CurveForm(curve.name, parameters, shape, starts, has_edges=curve.has_edges)
