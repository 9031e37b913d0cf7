"""Learn how many times more the births vary than Poisson counts do, as when they come in clumps.

A row's residual r from all other rows' prediction has the variance dispersion / expected + v, where
v is that of the rate itself. So r^2 times the expected births is the dispersion, plus a multiple of
v times the expected births, and a regression tells the two apart. Rates that are merely rough
raise the multiple, and leave the dispersion at 1.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from fertjax.engine.arrays import namespace
from fertjax.latent.counts import AgeGroups
from fertjax.latent.laplace import Mode

FEWEST_ROWS, LEAST_EXPECTED = 40, 1.0
LEAST_DISPERSION, LEAST_SCORE = 1.2, 2.0
"""An estimate counts only above the first, and so many standard errors above 1 in logs."""
LARGEST_SQUARE = 16.0
"""Of a standardised residual. Outliers have their own variances, and must not widen all rows."""
REWEIGHTINGS = 8
ODD_YEAR_SCORE = 3.5
"""In sds. About one ordinary year in 4,000 lies beyond it."""


def _in_ordinary_years(modes: Mode, is_used: Array) -> Array:
    """Leave out a year whose residuals are far larger than most years', as at a shock or a step."""
    squares = jnp.mean(modes.score**2 / modes.loo_precision, -1, where=is_used, keepdims=True)
    # The cube root of a mean of squares is nearly normal (Wilson and Hilferty, 1931).
    root, variance = jnp.cbrt(squares), 2 / (9 * is_used.sum(axis=-1, keepdims=True))
    scale = jnp.nanmedian(root / (1 - variance)).clip(1)
    return is_used & (root < scale * (1 - variance + ODD_YEAR_SCORE * variance**0.5))


def dispersion_of(modes: Mode, data: AgeGroups) -> Array:
    """From the modes of some series under the usual variances."""
    is_used = (modes.rows.curvature >= LEAST_EXPECTED) & (modes.loo_precision > 0)
    if data.hidden is not None:
        is_used &= data.hidden.below == 0
    is_used = _in_ordinary_years(modes, is_used)
    by_row = modes.rows.curvature, modes.score, modes.loo_precision
    expected, score, loo_precision = (jnp.where(is_used, x, 1.0).ravel() for x in by_row)
    is_used, squares = is_used.ravel(), (score / loo_precision) ** 2 * expected
    regressors = jnp.column_stack([jnp.ones_like(expected), (expected / loo_precision - 1).clip(0)])
    pearson = jnp.mean(squares / regressors.sum(axis=1), where=is_used)

    def reweighted(fitted: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        scaled = regressors * (is_used / fitted)[:, None]
        ratios = (squares / fitted).clip(max=LARGEST_SQUARE)
        inverse = jnp.linalg.pinv(scaled.T @ scaled, hermitian=True)
        estimate = inverse @ (ratios @ scaled)
        # Whole steps can swing between a high and a low estimate for ever.
        fitted = (fitted + regressors @ estimate.clip(jnp.array([0.5, 0.0]))) / 2
        # Where the multiple would be negative it is zero, and the dispersion is the plain mean.
        dispersion = jnp.where(estimate[1] > 0, estimate[0], (ratios * fitted).mean(where=is_used))
        return fitted, (dispersion, jnp.sqrt(inverse[0, 0] * ratios.var(where=is_used)))

    start = regressors.sum(axis=1) * pearson.clip(1)
    dispersion, error = (x[-1] for x in lax.scan(reweighted, start, length=REWEIGHTINGS)[1])
    is_clear = (dispersion > LEAST_DISPERSION) & (is_used.sum() >= FEWEST_ROWS)
    is_clear &= jnp.log(dispersion) > LEAST_SCORE * error / dispersion
    # Pearson's statistic is far more precise, but rough rates raise it too.
    return jnp.where(is_clear, pearson.clip(dispersion, dispersion + LEAST_SCORE * error), 1.0)


def deflated(data: AgeGroups, dispersion: Any) -> AgeGroups:
    """The quasi-Poisson likelihood: the same rates from fewer births. Hidden counts stay."""
    factor = 1 / dispersion
    if data.hidden is not None:
        factor = namespace(data.births).where(data.hidden.below, 1, factor)
    return data._replace(births=data.births * factor, exposure=data.exposure * factor)
