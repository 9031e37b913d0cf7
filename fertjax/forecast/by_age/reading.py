"""The user's schedules by year, and the bundled ones."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from numbers import Number
from typing import Any

import numpy as np

from fertjax.compute.batching import concatenate
from fertjax.datasets import path_of
from fertjax.errors import InputError
from fertjax.forecast.by_age.births import women
from fertjax.forecast.by_age.births.women import Women, WomenCounts
from fertjax.forecast.by_age.surfaces import AGE_COUNT, FIRST_AGE, Yearly, single_ages
from fertjax.inputs.api import schedules_of
from fertjax.inputs.validation import doubt_births_outside, keep_ages, to_rates
from fertjax.reading.content import to_middle
from fertjax.reading.gate.admission import checked_reading
from fertjax.reading.layouts.series import AT_MIDDLE, first_of_series, schedules_by_year
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Holds, Populations
from fertjax.reading.sources import read_cells
from fertjax.reading.spans import per_year, series_of


def read_yearly(
    data: Source, reading: Reading, ages: Sequence[float] | None, exposure: Any
) -> tuple[Yearly, Populations, WomenCounts | None]:
    """Also the schedules as they were read; and their counts, if they have real women."""
    read = partial(schedules_by_year, read=partial(schedules_of, exposure=exposure))
    # The job warns of the doubts later, by series.
    found = checked_reading(read_cells(data, reading), reading, read)
    year = found.year_key
    found = keep_ages(found, ages)
    is_empty, in_rows = np.zeros(len(found.keys), bool), None
    if "births" in found.rows:
        if not found.is_effective:
            in_a_year = per_year(found, ["births", "exposure"])
            in_rows = in_a_year.sums(in_a_year.rows["births"]), women.by_age(in_a_year)
            found = replace(found, notes=in_a_year.notes)
        is_empty = found.sums(found.rows["exposure"].abs() + found.rows["births"].abs()) == 0
        is_empty[list(found.problems)] = False
    found = to_rates(found, exposure if isinstance(exposure, Number) else None)  # type: ignore[arg-type]
    found = doubt_births_outside(found, FIRST_AGE, FIRST_AGE + AGE_COUNT)
    years, widths, owner, keys = series_of(found.dated_keys, year)
    years = years + to_middle(widths)
    found = found.with_notes(*[AT_MIDDLE] * bool(to_middle(widths).any()))
    # A year without women or births has no data, and spoils none of the others.
    found = replace(
        found,
        problems=({index: text for index, text in found.problems.items() if not is_empty[index]}),
    )
    series = Populations(
        keys, found.rows[:0], found.source, [f"{len(keys):,} series", *found.notes]
    )
    sizes = found.women_of_series(owner, len(keys))
    series = replace(series, sizes=sizes, holds=Holds.SERIES, context=found.context)
    undated = np.flatnonzero(np.isnan(years)).tolist()
    found = found.with_problems(
        {i: f"{found.keys[year].iloc[i]!r} is not a year." for i in undated}
    )
    years = np.floor(np.nan_to_num(years)).astype(int)
    _, first = np.unique(owner * 10_000 + years, return_index=True)
    repeats = np.setdiff1d(np.arange(len(years)), first).tolist()
    found = found.with_problems(
        dict.fromkeys(repeats, "The year is repeated: keep one schedule for it.")
    )
    latest_first = dict(sorted(found.doubts.items(), key=lambda item: -years[item[0]]))
    series = series.with_doubts(first_of_series(latest_first, owner, years))
    reached = np.bincount(found.owner, found.rows["age"] % 1, len(years)) > 0
    yearly = Yearly(series, found, owner, years, *single_ages(found), reached, found.problems)
    if in_rows is None:
        return yearly, found, None
    births, known = (
        np.where(found.sums() > 0, in_rows[0], np.nan),
        [Women(owner, years, *in_rows[1])],
    )
    if (others := found.other_women) and (key := women.year_key(others)):
        with suppress(InputError):  # The rows' own women are enough.
            known.append(women.of_series(others, key, series)[0])
    return yearly, found, WomenCounts(concatenate(known), births, owner, years)


@cache
def world() -> Yearly:
    return read_yearly(path_of("wpp2022"), Reading(), None, None)[0]
