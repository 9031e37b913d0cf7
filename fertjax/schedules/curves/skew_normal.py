"""Azzalini's skew-normal curve, and Ma and Genton's flexible form of it.

Both are sampled in their mean and sd. In (xi, omega, alpha) the posterior is a curved ridge,
and the information matrix is singular at alpha = 0.
"""

import math

import jax.numpy as jnp
import numpy as np

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log, materialised, normal_cdf
from fertjax.schedules.curves.form import MEAN, SD, TOTAL, CurveForm, Moments, Parameter, Rate

HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
MOST_SKEWNESS = 0.995
_SKEWNESS_PER_CUBE = (4 - math.pi) / 2


def direct(mean: Scalar, sd: Scalar, skewness: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """(xi, omega, alpha) from the moments."""
    size = jnp.exp(log(jnp.abs(skewness) / _SKEWNESS_PER_CUBE + 1e-30) / 3)
    shift = jnp.sign(skewness) * size  # (mean - xi) / sd
    stretch = 1 + shift * shift
    alpha = shift / jnp.sqrt(HALF_NORMAL_MEAN**2 * stretch - shift * shift)
    return mean - sd * shift, sd * jnp.sqrt(stretch), alpha


def centred(xi: Scalar, omega: Scalar, alpha: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """(mean, sd, skewness): the inverse of `direct`."""
    mean = HALF_NORMAL_MEAN * alpha / jnp.sqrt(1 + alpha * alpha)
    sd = jnp.sqrt(1 - mean * mean)
    return xi + omega * mean, omega * sd, _SKEWNESS_PER_CUBE * (mean / sd) ** 3


def skewed(
    total: Scalar, xi: Scalar, omega: Scalar, alpha: Scalar, beta: Scalar | None = None
) -> Rate:
    """f(x) = T (2/omega) phi(z) Phi(alpha z + beta z^3), z = (x - xi)/omega."""
    height, xi, inverse, alpha = materialised(
        (total * HALF_NORMAL_MEAN / omega, xi, 1 / omega, alpha)
    )

    def rate(age: Scalar) -> Scalar:
        z = (age - xi) * inverse
        tilt = alpha if beta is None else alpha + beta * z * z
        return height * jnp.exp(-0.5 * z * z) * normal_cdf(tilt * z)

    return rate


def _skew_normal_start(m: Moments) -> list[tuple[Scalar, ...]]:
    size = jnp.clip(jnp.abs(m.skewness), 0.05, 0.8)
    return [(m.total, m.mean, m.sd, jnp.where(m.skewness < 0, -size, size))]


SKEW_NORMAL = CurveForm(
    "skew_normal",
    (TOTAL, MEAN, SD, Parameter("skewness", -MOST_SKEWNESS, MOST_SKEWNESS, "both")),
    lambda total, *moments: skewed(total, *direct(*moments)),
    _skew_normal_start,
    derived=("xi", "omega", "alpha"),
    derive=lambda total, *moments: direct(*moments),
    ridge="skewness",
    straight_within=0.15,
)


def _flexible_direct(
    mean: Scalar, sd: Scalar, alpha: Scalar, beta: Scalar
) -> tuple[Scalar, Scalar]:
    """(xi, omega). E z^2 = 1 for any skewing; E z needs quadrature, good to about 1e-3."""
    points, weights = np.polynomial.legendre.leggauss(24)
    z = 2.5 * (points + 1)
    weights = 2.5 * weights * HALF_NORMAL_MEAN * z * np.exp(-z * z / 2)
    shift = (2 * normal_cdf(alpha[..., None] * z + beta[..., None] * z**3) - 1) @ weights
    omega = sd / jnp.sqrt(1 - shift * shift)
    return mean - omega * shift, omega


def _flexible_starts(m: Moments) -> list[tuple[Scalar | float, ...]]:
    """Real schedules have modes all over the plane of (alpha, beta)."""
    like_signs = ((2, 1), (-1.5, -0.5), (0.3, 0.3), (0, 3), (0, -3), (-7, -0.1))
    gentle = ((0.5, -0.3), (-0.5, 0.3), (2, -0.1), (2, -1.2), (3.5, -0.5), (-3.5, 1.2))
    steep = ((7, -0.5), (7, -1.2), (7, -8), (12, -3), (-7, 1.2), (-7, 3), (-7, 8), (-12, 3))
    shapes = (*like_signs, *gentle, *steep)
    return [(m.total, m.mean, m.sd, *shape) for shape in shapes]


FLEXIBLE_SKEW_NORMAL = CurveForm(
    "flexible_skew_normal",
    (TOTAL, MEAN, SD, Parameter("alpha", -20, 20), Parameter("beta", -20, 20)),
    lambda total, mean, sd, alpha, beta: skewed(
        total, *_flexible_direct(mean, sd, alpha, beta), alpha, beta
    ),
    _flexible_starts,
    derived=("xi", "omega"),
    derive=lambda total, *rest: _flexible_direct(*rest),
    two_humps=True,
)
