"""The women of the years ahead, as far as they can be known; or why they cannot be."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.errors import InputError
from fertjax.forecast.by_age.births import ageing
from fertjax.forecast.by_age.births.counts import Mothers
from fertjax.forecast.by_age.births.women import (
    END_AGE,
    Projection,
    Women,
    WomenCounts,
    at_single_ages,
    is_by_single_ages,
)
from fertjax.forecast.by_age.outcomes import FIRST_BIRTHS, groups_of
from fertjax.forecast.by_age.surfaces import AGES, FIRST_AGE, Surfaces, bridged
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.reading.gate.changes import is_far_above
from fertjax.reading.labels import describe
from fertjax.reading.populations import Populations
from fertjax.wording import option_name, option_value

CHECK_THE_WOMEN = "Check that the future women are of the same place and unit, and are women alone."
LARGEST_JUMP, CELL_JUMP, RECENT_STEPS = 1.25, 3.0, 2
"""From one year to the next: in all the women, and in those of one age."""


def no_women() -> str:
    return (
        "Births need the numbers of women, and this table has none: forecast from births and "
        f"women, or give a projection of the women with {option_name('future_women')}."
    )


class Outlook(NamedTuple):
    mothers: Mothers
    """For the years that can be known, up to the horizon."""
    correlation: float
    limit: str
    """Why the births cannot reach the horizon; empty if they can."""
    doubts: dict[int, str]
    are_given: bool
    """Whether none of the women had to be aged forward."""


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
    projection: Projection,
    is_missing: np.ndarray,
    is_wanted: np.ndarray,
    surfaces: Surfaces,
    series: Populations,
) -> int:
    """The number of years that it covers, of those in `is_missing`: series by years by ages."""
    is_empty = (is_missing == is_wanted).all(axis=2)
    is_used = surfaces.problem == ""
    years = max(1, len(np.trim_zeros(~is_empty[is_used].all(axis=0), "b")))
    for index, time in np.argwhere(is_missing[:, :years].any(axis=2) & is_used[:, None])[:1]:
        name, year = describe(series.keys, index), surfaces.last_year[index] + 1 + time
        whose, ages = f" of {name}" * bool(name), AGES[is_missing[index, time]]
        if index not in projection.women.series:
            gap = (
                f"has no women{whose}: add them, with the same labels, or leave it out with "
                f"{option_name('where')}"
            )
        elif is_empty[index, time]:
            gap = f"has no women{whose} in {year}: give every year from {year - time} on"
        else:
            gap = (
                f"lacks women{whose} in {year}, from age {ages[0]} to {ages[-1]}: add them, in "
                f"groups that are not open, or leave those ages out with {option_name('ages')}"
            )
        raise InputError(f"{projection.source} {gap}.")
    return years


def _jumps(
    number: Float[np.ndarray, "series years ages"],
    start: Int[np.ndarray, "series years ages"],
    first_year: Int[np.ndarray, " series"],
    is_shown: Bool[np.ndarray, "series ages"],
) -> dict[int, str]:
    """The first change that women do not make, in the last observed years or in those ahead."""
    earlier, later, doubts = number[:, :-1], number[:, 1:], {}
    is_known = ~np.isnan(earlier + later)
    is_mother = is_known & np.pad(is_shown, ((0, 0), (FIRST_AGE, 0)))[:, None]
    before, after = (women.sum(axis=2, where=is_mother) for women in (earlier, later))
    is_jump = np.abs(np.log((after + 10) / (before + 10))) > np.log(LARGEST_JUMP)
    is_jump[:, :RECENT_STEPS] = False  # A place can get new borders, and its births then follow.
    is_odd = is_far_above(np.maximum(earlier, later), np.minimum(earlier, later), CELL_JUMP)
    is_odd &= (is_odd.sum(axis=2) < is_known.sum(axis=2) / 2)[..., None]
    for index in np.flatnonzero(is_jump.any(axis=1) | is_odd.any(axis=(1, 2))).tolist():
        time = int(np.argmax(is_jump[index] | is_odd[index].any(axis=1)))
        cell, year = (index, time), first_year[index] + time
        whose, sizes, cure = "women", (before[cell], after[cell]), CHECK_THE_WOMEN
        if is_odd[cell].any():
            age = int(is_odd[cell].argmax())
            starts = start[index, time : time + 2]
            group = np.flatnonzero((starts == starts[:, [age]]).any(axis=0))
            whose = f"women aged {group[0]}" + f" to {group[-1]}" * (len(group) > 1)
            sizes, cure = (earlier[cell][group].sum(), later[cell][group].sum()), "Check that cell."
        doubts[index] = (
            f"Its {whose} go from {sizes[0]:,.0f} in {year} to {sizes[1]:,.0f} in {year + 1}, and "
            f"its births follow. {cure}"
        )
    return doubts


def _doubts(
    counts: WomenCounts | None, future: Women | None, surfaces: Surfaces, years: int
) -> dict[int, str]:
    steps = np.arange(-RECENT_STEPS, years + 1)
    shape = len(surfaces.length), len(steps), END_AGE
    number, start = np.full(shape, np.nan), np.full(shape, -1, np.int8)
    for women, chosen in ((counts and counts.women, steps <= 0), (future, steps > 0)):
        if women:
            number[:, chosen], start[:, chosen] = women.around(surfaces.last_year, steps[chosen])
    if counts:  # In the table of births, a year without women has no data.
        has_none = np.nansum(number, axis=2) == 0
        number[has_none & ((steps <= 0) | (future is counts.women))] = np.nan
    return _jumps(number, start, surfaces.last_year + steps[0], surfaces.group >= 0)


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
    until: int | None,
    sees_future: bool,
) -> Outlook | None:
    """None without any women. A back-test does not see the table's later women."""
    if not (counts or projection) or (surfaces.problem != "").all():
        return None
    (past, is_single), is_shown = _past(counts, surfaces, wholes), surfaces.group >= 0
    given = np.full((len(is_shown), horizon, END_AGE), np.nan)
    if source := projection or (counts if sees_future else None):
        given = at_single_ages(*source.women.around(surfaces.last_year, np.arange(1, horizon + 1)))
    wanted = until - surfaces.last_year if until else np.full(len(given), horizon)
    is_wanted = (np.arange(horizon) < wanted[:, None])[:, :, None] & is_shown[:, None]
    is_missing = np.isnan(given[..., FIRST_AGE:]) & is_wanted
    if projection:
        years = _check_gaps(projection, is_missing, is_wanted, surfaces, series)
        limit = f"{projection.source} ends {years} years ahead"
    else:
        given[np.nansum(given, axis=2) == 0] = np.nan
        is_whole = ~is_missing[surfaces.problem == ""].any(axis=(0, 2))
        years = max(FIRST_BIRTHS, int(np.logical_and.accumulate(is_whole).sum()))
        limit = f"Beyond {years} years ahead, some of the mothers are not yet born"
    last_year = int(surfaces.last_year[surfaces.problem == ""].max())
    shorter = option_value(until=last_year + years) if until else option_value(horizon=years)
    limit += (
        f", so the births can go as far as {last_year + years}. Set {shorter}, or give a longer "
        f"projection of the women with {option_name('future_women')}."
    )
    women = ageing.aged(past, given[:, :years])
    schedule = np.pad(surfaces.rate[:, -1] * is_shown, ((0, 0), (FIRST_AGE, 0)))
    error, correlation = ageing.errors_of(past, schedule)
    last_women, last_births = past.women[:, -1:], np.full(len(women), np.nan)
    if counts:
        last_births = counts.births_around(surfaces.last_year, np.array([0]))[:, 0]
    elif projection:
        last_women = at_single_ages(*projection.women.around(surfaces.last_year, np.array([0])))
        last_women[(np.isnan(last_women[..., FIRST_AGE:]) & is_shown[:, None]).any(axis=2)] = 0
    women = _as_the_rates_weigh(np.hstack([last_women, women]), surfaces, is_single)
    mothers = Mothers(women[:, 1:], error, women[:, 0], last_births)
    doubts = _doubts(counts, source.women if source else None, surfaces, years)
    are_given = not is_missing[surfaces.problem == "", :years].any()
    if years < wanted[surfaces.problem == ""].min():
        return Outlook(mothers, correlation, limit, doubts, are_given)
    early = {
        index: f"It ends early, so its births stop in {surfaces.last_year[index] + years}."
        for index in np.flatnonzero(wanted > years).tolist()
    }
    return Outlook(mothers, correlation, "", early | doubts, are_given)
