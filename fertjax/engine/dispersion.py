"""A coordinate for an unknown variance that samplers find easy.

Its maps need only be near the true quantile functions: their Jacobians keep the posterior exact.
"""

import math

import jax.numpy as jnp

from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log

_CENTRAL_SLOPE_SQUARED = 8 / math.pi


def _cubic(eta: Scalar) -> tuple[Scalar, Scalar]:
    """The series of an inverse-gamma variate's logarithm in its scaled score; and its slope."""
    return eta * (1 + eta * (1 / 6 + eta / 36)), 1 + eta * (1 / 3 + eta / 12)


def _inverse_cubic(u: Scalar) -> Scalar:
    """The one real root of `_cubic(eta) = u`, by Cardano's formula."""
    q = (9 * u + 14) / (8 * math.sqrt(2))
    size = jnp.abs(q)
    root = jnp.exp(log(size + jnp.sqrt(1 + size * size)) / 3)
    return jnp.sign(q) * math.sqrt(8) * (root - 1 / root) - 2


def _log_odds(score: Scalar) -> tuple[Scalar, Scalar]:
    """Nearly the logit of the normal distribution function, in the tails too; and its slope."""
    root = jnp.sqrt(_CENTRAL_SLOPE_SQUARED + score * score / 4)
    return score * root, root + score * score / (4 * root)


def _inverse_log_odds(odds: Scalar) -> Scalar:
    root = jnp.sqrt(_CENTRAL_SLOPE_SQUARED**2 + odds * odds)
    return odds * jnp.sqrt(2 / (root + _CENTRAL_SLOPE_SQUARED))


def _log_add_exp(a: Scalar, b: Scalar | float) -> Scalar:
    return jnp.maximum(a, b) + log(1 + jnp.exp(-jnp.abs(a - b)))


def _lifted(score: Scalar, lowest: Scalar) -> tuple[Scalar, Scalar]:
    """The same quantile of a normal cut off below `lowest`, nearly; and the log Jacobian."""
    (odds, slope), lowest_odds = _log_odds(score), _log_odds(lowest)[0]
    above = odds + _log_add_exp(lowest_odds, 0.0)
    lifted_odds = _log_add_exp(lowest_odds, above)
    lifted = _inverse_log_odds(lifted_odds)
    return lifted, above - lifted_odds + log(slope / _log_odds(lifted)[1])


def with_dispersion(
    deviance: Scalar, count: Scalar, score: Scalar, floor: Scalar | None = None
) -> tuple[Scalar, Scalar]:
    """The log density -D/2phi - (n/2) log phi under the prior 1/phi on phi > floor; and phi.

    phi = (D/n) exp(u), where u is a cubic in `score`, after that is lifted over the floor. So
    the score is nearly standard normal and nearly independent of the rest, which removes the
    funnel between them.
    """
    centre, spread, log_jacobian = deviance / count, jnp.sqrt(2 / count), jnp.zeros(())
    if floor is not None:
        # Lifting from far below the floor would distort the score.
        centre = jnp.hypot(centre, floor / 4)
        score, log_jacobian = _lifted(score, _inverse_cubic(log(floor / centre + 1e-100)) / spread)
    u, slope = _cubic(score * spread)
    dispersion = centre * jnp.exp(u)
    fit = -deviance / (2 * dispersion) - count / 2 * log(dispersion)
    return fit + log_jacobian + log(slope), dispersion
