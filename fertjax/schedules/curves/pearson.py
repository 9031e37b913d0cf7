"""The gamma and beta curves, sampled in their moments.

In their textbook parameters, a schedule close to normal sends the support's ends to infinity.
"""

import jax.numpy as jnp
from jax.scipy.special import gammaln

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log, materialised
from fertjax.schedules.curves.form import MEAN, SD, TOTAL, CurveForm, Moments, Parameter, Rate


def _gamma_direct(mean: Scalar, sd: Scalar, skewness: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    return mean - 2 * sd / skewness, 4 / skewness**2, sd * skewness / 2


def gamma(total: Scalar, start: Scalar, shape: Scalar, scale: Scalar) -> Rate:
    """T times the gamma density of x - start."""
    log_height, start, shape, inverse = materialised(
        (log(total / scale) - gammaln(shape), start, shape, 1 / scale)
    )

    def rate(age: Scalar) -> Scalar:
        inside = age > start
        z = jnp.where(inside, (age - start) * inverse, shape)
        return jnp.where(inside, jnp.exp(log_height + (shape - 1) * log(z) - z), 0.0)

    return rate


GAMMA = CurveForm(
    "gamma",
    (TOTAL, MEAN, SD, Parameter("skewness", 0.01, 1.9, "lower")),
    lambda total, *moments: gamma(total, *_gamma_direct(*moments)),
    lambda m: [(m.total, m.mean, m.sd, s) for s in (jnp.clip(m.skewness, 0.1, 0.8), 0.7, 1.4)],
    derived=("start", "shape", "scale"),
    derive=lambda total, *moments: _gamma_direct(*moments),
    has_edges=True,
)


def _beta_direct(
    mean: Scalar, sd: Scalar, skewness: Scalar, flatness: Scalar
) -> tuple[Scalar, ...]:
    """Flatness is 6/(p + q + 3), which for a symmetric curve is minus its excess kurtosis."""
    both = 6 / flatness - 3
    lean = skewness * (both + 2)
    tilt = lean / jnp.sqrt(lean * lean + 16 * (both + 1))  # (q - p)/(p + q)
    p, q = both * (1 - tilt) / 2, both * (1 + tilt) / 2
    per_shape = sd * jnp.sqrt((both + 1) / (p * q))
    return mean - per_shape * p, mean + per_shape * q, p, q


def beta(total: Scalar, start: Scalar, end: Scalar, p: Scalar, q: Scalar) -> Rate:
    """T times the beta density stretched over (start, end)."""
    log_height = log(total / (end - start)) + gammaln(p + q) - gammaln(p) - gammaln(q)
    log_height, start, inverse, p, q = materialised((log_height, start, 1 / (end - start), p, q))

    def rate(age: Scalar) -> Scalar:
        z = (age - start) * inverse
        inside = (z > 0) & (z < 1)
        z = jnp.where(inside, z, 0.5)
        return jnp.where(inside, jnp.exp(log_height + (p - 1) * log(z) + (q - 1) * log(1 - z)), 0.0)

    return rate


def _beta_starts(m: Moments) -> list[tuple[Scalar | float, ...]]:
    observed = jnp.clip(m.skewness, -0.7, 0.7)
    sharp_edged = ((-0.3, 0.8), (0.1, 0.8), (0.5, 0.8), (0.9, 0.8), (0.5, 0.5), (0.9, 0.5))
    shapes = ((observed, 0.2), (observed, 0.6), (0.1, 0.35), *sharp_edged)
    return [(m.total, m.mean, m.sd, *shape) for shape in shapes]


BETA = CurveForm(
    "beta",
    (TOTAL, MEAN, SD, Parameter("skewness", -2, 2), Parameter("flatness", 0.002, 1.5, "lower")),
    lambda total, *moments: beta(total, *_beta_direct(*moments)),
    _beta_starts,
    derived=("start", "end", "shape1", "shape2"),
    derive=lambda total, *moments: _beta_direct(*moments),
    has_edges=True,
)
