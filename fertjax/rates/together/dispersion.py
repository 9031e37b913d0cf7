"""Learn how many times more the births vary than Poisson counts do, as when they come in clumps.

A row's residual r from all other rows' prediction has the variance dispersion / expected + v, where
v is that of the rate itself. So r^2 times the expected births is the dispersion, plus a multiple of
v times the expected births, and a regression tells the two apart. Rates that are merely rough
raise the multiple, and leave the dispersion at 1.
"""

import numpy as np

from fertjax.latent.counts import AgeGroups
from fertjax.rates.together.sampling import Centre

FEWEST_ROWS, LEAST_EXPECTED = 40, 1.0
LEAST_DISPERSION, LEAST_SCORE = 1.2, 2.0
"""An estimate counts only above the first, and so many standard errors above 1 in logs."""
LARGEST_SQUARE = 16.0
"""Of a standardised residual. Outliers have their own variances, and must not widen all rows."""
REWEIGHTINGS = 8


def dispersion_of(centres: Centre, data: AgeGroups) -> float:
    """From the fits of some series under the usual variances."""
    expected = centres.rows.curvature
    is_used = (expected >= LEAST_EXPECTED) & (centres.stiffness > 0)
    if data.hidden is not None:
        is_used &= data.hidden.below == 0
    if is_used.sum() < FEWEST_ROWS:
        return 1.0
    expected, pull, stiffness = (
        own[is_used] for own in (expected, centres.pull, centres.stiffness)
    )
    squares = (pull / stiffness) ** 2 * expected
    terms = np.column_stack([np.ones_like(expected), (expected / stiffness - 1).clip(0)])
    fitted = terms.sum(axis=1) * max(1.0, np.mean(squares / terms.sum(axis=1)))
    for _ in range(REWEIGHTINGS):
        scaled, ratios = terms / fitted[:, None], (squares / fitted).clip(max=LARGEST_SQUARE)
        inverse = np.linalg.pinv(scaled.T @ scaled)
        estimate = inverse @ scaled.T @ ratios
        fitted = terms @ estimate.clip([0.5, 0.0])
    # Where the multiple would be negative it is zero, and the dispersion is the plain mean.
    dispersion = estimate[0] if estimate[1] > 0 else np.mean(ratios * fitted)
    error = np.sqrt(inverse[0, 0] * np.var(ratios))
    if dispersion <= LEAST_DISPERSION or np.log(dispersion) <= LEAST_SCORE * error / dispersion:
        return 1.0
    # Pearson's statistic is far more precise, but rough rates raise it too.
    pearson = np.mean(squares / terms.sum(axis=1))
    return float(np.clip(pearson, dispersion, dispersion + LEAST_SCORE * error))


def deflated(data: AgeGroups, dispersion: float) -> AgeGroups:
    """The quasi-Poisson likelihood: the same rates from fewer births. Hidden counts stay."""
    factor = (
        1 / dispersion if data.hidden is None else np.where(data.hidden.below, 1, 1 / dispersion)
    )
    return data._replace(births=data.births * factor, exposure=data.exposure * factor)
