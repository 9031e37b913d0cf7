"""The map from nearly standard normal coordinates to a model's own.

Each hyperparameter is a monotone function of one normal score. Given them, the other coordinates
are normal along fixed directions. At the map's centre each direction has a precision of 1, of which
a share q comes from the prior that a scale governs. If the scale multiplies that prior's precision
by r, and the other scales multiply the rest by b, then along that direction

    precision  p = q r + (1 - q) b,
    value      y = (b / p) m + u / sqrt(p),

where m is its mean at the centre, given the earlier directions, and u is standard normal. So y goes
to zero with its scale, as it does in a funnel's neck. The map is exact for a normal likelihood with
one scale. A scale also moves m in a line. A shape moves m, its slopes and log p along curves.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fertjax.compute.batching import take
from fertjax.engine.arrays import namespace
from fertjax.engine.model import Position, Scalar
from fertjax.engine.numerics import log, materialised
from fertjax.engine.transport.hyperparameters import HyperRoles, Link, RoleCounts

KNOTS = np.arange(-3.0, 4)
"""The normal scores at which a hyperparameter's slope changes."""
LONGEST_TREND = 3.0
SHAPE_KNOTS = np.array([-1.5, 0, 1.5])
"""In sds of the shape."""
MOST_SWEEPS = 3
"""Each sweep makes the map exact for one more scale whose effects are confounded with the rest."""
MOST_SPELT_OUT = 4

Offsets = Float[Array, " hyper"]
"""Of the hyperparameters from the map's centre."""


class ShapeEffects(NamedTuple):
    """A table has a row for each of the `shape_terms` of each shape."""

    sd: Float[Any, "*batch shapes"]
    keeps_prior: Bool[Any, "*batch directions"]
    """Where a multiplier governs, the prior is the same at any shape."""
    mean: Float[Any, "*batch terms directions"]
    log_precision: Float[Any, "*batch terms directions"]
    coupling: Float[Any, "*batch terms directions directions"] | None
    """The slope of each row's m on the earlier directions, beyond that at the centre."""


class Conditional(NamedTuple):
    """The other coordinates, given the hyperparameters. A table has a row for each of those."""

    neck: Float[Any, "*batch dim"]
    """The position where every y is zero, with the hyperparameters at the centre."""
    basis: Float[Any, "*batch dim directions"]
    mean: Float[Any, "*batch directions"]
    """m, with the earlier directions at their own means."""
    coupling: Float[Any, "*batch directions directions"]
    """The slope of each row's m on the earlier directions."""
    prior_share: Float[Any, "*batch directions"]
    """q."""
    governs: Bool[Any, "*batch scales directions"]
    """Whether the scale is a factor of r."""
    rest_share: Float[Any, "*batch scales directions"]
    """The part of b that comes from the scale."""
    saturation: Float[Any, "*batch scales"]
    """A scale's effect on b levels off at the inverse of this."""
    mean_slope: Float[Any, "*batch scales directions"]
    shapes: ShapeEffects | None


class Marginals(NamedTuple):
    """Each offset is a line in its normal score, broken at the `KNOTS`, with rounded corners."""

    median: Float[Any, "*batch hyper"]
    slopes: Float[Any, "*batch hyper pieces"]
    mixing: Float[Any, "*batch hyper hyper"]
    """Makes correlated normal scores of independent ones."""


class Transport(NamedTuple):
    hyperparameters: HyperRoles
    conditional: Conditional
    marginals: Marginals


def _combined(weights: Float[Array, " rows"], table: Float[Array, "rows size"]) -> Any:
    """`weights @ table`, spelt out for a few rows so that XLA fuses it with its neighbours."""
    if len(table) > MOST_SPELT_OUT:
        return weights @ table
    return sum(weight * row for weight, row in zip(weights, table, strict=True))


def _product(log_factors: Float[Array, " rows"], applies: Bool[Array, "rows size"]) -> Any:
    """For each column, of the factors that apply to it."""
    if len(applies) > MOST_SPELT_OUT:
        return jnp.exp(log_factors @ applies)
    factors = materialised(jnp.exp(log_factors))
    return math.prod(
        jnp.where(row, factor, 1.0) for factor, row in zip(factors, applies, strict=True)
    )


@jax.custom_jvp
def _sd_and_log_volume(precision: Float[Array, " directions"]) -> tuple[Array, Scalar]:
    return materialised(1 / materialised(jnp.sqrt(precision))), -log(precision).sum() / 2


