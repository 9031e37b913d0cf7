"""Schmertmann's (2003) quadratic spline."""

from typing import NamedTuple

import jax.numpy as jnp

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import materialised
from fertjax.schedules.curves.classical import PEAK_RATE
from fertjax.schedules.curves.form import CurveForm, Moments, Parameter, Rate


class Pieces(NamedTuple):
    knots: list[Scalar]
    theta: list[Scalar]
    end: Scalar


def pieces(start: Scalar, peak: Scalar, half: Scalar) -> Pieces:
    """Solve f(P) = 1, f(H) = 1/2 and f(end) = f'(P) = f'(end) = 0 in closed form."""
    rise, fall = peak - start, half - peak
    bend = jnp.minimum(0.75, 0.25 + 0.025 * rise)
    end = jnp.clip(50.0, half + fall / 3, half + 3 * fall)
    t = [start, start + bend * rise, peak, (peak + half) / 2, (half + end) / 2]
    first = 1 / (bend * rise**2)
    theta = [first, -first / (1 - bend)]
    # Two equations for the next two: f(H) = 1/2, and the end conditions less the last piece.
    at_half = [(half - knot) ** 2 for knot in t[:4]]
    at_end = [(end - knot) * (t[4] - knot) for knot in t[:4]]
    half_left = 0.5 - theta[0] * at_half[0] - theta[1] * at_half[1]
    end_left = -theta[0] * at_end[0] - theta[1] * at_end[1]
    determinant = at_half[2] * at_end[3] - at_half[3] * at_end[2]
    theta.append((half_left * at_end[3] - at_half[3] * end_left) / determinant)
    theta.append((at_half[2] * end_left - half_left * at_end[2]) / determinant)
    theta.append(-sum(c * (end - knot) for c, knot in zip(theta, t, strict=False)) / (end - t[4]))
    return Pieces(t, theta, end)


def quadratic_spline(peak_rate: Scalar, start: Scalar, peak: Scalar, half: Scalar) -> Rate:
    """f(x) = R sum theta_k (x - t_k)+^2 on (start, end); NaN unless start < peak < half."""
    height = jnp.where((start < peak) & (peak < half), peak_rate, jnp.nan)
    knots, theta, end = materialised(pieces(start, peak, half))

    def rate(age: Scalar) -> Scalar:
        shape = sum(c * jnp.maximum(age - t, 0) ** 2 for c, t in zip(theta, knots, strict=True))
        return height * jnp.where(age < end, jnp.maximum(shape, 0), 0.0)

    return rate


def _starts(m: Moments) -> list[tuple[Scalar, ...]]:
    """The start, peak and half-way age, in sds from the mean."""
    likely = (-2.6, -0.8 * jnp.clip(m.skewness, -0.8, 0.8), 1.1)
    early = ((-3.2, 0, 0.6), (-3.2, -1, 1.5), (-3.2, 0.5, 1.1))
    late = ((-1.7, -1, 0.6), (-1.7, 0.5, 0.8), (-1.7, 0, 1.5))
    return [
        (m.total / (2.6 * m.sd), *(m.mean + sds * m.sd for sds in ages))
        for ages in (likely, *early, *late)
    ]


QUADRATIC_SPLINE = CurveForm(
    "quadratic_spline",
    (
        PEAK_RATE,
        Parameter("start", 0, 35, "lower"),
        Parameter("peak", 12, 45),
        Parameter("half", 15, 55),
    ),
    quadratic_spline,
    _starts,
    has_edges=True,
)
