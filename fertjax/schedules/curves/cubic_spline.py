"""A cubic B-spline for the log rate, with a penalty on third differences."""

import math
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import materialised
from fertjax.schedules.curves.form import CurveForm, Moments, Parameter, Rate

KNOTS = (15.0, 22.0, 29.0, 36.0, 43.0, 50.0)
SMOOTHNESS = 0.1
"""Third differences of the coefficients have the prior variance 1/SMOOTHNESS."""


def _all_knots(knots: tuple[float, ...]) -> Float[np.ndarray, " knots"]:
    steps = np.arange(1, 4)
    before = knots[0] - (knots[1] - knots[0]) * steps[::-1]
    return np.concatenate([before, knots, knots[-1] + (knots[-1] - knots[-2]) * steps])


def _powers(age: Scalar, knots: tuple[float, ...]) -> list[Scalar]:
    """The truncated power basis, in decades. The end pieces continue beyond the knots."""
    x = (age - knots[0]) / 10
    kinks = ((age - knot) / 10 for knot in knots[1:-1])
    return [x**0, x, x**2, x**3, *(kink**3 * (kink > 0) for kink in kinks)]


def _to_powers(knots: tuple[float, ...]) -> Float[np.ndarray, "powers coefficients"]:
    from scipy.interpolate import BSpline

    ages = np.unique([np.linspace(a, b, 5) for a, b in zip(knots, knots[1:], strict=False)])
    splines = BSpline.design_matrix(ages, _all_knots(knots), 3).toarray()
    return np.linalg.lstsq(np.column_stack(_powers(ages, knots)), splines)[0]  # type: ignore[arg-type]


@lru_cache(maxsize=32)
def cubic_spline(knots: tuple[float, ...] = KNOTS, smoothness: float = SMOOTHNESS) -> CurveForm:
    count = len(knots) + 2

    def shape(*coefficients: Scalar) -> Rate:
        weights = materialised(
            [
                sum(w * c for w, c in zip(row, coefficients, strict=True))
                for row in _to_powers(knots)
            ]
        )
        return lambda age: jnp.exp(
            sum(w * x for w, x in zip(weights, _powers(age, knots), strict=True))
        )

    def starts(m: Moments) -> list[list[Scalar]]:
        centres = np.convolve(_all_knots(knots)[1:-1], np.ones(3) / 3, "valid")
        log_peak = jnp.log(m.total / (math.sqrt(2 * math.pi) * m.sd))
        return [[log_peak - jnp.minimum(0.5 * ((x - m.mean) / m.sd) ** 2, 25) for x in centres]]

    differences = math.sqrt(smoothness) * np.diff(np.eye(count), 3, axis=0)
    return CurveForm(
        "cubic_spline",
        tuple(Parameter(f"beta{number}", -100, 60) for number in range(1, count + 1)),
        shape,
        starts,
        penalty=tuple(map(tuple, differences.tolist())) if smoothness else (),
    )
