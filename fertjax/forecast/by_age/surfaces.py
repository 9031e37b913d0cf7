"""Schedules by year to one surface of single ages and years for each population.

Groups are split by a spline and not by the prior of `rates`, which was learnt from years that a
back-test must not see.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from fertjax.forecast.evidence import aggregates
from fertjax.inputs.splitting import split_groups
from fertjax.reading.populations import Populations
from fertjax.wording import cause_of, with_cause

FIRST_AGE, AGE_COUNT = 10, 45
AGES = np.arange(FIRST_AGE, FIRST_AGE + AGE_COUNT)
CORE = (AGES >= 20) & (AGES < 40)
FEWEST_YEARS = 3
NO_BIRTHS = "No births in the last year: there is no schedule to carry on."
FADING = 0.6
"""Beyond the observed ages, each rate is this share of its neighbour. They are never reported."""

BySchedule = Float[np.ndarray, "schedules ages"]


class Surfaces(NamedTuple):
    population: Int[np.ndarray, " series"]
    label: Shaped[np.ndarray, " series"]
    problem: Shaped[np.ndarray, " series"]
    rate: Float[np.ndarray, "series years ages"]
    """From `first_year`. Gaps are bridged, and the first and last schedules go on unchanged."""
    women: Float[np.ndarray, "series years ages"]
    """Bridged over the years too; NaN if the table does not give them."""
    seen: Bool[np.ndarray, "series years ages"]
    group: Int[np.ndarray, "series ages"]
    """The reported age group of each age, from 0; -1 outside them."""
    reached: Bool[np.ndarray, " series"]
    first_year: Int[np.ndarray, " series"]
    length: Int[np.ndarray, " series"]
    is_aggregate: Bool[np.ndarray, " series"]

    @property
    def last_year(self) -> Int[np.ndarray, " series"]:
        return self.first_year + self.length - 1


def bridged(values: np.ndarray) -> np.ndarray:
    """NaN along the last axis replaced by straight lines, and by the nearest value at the ends."""
    places, known = np.arange(values.shape[-1]), ~np.isnan(values)
    before = np.maximum.accumulate(np.where(known, places, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, places, len(places))[..., ::-1], axis=-1)[
        ..., ::-1
    ]
    before, after = (
        np.where(before < 0, after, before),
        np.where(after == len(places), before, after),
    )
    low, high = (
        np.take_along_axis(values, at.clip(0, len(places) - 1), -1) for at in (before, after)
    )
    return low + (high - low) * (places - before) / np.maximum(after - before, 1)


def single_ages(
    found: Populations,
) -> tuple[BySchedule, BySchedule, Bool[np.ndarray, "schedules edges"]]:
    """The rates and the women, NaN where not observed; and where each schedule's groups meet."""
    rows, count = found.rows[~np.isin(found.owner, list(found.problems))], len(found.keys)
    age, width, owner = (rows[name].to_numpy() for name in ("age", "age_width", "population"))
    start, end = (
        np.ceil(edge).astype(int).clip(FIRST_AGE, AGES[-1] + 1) - FIRST_AGE
        for edge in (age, age + width)
    )
    inside = end > start
    owner = owner[inside]
    start = start[inside]
    end = end[inside]
    rate = (rows["rate"].to_numpy() * width)[inside]
    is_edge, by_start = np.zeros((count, AGE_COUNT + 1), bool), np.full((count, AGE_COUNT), np.nan)
    is_edge[owner, start] = is_edge[owner, end] = True
    by_start[owner, start] = rate / (end - start)
    singles, women, women_by_start = np.full((3, count, AGE_COUNT), np.nan)
    women_by_start[owner, start] = (rows["women"].to_numpy() / width)[inside]
    kinds = is_edge @ (1 << np.arange(AGE_COUNT + 1))
    for kind in np.unique(kinds[kinds > 0]):
        alike = np.flatnonzero(kinds == kind)
        edges = np.flatnonzero(is_edge[alike[0]])
        groups = by_start[alike][:, edges[:-1]]
        gaps = np.repeat(0 * groups, np.diff(edges), axis=1)
        singles[alike, edges[0] : edges[-1]] = split_groups(edges, bridged(groups)) + gaps
        starts = np.repeat(edges[:-1], np.diff(edges))
        women[alike, edges[0] : edges[-1]] = women_by_start[alike][:, starts]
    return singles, women, is_edge


