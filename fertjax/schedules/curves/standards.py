"""Two curves that bend a standard schedule."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log
from fertjax.schedules.curves.form import TOTAL, CurveForm, Moments, Parameter, Rate

# Booth's standard as modified by Zaba, from Moultrie et al. (2013), Tools for Demographic
# Estimation: Y at exact ages 11 to 50. The last stands for infinity.
GOMPITS = (
    -3.1709, -2.7426, -2.3685, -2.0408, -1.7521, -1.4929, -1.2506, -1.0448, -0.8593, -0.6913,
    -0.5333, -0.3852, -0.2442, -0.1078, 0.0256, 0.1585, 0.2915, 0.4252, 0.561, 0.7, 0.8427,
    0.9901, 1.1441, 1.3063, 1.4787, 1.6643, 1.866, 2.0889, 2.3399, 2.626, 2.955, 3.3287, 3.7598,
    4.255, 4.8097, 5.4131, 6.1286, 7.0702, 8.6484, 15.0,
)  # fmt: skip
# Coale and Trussell (1974), at ages 12.5 to 49.5: natural fertility, and the pattern of control.
NATURAL = (
    0.175, 0.225, 0.275, 0.325, 0.375, 0.421, 0.46, 0.475, 0.477, 0.475, 0.47, 0.465, 0.46,
    0.455, 0.449, 0.442, 0.435, 0.428, 0.42, 0.41, 0.4, 0.389, 0.375, 0.36, 0.343, 0.325, 0.305,
    0.28, 0.247, 0.207, 0.167, 0.126, 0.087, 0.055, 0.035, 0.021, 0.011, 0.003,
)  # fmt: skip
CONTROL = (
    0, 0, 0, 0, 0, 0, 0, 0, -0.004, -0.03, -0.06, -0.1, -0.15, -0.2, -0.25, -0.31, -0.37, -0.44,
    -0.52, -0.6, -0.68, -0.76, -0.83, -0.9, -0.97, -1.04, -1.11, -1.18, -1.25, -1.32, -1.39,
    -1.46, -1.53, -1.59, -1.64, -1.67, -1.69, -1.7,
)  # fmt: skip
MARRIAGE_SHAPE = 0.604
MARRIAGE_AGE, MARRIAGE_SD = (23.0, 4.0), (4.5, 0.35)
"""The prior mean and sd of mu, and the median and log sd of sigma: 95% lie in 15-31 and 2.3-9."""


@cache
def _gompit_pieces() -> Float[np.ndarray, "4 years"]:
    """A monotone cubic for each year of age, so that the rate is continuous."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(np.arange(11, 51), GOMPITS).c


def relational_gompertz(total: Scalar, alpha: Scalar, beta: Scalar) -> Rate:
    """The slope of T exp(-exp(-(alpha + beta Y(x)))), from age 11 to 50."""

    def rate(age: Scalar) -> Scalar:
        year = jnp.clip(jnp.floor(age), 11, 49)
        x = jnp.clip(age - year, 0, 1)
        (a, b, c, d) = jnp.asarray(_gompit_pieces())[:, year.astype(int) - 11]
        y = alpha + beta * (((a * x + b) * x + c) * x + d)
        slope = ((3 * a * x + 2 * b) * x + c) * ((age >= 11) & (age < 50))
        return total * beta * slope * jnp.exp(-y - jnp.exp(-y))

    return rate


RELATIONAL_GOMPERTZ = CurveForm(
    "relational_gompertz",
    (TOTAL, Parameter("alpha", -5, 3), Parameter("beta", 0.2, 4)),
    relational_gompertz,
    lambda m: [(m.total, (28 - m.mean) / m.sd * 1.1, 7.3 / m.sd)],
    has_edges=True,
)


@jax.custom_jvp
def _ever_married(log_z: Scalar) -> Scalar:
    """Q(0.604, z), by its series or its continued fraction. XLA's own loops, and is slow."""
    a, z = MARRIAGE_SHAPE, jnp.exp(log_z)
    front, series = jnp.exp(a * log_z - z - math.lgamma(a)), jnp.ones_like(z)
    near, far = jnp.minimum(z, 5.0), jnp.maximum(z, 5.0)
    for n in range(30, 0, -1):
        series = 1 + series * near * (1 / (a + n))
    above, below = jnp.zeros_like(z), jnp.ones_like(z)
    for n in range(12, 0, -1):
        above, below = n * (n - a) * below, (far + 2 * n + 1 - a) * below - above
    return jnp.where(z < 5, 1 - front * series / a, front * below / ((far + 1 - a) * below - above))


@_ever_married.defjvp
def _ever_married_jvp(primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    (log_z,), a = primals, MARRIAGE_SHAPE
    return _ever_married(log_z), -jnp.exp(a * log_z - jnp.exp(log_z) - math.lgamma(a)) * tangents[0]


def coale_trussell(level: Scalar, control: Scalar, mu: Scalar, sigma: Scalar) -> Rate:
    """M n(x) exp(m v(x)) times the share ever married, whose age has the mean mu and sd sigma."""
    ages, inverse = np.arange(12.5, 50), 1 / sigma

    def rate(age: Scalar) -> Scalar:
        natural = jnp.interp(age, np.array([11.5, *ages, 50]), np.array([0, *NATURAL, 0]))
        married = _ever_married(jnp.minimum(-1.896 * ((age - mu) * inverse + 0.805), 6.0))
        return (
            level * natural * jnp.exp(control * jnp.interp(age, ages, np.array(CONTROL))) * married
        )

    return rate


def _usual_marriage(level: Scalar, control: Scalar, mu: Scalar, sigma: Scalar) -> Scalar:
    """mu is normal and sigma log-normal, around the ages at which women do marry.

    Rates alone cannot tell early marriage from a slow one that a higher M makes up for. There is
    far more room for the second, so under a flat prior the bounds would decide.
    """
    spread = log(sigma / MARRIAGE_SD[0]) / MARRIAGE_SD[1]
    return -0.5 * (((mu - MARRIAGE_AGE[0]) / MARRIAGE_AGE[1]) ** 2 + spread**2) - log(sigma)


def _coale_trussell_starts(m: Moments) -> list[tuple[Scalar | float, ...]]:
    shapes = ((0.3, 9, 3.5), (1.2, 5, 5), (2.5, 0, 7))
    return [
        (m.total / 8 * math.exp(0.8 * control), control, m.mean - earlier, sigma)
        for control, earlier, sigma in shapes
    ]


COALE_TRUSSELL = CurveForm(
    "coale_trussell",
    (
        Parameter("M", 0, 20, "lower"),
        Parameter("m", -2, 8),
        Parameter("mu", 10, 45),
        Parameter("sigma", 0.5, 20),
    ),
    coale_trussell,
    _coale_trussell_starts,
    has_edges=True,
    log_prior=_usual_marriage,
)
