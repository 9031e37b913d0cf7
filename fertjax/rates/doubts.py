"""Reasons to doubt an estimate whose chains converged."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtri, pdtr

from fertjax.engine.verdict import Verdicts
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.prior import AGES
from fertjax.reading.layouts.hidden import too_small
from fertjax.wording import option_name

FEWEST_BIRTHS = 5
MOST_UNOBSERVED = 0.25
"""The share of the TFR that may lie at ages without data."""
UNUSUAL_CHANCE = 1e-8
"""Real schedules have heavier tails than the prior's normals, so the limit lies far out."""
LEAST_HEAPING, LEAST_EXPLAINED = 0.05, 0.8
LEAST_HIDDEN_CHANCE = 0.002
"""The chance of a count under its limit, at the estimated rate."""


def note_little_data(
    verdicts: Verdicts,
    births: Float[np.ndarray, " populations"],
    is_unobserved: Bool[np.ndarray, "*populations ages"],
    estimate: Float[np.ndarray, "populations ages"],
    cure: str,
) -> None:
    unobserved = estimate.sum(axis=1, where=is_unobserved) / estimate.sum(axis=1)
    for row in np.flatnonzero((births < FEWEST_BIRTHS) | (unobserved > MOST_UNOBSERVED)):
        if births[row] < FEWEST_BIRTHS:
            cause = f"With {births[row]:.0f} birth(s), the prior supplies most of this estimate"
        else:
            part = "most" if unobserved[row] > 0.5 else "much"
            cause = (
                f"{unobserved[row]:.0%} of the TFR lies at ages that were not observed, so the "
                f"prior supplies {part} of this estimate"
            )
        verdicts.doubt(row, f"{cause}: {cure}.", cause="little data")


def _note_large_hidden_counts(
    verdicts: Verdicts,
    cases: ScheduleGrid,
    estimate: Float[np.ndarray, "populations ages"],
    is_unusual: Bool[np.ndarray, " populations"],
) -> Bool[np.ndarray, " populations"]:
    """A cell that was taken for a small count, where the other ages call for many births."""
    is_doubted = np.zeros(len(estimate), bool)
    for row, age in zip(*np.nonzero(cases.opens_row & (cases.hidden.below > 0)), strict=True):
        below, women = int(cases.hidden.below[row, age]), cases.exposure[row, age]
        expected = women * estimate[row, cases.start[row] == age].mean()
        is_large = pdtr(below - 1, expected) < LEAST_HIDDEN_CHANCE
        if (is_large or (is_unusual[row] and expected > below)) and not is_doubted[row]:
            is_doubted[row] = True
            verdicts.doubt(row, too_small(AGES[age], below, women), cause="large hidden count")
    return is_doubted


def note_unexplained(
    verdicts: Verdicts, cases: ScheduleGrid, estimate: Any, misfit: Any, rows: Any
) -> None:
    """Warn of data that no learnt component explains. `misfit` is that of so many `rows`."""
    _, heaping, explained = cases.roughness
    is_heaped = (heaping > LEAST_HEAPING) & (explained > LEAST_EXPLAINED)
    for row in np.flatnonzero(is_heaped):
        verdicts.doubt(
            row,
            f"Rates at ages that end in 0 or 5 are {heaping[row]:.0%} above their neighbours, as "
            "with age heaping: add the ages up into five-year groups, and estimate from those.",
            cause="age heaping",
        )
    is_unusual = ~(misfit <= chdtri(rows, UNUSUAL_CHANCE))
    is_explained = is_heaped | _note_large_hidden_counts(verdicts, cases, estimate, is_unusual)
    for row in np.flatnonzero(is_unusual & ~is_explained):
        verdicts.doubt(
            row,
            "This schedule is unlike those that the prior was learnt from, so its intervals may "
            "not hold. For men, birth orders or other kinds of rate, give "
            f"{option_name('reference')} a table of such schedules. If ages are misreported, "
            "estimate from five-year groups.",
        )
