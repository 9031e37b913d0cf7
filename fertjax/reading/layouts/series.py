"""Any table of total fertility by year to tidy series."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.gathering import gather, read_values
from fertjax.reading.layouts.keys import codes_of, number_populations
from fertjax.reading.layouts.schedules import tidy_schedules
from fertjax.reading.layouts.shapes import Layout, age_column, ages_across, is_numeric, years_across
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table

CORE_AGES = (20, 40)
"""A schedule that lacks any age from 20 to 39 is incomplete, and is not summed."""


def parse_year(value: object) -> float:
    """`2001`, a date in it, or the first year of `2001-2005` or `2001/02`; else NaN."""
    text = as_text(value).strip()
    if year := headers.year_of(text):
        return year
    pattern = r"([12]\d{3})\s*[-/\u2013]\s*\d.*|\d\d?[./]\d\d?[./]([12]\d{3})|([12]\d{3}) ?[*a-z]"
    match = re.fullmatch(pattern, text)
    return float(match[match.lastindex or 1]) if match else np.nan


def _years(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return np.array([parse_year(value) for value in values], float)[codes]


def _layout(table: Table, year: str | None) -> Layout:
    if year is None:
        across = years_across(table)
        if not across:
            raise InputError(
                f"{table.name} has no years among its columns "
                f"({headers.listed(table.frame.columns)}). Name them with columns={{'year': ...}}."
            )
        return Layout(
            "wide, years across", None, {"tfr": list(across)}, ("year", list(across.values()))
        )
    if value := table.role("tfr") or table.role("value") or table.role("rate"):
        return Layout("long", None, {"tfr": [value]})
    rest = [name for name in table.frame.columns if name != year]
    values = [n for n in rest if is_numeric(table.frame[n]) and not headers.is_known(n)]
    if len(values) == 1:
        return Layout(f"long, values in {values[0]}", None, {"tfr": values})
    if values and values == rest:
        return Layout("wide, series across", None, {"tfr": values}, ("name", values))
    raise InputError(
        f"{table.name} has no column that is clearly the TFR ({headers.listed(rest)}). "
        "Name it with columns={'tfr': ...}."
    )


def _by_series(found: Populations, year: str) -> Populations:
    """From one population for each series and year, with one row each, to one for each series."""
    years = _years(found.keys[year])
    ends = [name for name in found.keys.columns if headers.plain(name) == "year2" and name != year]
    owner, keys = number_populations(found.keys.drop(columns=[year, *ends]), is_text=False)
    rows = pd.DataFrame(
        {
            "population": owner[found.owner],
            "year": years[found.owner],
            "tfr": found.rows["tfr"].to_numpy(),
        }
    )
    series = Populations(keys, rows, found.source, found.notes)
    for index, problem in found.problems.items():
        series.problems.setdefault(int(owner[index]), f"In {as_text(years[index])}: {problem}")
    return series


def _from_schedules(table: Table) -> Populations:
    by, year = table.options.by, table.role("year")
    if by is not None and year:
        table.options = replace(table.options, by=[*as_list(by), year])
    found = tidy_schedules(table)
    year = year or "year"
    if year not in found.keys.columns:
        raise InputError(
            f"{table.name} holds schedules without years: name them with columns={{'year': ...}}."
        )
    rows, count = found.rows, len(found.keys)
    rate = rows["rate"] if "rate" in rows else rows["births"] / rows["exposure"].replace(0, np.nan)
    found.flag(
        (rate < 0).to_numpy(), lambda row: f"negative rate at age {rows['age'].iloc[row]:g}."
    )
    start, width = rows["age"], rows["age_width"].where(rate.notna(), 0)
    core = (start + width).clip(*CORE_AGES) - start.clip(*CORE_AGES)
    complete = np.bincount(found.owner, core, count) >= np.diff(CORE_AGES)[0] - 1e-9
    tfr = np.bincount(found.owner, (rate * width).fillna(0), count)
    found.rows = pd.DataFrame({"population": np.arange(count), "tfr": tfr})
    found.notes.append("summed to the TFR")
    found.leave_out(~complete, "schedules that lack ages from 20 to 39")
    return _by_series(found, year)


def _from_totals(table: Table) -> tuple[Populations, list[str]]:
    year = table.role("year")
    layout = _layout(table, year)
    candidates = [n for n in table.frame.columns if n != year and n not in layout.measures["tfr"]]
    slots = codes_of(table.frame[year]) if year else np.zeros(len(table.frame), int)
    found = gather(table, layout, candidates, slots)
    read_values(found, table, layout.measures)
    spare = [name for name in candidates if name not in found.keys.columns]
    if year is None:
        return _by_series(found, str(found.keys.columns[-1])), spare
    row = found.rows["row"].to_numpy()
    years = _years(table.frame[year])[row]
    is_total = (
        table.frame[year].astype("str").str.contains("(?i)total|mean|average").to_numpy()[row]
    )
    unreadable = np.isnan(years) & found.rows["tfr"].notna().to_numpy() & ~is_total
    found.flag(unreadable, lambda index: f"{table.cell(row[index], year)} is not a year.")
    found.rows = found.rows.assign(year=years)[["population", "year", "tfr"]]
    return found, spare


def tidy_series(table: Table) -> Populations:
    """Rows of population, year and tfr. A table of schedules is summed."""
    spare: list[str] = []
    if table.role("age") or ages_across(table) or (not table.role("tfr") and age_column(table)):
        found = _from_schedules(table)
    else:
        found, spare = _from_totals(table)
    found.leave_out(found.rows.isna().any(axis=1).to_numpy(), "missing years or values")
    found.drop_empty(is_wide=table.role("year") is None)
    found.rows = found.rows.astype({"year": int}).sort_values(["population", "year"])
    years = found.rows["year"].to_numpy()
    repeated = found.rows.duplicated(["population", "year"]).to_numpy()
    found.flag_repeats(repeated, lambda row: f"year {years[row]}", spare)
    span = f", {years.min()} to {years.max()}" if len(years) else ""
    found.notes.insert(0, f"{len(found.keys):,} series{span}")
    return found
