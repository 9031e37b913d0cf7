"""The likelihood of a count that is known only to lie in a range, such as 1 to 9.

L(mu) = sum over n from least to below - 1 of exp(-mu) mu^n / n!
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fertjax.engine.numerics import log

Expected = Float[Array, "*draws rows"]
MOST_EXPECTED = 1e5
"""Expected births are capped here so that the sum stays finite. The factor exp(-mu) is not
capped, and makes the likelihood of such a rate zero anyway."""
LEAST_CURVATURE = 1e-6


class HiddenCounts(NamedTuple):
    least: Float[Any, "*batch rows"]
    below: Float[Any, "*batch rows"]
    """0 where the count is known."""


def _series(expected: Expected, hidden: HiddenCounts, power: int = 0) -> Expected:
    """The sum of n^power mu^n / n! over the range, by Horner's rule; 1 where nothing is hidden."""
    mu, top = jnp.minimum(expected, MOST_EXPECTED), hidden.below.max()

    def add_term(step: Array, total: Expected) -> Expected:
        n = top - 1 - step
        return total * mu * (1 / (n + 1)) + ((n >= hidden.least) & (n < hidden.below)) * n**power

    return lax.fori_loop(0, top.astype(int), add_term, jnp.zeros_like(mu)) + (hidden.below == 0)


def log_likelihood(expected: Expected, hidden: HiddenCounts) -> Expected:
    return log(_series(expected, hidden)) - expected


def slope_and_curvature(expected: Expected, hidden: HiddenCounts) -> tuple[Expected, Expected]:
    """In the log rate: E[n] - mu, and mu - Var[n], given that n lies in the range."""
    total, first, second = (_series(expected, hidden, power) for power in range(3))
    mean = first / total
    return mean - expected, jnp.maximum(expected - (second / total - mean**2), LEAST_CURVATURE)