def filled(rate: np.ndarray) -> np.ndarray:
    rate = bridged(rate.swapaxes(1, 2)).swapaxes(1, 2)
    known, ages = ~np.isnan(rate[:, :1]), np.arange(AGE_COUNT)
    first, last = known.argmax(axis=2), AGE_COUNT - 1 - known[..., ::-1].argmax(axis=2)
    beyond = np.maximum(first[..., None] - ages, ages - last[..., None]).clip(0)
    return np.nan_to_num(bridged(rate) * FADING**beyond)


class Yearly(NamedTuple):
    """Schedules, each with its series and year."""

    series: Populations
    """Without rows."""
    schedules: Populations
    """As they were read."""
    owner: Int[np.ndarray, " schedules"]
    year: Int[np.ndarray, " schedules"]
    rate: Float[np.ndarray, "schedules ages"]
    women: Float[np.ndarray, "schedules ages"]
    is_edge: Bool[np.ndarray, "schedules edges"]
    reached: Bool[np.ndarray, " schedules"]
    faults: Mapping[int, str]
    """Of single schedules."""

    def until(self, origin: int | None, needs_births: bool = True) -> Surfaces:
        """As known in that year: later schedules have no effect at all."""
        count = len(self.series.keys)
        is_known = self.year <= (self.year.max() if origin is None else origin)
        # A year with under half of the main ages counts as missing.
        used = np.flatnonzero(is_known & (np.isnan(self.rate[:, CORE]).mean(axis=1) <= 0.5))
        owner, year = self.owner[used], self.year[used]
        first, last = np.full(count, 9999), np.zeros(count, int)
        np.minimum.at(first, owner, year)
        np.maximum.at(last, owner, year)
        length = np.maximum(last - first + 1, 0)
        rate, women = np.full((2, count, max(1, length.max()), AGE_COUNT), np.nan)
        rate[owner, year - first[owner]] = self.rate[used]
        if not np.isnan(self.women[used]).all():
            women[owner, year - first[owner]] = self.women[used]
            women = bridged(women.swapaxes(1, 2)).swapaxes(1, 2)

        # The ages to report are those of the latest among the fullest schedules of ten years.
        fullness = (~np.isnan(self.rate[used])).sum(axis=1) * (year > last[owner] - 10)
        model = np.zeros(count, int)
        order = np.lexsort((year, fullness))
        model[owner[order]] = used[order]
        edges = np.cumsum(self.is_edge[model], axis=1)
        group = np.where(edges[:, :-1] < edges[:, -1:], edges[:, :-1] - 1, -1)

        problem, years = np.full(count, "", object), np.bincount(owner, minlength=count)
        for index in np.flatnonzero(years < FEWEST_YEARS).tolist():
            problem[index] = with_cause(
                "too few years",
                f"Too few years: {years[index]} with rates at most ages from 20 to 39, and a "
                f"forecast needs {FEWEST_YEARS}.",
            )
        complete = filled(rate)
        problem[(problem == "") & ~complete[:, -1].any(axis=1) & needs_births] = NO_BIRTHS
        for index, fault in self.faults.items():
            if is_known[index]:
                problem[self.owner[index]] = with_cause(
                    cause_of(fault), f"In {self.year[index]}: {fault}"
                )
        named = (np.arange(count), self.series.labels, problem)
        ages = ~np.isnan(rate), group, self.reached[model]
        return Surfaces(*named, complete, women, *ages, first, length, aggregates(self.series.keys))
