"""Reasons to doubt a fitted age-period-cohort model's intervals."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import chdtrc, expit

from fertjax.apc.effects import CoefficientPosterior
from fertjax.apc.formula import FACTOR_NAMES, Term
from fertjax.wording import option_value, with_cause

LEAST_VARIANCE = 5.0
"""Of a count that is near enough to normal for Pearson's test."""
MOST_DISPERSION, SIGNIFICANCE = 1.5, 0.001


def _pearson(
    cells: pd.DataFrame, matrix: Float[np.ndarray, "cells columns"], posterior: CoefficientPosterior
) -> tuple[float, float]:
    """Pearson's statistic and its degrees of freedom. Small cells are summed by age and period."""
    chance, trials = expit(matrix @ posterior.centre), cells["trials"].to_numpy()
    variance = trials * chance * (1 - chance)
    parts = np.column_stack([cells["yes"] - trials * chance, variance, variance[:, None] * matrix])
    large_cell = np.where(variance >= LEAST_VARIANCE, np.arange(len(cells)), -1)
    sums = pd.DataFrame(parts).groupby([cells["age"], cells["period"], large_cell]).sum().to_numpy()
    sums = sums[sums[:, 1] >= LEAST_VARIANCE]
    leverage = posterior.of(sums[:, 2:])["se"] ** 2 / sums[:, 1] if len(sums) else np.zeros(0)
    return (sums[:, 0] ** 2 / sums[:, 1]).sum(), (1 - leverage).sum()


def overdispersion(
    cells: pd.DataFrame, matrix: Float[np.ndarray, "cells columns"], posterior: CoefficientPosterior
) -> str:
    statistic, degrees = _pearson(cells, matrix, posterior)
    degrees = max(degrees, 1.0)
    if statistic < MOST_DISPERSION * degrees or chdtrc(degrees, statistic) > SIGNIFICANCE:
        return ""
    dispersion = statistic / degrees
    return with_cause(
        "overdispersion",
        f"The counts are overdispersed: they vary {dispersion:,.1f} times as much around the fit "
        f"as binomial counts would, so the intervals are about {dispersion**0.5:,.1f} times too "
        "narrow, and ABIC favours large models. Add the factor or covariate that is missing, or "
        f"divide the outcome's counts and the trials by {dispersion:,.1f}.",
    )


def zero_variances(terms: list[Term], variances: Float[np.ndarray, " terms"]) -> str:
    names = [
        FACTOR_NAMES[letter] + (f" by {covariate}" if covariate else "")
        for (letter, covariate), variance in zip(terms, variances, strict=True)
        if variance == 0
    ]
    if not names:
        return ""
    return (
        f"ABIC puts the variance of the {' and '.join(names)} effects at zero, so they are 0 with "
        "the interval [0, 0]. That is no certainty, only a lack of evidence for them: "
        f"{option_value(sampler='hamiltonian')} gives intervals that allow for the unknown "
        "variance."
    )
