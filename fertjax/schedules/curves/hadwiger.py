"""Hadwiger's curve, an inverse Gaussian density."""

import math

import jax.numpy as jnp
from jax import lax

from fertjax.engine.model import Scalar
from fertjax.schedules.curves.form import CurveForm, Parameter, Rate


def hadwiger(a: Scalar, b: Scalar, c: Scalar) -> Rate:
    """f(x) = (ab/c) (c/x)^1.5 exp(-b^2 (c/x + x/c - 2)); its integral is a sqrt(pi)."""
    height, early, late = a * b * jnp.sqrt(c), b * b * c, b * b / c
    middle = 2 * b * b

    def rate(age: Scalar) -> Scalar:
        root = lax.rsqrt(age)
        inverse = root * root
        return height * (inverse * root) * jnp.exp(middle - early * inverse - late * age)

    return rate


def from_moments(total: Scalar, mean: Scalar, sd: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    return total / math.sqrt(math.pi), mean / (math.sqrt(2) * sd), mean


HADWIGER = CurveForm(
    "hadwiger",
    (Parameter("a", 0, 10, "lower"), Parameter("b", 0, 10, "lower"), Parameter("c", 15, 49)),
    hadwiger,
    lambda m: [from_moments(m.total, m.mean, m.sd)],
    ridge="b",
)
