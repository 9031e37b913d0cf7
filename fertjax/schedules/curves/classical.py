"""One-humped curves that sample well as they are written."""

import math
from itertools import product

import jax.numpy as jnp
import numpy as np

from fertjax.engine.model import Scalar
from fertjax.schedules.curves.form import TOTAL, CurveForm, Moments, Parameter, Rate

PEAK_RATE = Parameter("peak_rate", 0, 1, "both")


def gompertz(total: Scalar, xi: Scalar, omega: Scalar) -> Rate:
    """f(x) = (T/omega) exp(-z - e^-z), z = (x - xi)/omega."""
    inverse = 1 / omega

    def rate(age: Scalar) -> Scalar:
        z = jnp.maximum((age - xi) * inverse, -30.0)
        return total * inverse * jnp.exp(-z - jnp.exp(-z))

    return rate


GOMPERTZ = CurveForm(
    "gompertz",
    (TOTAL, Parameter("xi", 10, 49), Parameter("omega", 0.5, 20)),
    gompertz,
    lambda m: [(m.total, m.mean - 0.45 * m.sd, m.sd * math.sqrt(6) / math.pi)],
    ridge="omega",
)


def brass(total: Scalar, start: Scalar, width: Scalar) -> Rate:
    """f(x) = c (x - s)(s + w - x)^2 on (s, s + w), with T = c w^4 / 12."""
    c = 12 * total / width**4
    return lambda age: c * jnp.maximum(age - start, 0) * jnp.maximum(start + width - age, 0) ** 2


def _brass_starts(m: Moments) -> list[tuple[Scalar, ...]]:
    """Each age that an edge passes can leave a ripple, so both edges are tried at several."""
    reaches = product((1.6, 2.2, 2.4, 2.7), (2.4, 2.8, 3.2, 3.7))
    return [(m.total, m.mean - below * m.sd, (below + above) * m.sd) for below, above in reaches]


BRASS = CurveForm(
    "brass",
    (TOTAL, Parameter("start", 0, 35, "lower"), Parameter("width", 5, 70)),
    brass,
    _brass_starts,
    derived=("c",),
    derive=lambda total, start, width: (12 * total / width**4,),
    has_edges=True,
)

ANCHOR_AGES = (21, 27, 33, 39)


def polynomial(*anchors: Scalar) -> Rate:
    """The cubic through four rates, cut off at zero. Powers of age would be nearly collinear."""
    to_powers = np.linalg.inv(np.vander(np.array(ANCHOR_AGES) - 30.0))
    c3, c2, c1, c0 = (sum(w * a for w, a in zip(row, anchors, strict=True)) for row in to_powers)
    return lambda age: jnp.maximum(((c3 * (age - 30) + c2) * (age - 30) + c1) * (age - 30) + c0, 0)


def _polynomial_starts(m: Moments) -> list[list[Scalar]]:
    def from_roots(below: float, above: float, beyond: float) -> list[Scalar]:
        """The support's ends, in sds from the mean; and the third root, in sds past the end."""
        start, end = m.mean - below * m.sd, m.mean + above * m.sd
        third = end + beyond * m.sd
        area = (end - start) ** 3 / 6 * (third - (start + end) / 2)
        return [m.total / area * (a - start) * (end - a) * (third - a) for a in ANCHOR_AGES]

    like_brass = ((1.7, 2, 0), (2, 3, 0), (2.3, 2.4, 0), (2.6, 2.8, 0), (2.6, 3.3, 0))
    between = ((2.6, 2.8, 0.7), (2.3, 2, 4), (2.3, 3.3, 4), (2.6, 2.4, 4), (2.6, 2.8, 4))
    like_parabolas = ((2.2, 2.2, 100), (3, 3, 100))
    return [from_roots(*roots) for roots in (*like_brass, *between, *like_parabolas)]


POLYNOMIAL = CurveForm(
    "polynomial",
    tuple(Parameter(f"rate_{age}", -1, 1) for age in ANCHOR_AGES),
    polynomial,
    _polynomial_starts,
    has_edges=True,
)


def peristera_kostaki_1(peak_rate: Scalar, mu: Scalar, sigma1: Scalar, sigma2: Scalar) -> Rate:
    """f(x) = c exp(-((x - mu)/sigma)^2), with sigma1 up to mu and sigma2 above."""
    young, old = 1 / sigma1, 1 / sigma2
    return lambda age: peak_rate * jnp.exp(-(((age - mu) * jnp.where(age <= mu, young, old)) ** 2))


def _two_sided_start(m: Moments) -> list[tuple[Scalar, ...]]:
    sigma, lean = math.sqrt(2) * m.sd, jnp.clip(m.skewness, -0.6, 0.6) * 0.7
    peak_rate = m.total / (math.sqrt(math.pi) * sigma)
    return [(peak_rate, m.mean - 1.13 * sigma * lean, sigma * (1 - lean), sigma * (1 + lean))]


PERISTERA_KOSTAKI_1 = CurveForm(
    "peristera_kostaki_1",
    (
        PEAK_RATE,
        Parameter("mu", 12, 49),
        Parameter("sigma1", 0, 30, "lower"),
        Parameter("sigma2", 0, 30, "lower"),
    ),
    peristera_kostaki_1,
    _two_sided_start,
    ridge="mu",
)