@_sd_and_log_volume.defjvp
def _without_divisions(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sd, log_volume = _sd_and_log_volume(*primals)
    change = -0.5 * sd * sd * tangents[0]
    return (sd, log_volume), (sd * change, change.sum())


def broken_line(slopes: Any, scores: Any) -> tuple[Any, Any]:
    """Its height and its slope at each row's score, in either kind of array."""
    past, bends = scores[:, None] - KNOTS, (slopes[:, 1:] - slopes[:, :-1]) / 2
    rounded = namespace(past).sqrt(past * past + 1)
    ramps = scores[:, None] + rounded - np.sqrt(KNOTS**2 + 1)
    height = slopes[:, 0] * scores + (bends * ramps).sum(axis=1)
    return height, slopes[:, 0] + (bends * (1 + past / rounded)).sum(axis=1)


def _levelled(trend: Array) -> Array:
    return trend / jnp.sqrt(1 + (trend / LONGEST_TREND) ** 2)


def shape_trend(link: Link, centre: Offsets, offsets: Offsets) -> Offsets:
    """A bounded shape, such as an autoregression's coefficient, acts through its value."""
    value = jax.nn.sigmoid(centre)
    bounded = (jax.nn.sigmoid(centre + offsets) - value) / (value * (1 - value))
    return jnp.where(link.is_logit, bounded, _levelled(offsets))


def shape_terms(scores: Float[Array, "*shapes"]) -> Float[Array, "*shapes terms"]:
    """A line and some rounded corners, all through zero."""
    corners = jnp.sqrt((scores[..., None] - SHAPE_KNOTS) ** 2 + 1) - np.sqrt(SHAPE_KNOTS**2 + 1)
    return jnp.concatenate([scores[..., None], corners], axis=-1)


def place_given(
    counts: RoleCounts,
    hyper: HyperRoles,
    given: Conditional,
    offsets: Offsets,
    normals: Float[Array, " directions"],
) -> tuple[Position, Scalar]:
    """The position at these offsets, and the log Jacobian, less a constant."""
    scales, shapes = slice(counts.scales), slice(counts.scales, None)
    centre, link = given.neck[hyper.coordinate], take(hyper.link, scales)
    growth = link.log_scale(centre[scales] + offsets[scales]) - link.log_scale(centre[scales])
    log_ratio = hyper.exponent[scales] * growth
    excess = jnp.exp(log_ratio) - 1
    excess /= 1 + excess * given.saturation
    excess, trend = materialised((excess, _levelled(excess)))

    of_prior, of_rest, rest = given.prior_share, 1 - given.prior_share, 1.0
    if counts.scales > 1:
        rest += _combined(excess, given.rest_share)
    shift, unscaled = _combined(trend, given.mean_slope), 1.0
    if effects := given.shapes:
        scores = shape_trend(*take((hyper.link, centre, offsets), shapes)) / effects.sd
        terms = materialised(shape_terms(materialised(scores)).ravel())
        factor = materialised(jnp.exp(_combined(terms, effects.log_precision)))
        of_prior, of_rest = of_prior * jnp.where(effects.keeps_prior, 1.0, factor), of_rest * factor
        by_shapes = _combined(terms, effects.mean)
        shift, unscaled = shift + by_shapes, of_prior + of_rest
    sd, log_jacobian = _sd_and_log_volume(
        of_prior * _product(log_ratio, given.governs) + of_rest * rest
    )
    shrinkage = unscaled * rest * sd * sd
    departure, mean = shrinkage * shift + sd * normals, given.mean
    if effects and effects.coupling is not None:
        from_mean = (shrinkage - 1) * mean + departure - by_shapes
        departure += shrinkage * _combined(terms, effects.coupling @ from_mean)
    for _ in range(min(counts.scales - 1, MOST_SWEEPS)):
        mean = given.mean + given.coupling @ ((shrinkage - 1) * mean + departure)
    position = given.neck + given.basis @ (shrinkage * mean + departure)

    # The directions are those of the centred form, so each multiplier is divided out again.
    log_divisors, members = take((log_ratio / 2, hyper.members), slice(counts.multipliers))
    position *= _product(log_divisors, members)
    log_jacobian += (log_divisors * members.sum(axis=1)).sum()
    return position + _combined(offsets, hyper.axes), log_jacobian


def place(counts: RoleCounts, transport: Transport, normals: Position) -> tuple[Position, Scalar]:
    """The position, and the log Jacobian of the map there, less a constant."""
    (hyper, given, marginals), count = transport, sum(counts)
    if not count:
        return given.neck + given.basis @ normals, jnp.zeros(())
    height, slope = broken_line(marginals.slopes, _combined(normals[:count], marginals.mixing))
    position, of_others = place_given(
        counts, hyper, given, marginals.median + height, normals[count:]
    )
    return position, log(slope).sum() + of_others
