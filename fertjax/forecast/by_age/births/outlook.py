"""The women of the years ahead, as far as they can be known; or why they cannot be."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from fertjax.compute.batching import take
from fertjax.errors import InputError
from fertjax.forecast.by_age.births import ageing
from fertjax.forecast.by_age.births.counts import Mothers
from fertjax.forecast.by_age.births.women import (
    END_AGE,
    Projection,
    WomenCounts,
    at_single_ages,
    is_by_single_ages,
)
from fertjax.forecast.by_age.outcomes import FIRST_BIRTHS, groups_of
from fertjax.forecast.by_age.surfaces import AGES, FIRST_AGE, Surfaces, bridged
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.reading.labels import describe
from fertjax.reading.populations import Populations

NO_WOMEN = (
    "Births need the numbers of women, and this table has none: forecast from births and women, or "
    "give a projection of the women with future_women."
)
LARGEST_JUMP = 1.25
"""From the last year's women to a projection's first."""


class Outlook(NamedTuple):
    mothers: Mothers
    """For the years that can be known, up to the horizon."""
    correlation: float
    limit: str
    """Why the births cannot reach the horizon; empty if they can."""
    doubts: dict[int, str]


def _past(
    counts: WomenCounts | None, surfaces: Surfaces, wholes: Wholes
) -> tuple[ageing.Past, np.ndarray]:
    """Also which series have their last women by single ages."""
    size, steps = len(surfaces.length), np.arange(1 - ageing.PAST_YEARS, 1)
    births = np.zeros((size, 2 * ageing.PAST_YEARS))
    women, is_single = np.full((size, len(steps), END_AGE), np.nan), np.zeros(size, bool)
    if counts:
        count, start = counts.women.around(surfaces.last_year, steps)
        women, is_single = at_single_ages(count, start), is_by_single_ages(start[:, -1])
        women[np.nansum(women, axis=2) == 0] = np.nan
        # A gap in the years is bridged, but no woman is made up for the years before the first.
        has_begun = np.maximum.accumulate(~np.isnan(women), axis=1)
        women = np.where(has_begun, bridged(women.swapaxes(1, 2)).swapaxes(1, 2), np.nan)
        is_above_first = np.maximum.accumulate(~np.isnan(women[:, -1]), axis=1)
        women[:, -1] = np.where(is_above_first, bridged(women[:, -1]), np.nan)
        longer = np.arange(1 - births.shape[1], 1)
        births = np.nan_to_num(bridged(counts.births_around(surfaces.last_year, longer)))
    alone = wholes.whole.max() + 1 + np.arange(size)
    return ageing.Past(women, births, np.where(wholes.whole < 0, alone, wholes.whole)), is_single


def _check_gaps(
    projection: Projection, is_missing: np.ndarray, surfaces: Surfaces, series: Populations
) -> int:
    """The number of years that it covers, of those in `is_missing`: series by years by ages."""
    is_empty = (is_missing == (surfaces.group >= 0)[:, None]).all(axis=2)
    is_used = surfaces.problem == ""
    years = max(1, len(np.trim_zeros(~is_empty[is_used].all(axis=0), "b")))
    for index, time in np.argwhere(is_missing[:, :years].any(axis=2) & is_used[:, None])[:1]:
        name, year = describe(series.keys, index), surfaces.last_year[index] + 1 + time
        whose, ages = f" of {name}" * bool(name), AGES[is_missing[index, time]]
        if index not in projection.women.series:
            gap = f"has no women{whose}: add them, with the same labels, or leave it out with where"
        elif is_empty[index, time]:
            gap = f"has no women{whose} in {year}: give every year from {year - time} on"
        else:
            gap = (
                f"lacks women{whose} in {year}, from age {ages[0]} to {ages[-1]}: add them, in "
                "groups that are not open, or leave those ages out with ages"
            )
        raise InputError(f"{projection.source} {gap}.")
    return years


def _jumps(past: ageing.Past, given: np.ndarray, is_shown: Bool[np.ndarray, "series ages"]) -> dict:
    last, first = (
        own[:, FIRST_AGE:].sum(axis=1, where=is_shown) for own in (past.women[:, -1], given)
    )
    is_odd = np.abs(np.log((first + 10) / (last + 10))) > np.log(LARGEST_JUMP)
    return {
        index: f"Its women go from {last[index]:,.0f} in the last year to {first[index]:,.0f} in "
        "the next, and its births follow. Check that the future women are of the same place and "
        "unit, and are women alone."
        for index in np.flatnonzero(is_odd).tolist()
    }


def _as_the_rates_weigh(women: np.ndarray, surfaces: Surfaces, is_single: np.ndarray) -> np.ndarray:
    """Births over a group's women already allow for its ages, so its women then count alike."""
    women = np.nan_to_num(women[..., FIRST_AGE:]) * (surfaces.group >= 0)[:, None]
    for row in np.flatnonzero(~is_single & (surfaces.problem == "")):
        average = groups_of(take(surfaces, row))[0]
        women[row] = women[row] @ average.T @ (average > 0)
    return women.astype(np.float32)


def outlook_of(
    counts: WomenCounts | None,
    projection: Projection | None,
    surfaces: Surfaces,
    wholes: Wholes,
    series: Populations,
    horizon: int,
    sees_future: bool,
) -> Outlook | None:
    """None without any women. A back-test does not see the table's later women."""
    if not (counts or projection) or (surfaces.problem != "").all():
        return None
    (past, is_single), is_shown = _past(counts, surfaces, wholes), surfaces.group >= 0
    given = np.full((len(is_shown), horizon, END_AGE), np.nan)
    if source := projection or (counts if sees_future else None):
        given = at_single_ages(*source.women.around(surfaces.last_year, np.arange(1, horizon + 1)))
    is_missing = np.isnan(given[..., FIRST_AGE:]) & is_shown[:, None]
    if projection:
        years = _check_gaps(projection, is_missing, surfaces, series)
        limit = f"{projection.source} ends {years} years ahead"
    else:
        given[np.nansum(given, axis=2) == 0] = np.nan
        is_whole = ~is_missing[surfaces.problem == ""].any(axis=(0, 2))
        years = max(FIRST_BIRTHS, int(np.logical_and.accumulate(is_whole).sum()))
        limit = f"Beyond {years} years ahead, some of the mothers are not yet born"
    last_year = surfaces.last_year[surfaces.problem == ""].max()
    limit += (
        f", so the births can go as far as {last_year + years}. Set horizon={years}, or give a "
        "longer projection of the women with future_women."
    )
    women = ageing.aged(past, given[:, :years])
    schedule = np.pad(surfaces.rate[:, -1] * is_shown, ((0, 0), (FIRST_AGE, 0)))
    error, correlation = ageing.errors_of(past, schedule)
    mothers = Mothers(_as_the_rates_weigh(women, surfaces, is_single), error)
    return Outlook(
        mothers, correlation, limit * (years < horizon), _jumps(past, given[:, 0], is_shown)
    )
