"""Tables of women to numbers by series, year and single age, from age 0."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.errors import InputError
from fertjax.forecast.by_age.surfaces import AGES, bridged
from fertjax.inputs.splitting import split_groups
from fertjax.reading.content import to_middle
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.intervals import WIDEST_GROUP
from fertjax.reading.layouts.joining import only_women, partners_of
from fertjax.reading.layouts.schedules import tidy_women
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Populations
from fertjax.reading.sources import read_table
from fertjax.reading.spans import per_year, series_of
from fertjax.results.keys import years_in

END_AGE = int(AGES[-1]) + 1


class Women(NamedTuple):
    series: Int[np.ndarray, " rows"]
    year: Int[np.ndarray, " rows"]
    number: Float[np.ndarray, "rows ages"]
    """The mean of the age's group; NaN where it is not known."""
    start: Int[np.ndarray, "rows ages"]
    """The first age of that group."""

    def digest(self) -> str:
        return hashlib.sha256(b"".join(array.astype(float).tobytes() for array in self)).hexdigest()

    def around(
        self, last_year: Int[np.ndarray, " series"], steps: Int[np.ndarray, " years"]
    ) -> tuple[Float[np.ndarray, "series years ages"], Int[np.ndarray, "series years ages"]]:
        """`number` and `start` in the years that lie these steps from each series' last one.

        Of two rows for one year, the later has the say on the ages that it knows.
        """
        time = self.year - last_year[self.series] - steps[0]
        is_inside = (time >= 0) & (time < len(steps))
        row, age = np.nonzero(is_inside[:, None] & ~np.isnan(self.number))
        shape, cell = (len(last_year), len(steps), END_AGE), (self.series[row], time[row], age)
        count, start = np.full(shape, np.nan), np.full(shape, -1, np.int8)
        count[cell], start[cell] = self.number[row, age], self.start[row, age]
        return count, start


class WomenCounts(NamedTuple):
    """What a table says of its women and its births, in all its years."""

    women: Women
    births: Float[np.ndarray, " schedules"]
    series: np.ndarray
    year: np.ndarray

    def births_around(self, last_year: np.ndarray, steps: np.ndarray) -> np.ndarray:
        time = self.year - last_year[self.series] - steps[0]
        inside = (time >= 0) & (time < len(steps))
        births = np.full((len(last_year), len(steps)), np.nan)
        births[self.series[inside], time[inside]] = self.births[inside]
        return births


class Projection(NamedTuple):
    women: Women
    source: str


def at_single_ages(count: Float[np.ndarray, "*rows ages"], start: np.ndarray) -> np.ndarray:
    """Groups are split by a spline that keeps their totals, so that cohorts leave them in turn."""
    flat, singles = count.reshape(-1, END_AGE), np.full(count.shape, np.nan).reshape(-1, END_AGE)
    is_edge = (np.diff(start, prepend=-1, append=-1) != 0).reshape(len(flat), -1)
    kinds = is_edge @ (1 << np.arange(END_AGE + 1))
    for kind in np.unique(kinds[kinds > 0]):
        alike = np.flatnonzero(kinds == kind)
        edges = np.flatnonzero(is_edge[alike[0]])
        groups = bridged(flat[alike][:, edges[:-1]])
        singles[alike, edges[0] : edges[-1]] = split_groups(edges, groups)
    return (singles + 0 * flat).reshape(count.shape)


def by_age(found: Populations) -> tuple[np.ndarray, np.ndarray]:
    """`number` and `start` for each population. An open group holds women of unknown ages."""
    rows = found.rows[found.rows["age_width"] <= WIDEST_GROUP]
    rows = rows[rows["open_side"] == 0] if "open_side" in rows else rows
    rows = rows.sort_values("age_width", ascending=False, kind="stable")
    first, width = np.ceil(rows["age"].to_numpy()).astype(int), rows["age_width"].to_numpy(int)
    row, within = np.nonzero(np.arange(WIDEST_GROUP) < np.minimum(width, END_AGE - first)[:, None])
    shape, cell = (
        (len(found.keys), END_AGE),
        (rows["population"].to_numpy()[row], first[row] + within),
    )
    count, start = np.full(shape, np.nan), np.full(shape, -1, np.int8)
    count[cell], start[cell] = rows["exposure"].to_numpy()[row] / width[row], first[row]
    return count, start


def year_key(women: Populations) -> str | None:
    return next((name for name in women.keys if years_in(women.keys[name]) is not None), None)


def of_series(women: Populations, year: str, series: Populations) -> tuple[Women, bool]:
    """Matched by their keys, as an exposure is; and whether that leaves a doubt."""
    years, widths, owner, keys = series_of(women.dated_keys, year)
    years = years + to_middle(widths)
    matched, partners = partners_of(
        replace(series, doubts={}), Populations(keys, women.rows[:0], women.source, [])
    )
    dated = np.flatnonzero(np.isfinite(years))
    dated = dated[np.argsort(owner[dated], kind="stable")]
    low, high = (np.searchsorted(owner[dated], partners, side) for side in ("left", "right"))
    rows = np.concatenate([dated[a:b] for a, b in zip(low, high, strict=True)])
    count, start = by_age(per_year(women, ["exposure"]))
    series_of_row = np.arange(len(low)).repeat(high - low)
    found = Women(series_of_row, years[rows].astype(int), count[rows], start[rows])
    return found, bool(matched.doubts)


def read_projection(source: Source, reading: Reading, series: Populations) -> Projection:
    table = read_table(source, reading.for_another_file)
    table = replace(table, name="future_women") if isinstance(source, pd.DataFrame) else table
    women = tidy_women(table)
    women = women.flagged(
        women.rows["exposure"].to_numpy() < 0, lambda _: "A number of women is negative."
    )
    women.raise_first_problem()
    asking, women = only_women(replace(series, doubts={}), women)
    if (year := axes.year_column(table) or year_key(women)) not in women.keys:
        raise InputError(f"{table.name} has no years: add a column year, or put years across.")
    found, is_doubtful = of_series(women, str(year), series)
    if asking.doubts or is_doubtful:
        raise InputError(
            f"{table.name} does not give the women of each population of {series.source} by "
            f"itself: give it the keys {', '.join(series.keys)}, with the same labels."
        )
    return Projection(found, table.name)


def is_by_single_ages(start: Int[np.ndarray, "series ages"]) -> Bool[np.ndarray, " series"]:
    return ((start == np.arange(END_AGE)) | (start < 0))[:, 20:40].all(axis=1)
