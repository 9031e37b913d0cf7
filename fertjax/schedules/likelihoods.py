"""How observed births relate to a curve's rates."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log, log_pair, materialised
from fertjax.engine.randomness import gammas, normals

Cells = Float[np.ndarray, "*shape"]

SMALLEST_RATE = 1e-300
"""Added to every rate, so that one that underflows still has a logarithm."""


def _xlogy(x: Cells, y: Cells) -> Cells:
    return x * np.log(np.where(x > 0, y, 1.0))


def _binomial(rate: Scalar, births: Scalar, exposure: Scalar) -> Scalar:
    """B log f + (N - B) log(1 - f)."""
    birth, no_birth = log_pair(rate + SMALLEST_RATE, 1 - rate)
    return births * birth + (exposure - births) * no_birth


def _poisson(rate: Scalar, births: Scalar, exposure: Scalar) -> Scalar:
    return births * log(rate + SMALLEST_RATE) - exposure * rate


def _least_squares(rate: Scalar, observed: Scalar, weight: Scalar) -> Scalar:
    return -0.5 * weight * (observed - rate) ** 2


def _binomial_at_observed(rate: Cells, exposure: Cells) -> Cells:
    return exposure * (_xlogy(rate, rate) + _xlogy(1 - rate, 1 - rate))


def _draw_binomial(key: PRNGKeyArray, rate: Array, exposure: Array, _: Array) -> Array:
    women = jnp.maximum(jnp.rint(exposure), 1)
    return jax.random.binomial(key, women, jnp.minimum(rate, 1)) / women


def _draw_poisson(key: PRNGKeyArray, rate: Array, exposure: Array, _: Array) -> Array:
    # The limit of a binomial, since JAX's own Poisson draws are in single precision.
    return (
        jax.random.binomial(key, 1e4 * exposure + 1e6, rate * exposure / (1e4 * exposure + 1e6))
        / exposure
    )


def _draw_quasi(key: PRNGKeyArray, rate: Array, exposure: Array, dispersion: Array) -> Array:
    """A quasi-likelihood fixes only the mean and the variance; a gamma has both and is positive."""
    scale = dispersion / exposure * jnp.maximum(1 - rate, 1e-9)
    shape = materialised((rate / scale).astype(jnp.float32))
    return jnp.minimum(gammas(key, shape) * scale, 1.0)


def _draw_normal(key: PRNGKeyArray, rate: Array, _: Array, variance: Array) -> Array:
    return jnp.maximum(rate + jnp.sqrt(variance) * normals(key, 1, len(variance)), 0.0)


@dataclass(frozen=True)
class Likelihood:
    name: str
    term: Callable[[Scalar, Scalar, Scalar], Scalar]
    """One age's log-likelihood, without constants, from the rate, births and exposure."""
    saturated: Callable[[Cells, Cells], Cells]
    """The same where the curve passes through the observed rate."""
    predict: Callable[[PRNGKeyArray, Array, Array, Array], Array]
    """New observed rates, ages by draws, from the curve's rate, the exposure and the dispersion."""
    dispersed: bool = False
    counts: bool = True
    """False where every age weighs the same, whatever its exposure."""


LIKELIHOODS = {
    likelihood.name: likelihood
    for likelihood in (
        Likelihood("quasi", _binomial, _binomial_at_observed, _draw_quasi, dispersed=True),
        Likelihood("binomial", _binomial, _binomial_at_observed, _draw_binomial),
        Likelihood("poisson", _poisson, lambda r, n: n * (_xlogy(r, r) - r), _draw_poisson),
        Likelihood("normal", _least_squares, lambda r, n: 0 * r, _draw_normal, True, counts=False),
    )
}
