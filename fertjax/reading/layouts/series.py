"""Any table of total fertility by year to tidy series."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers, plausibility
from fertjax.reading.labels import as_text
from fertjax.reading.layouts import indicators
from fertjax.reading.layouts.gathering import gather, read_values
from fertjax.reading.layouts.keys import codes_of, number_populations
from fertjax.reading.layouts.schedules import settle_meanings, tidy_schedules
from fertjax.reading.layouts.shapes import (
    Layout,
    age_column,
    ages_across,
    ages_within_headers,
    is_numeric,
    years_across,
)
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.reading.text_type import TEXT

CORE_AGES = (20, 40)
"""A schedule that lacks any age from 20 to 39 is incomplete, and is not summed."""


def parse_year(value: object) -> float:
    """`2001`, `2001.5`, a date in 2001, or the first year of `2001-2005` or `2001/02`; else NaN."""
    text = as_text(value).strip()
    if re.fullmatch(r"[12]\d{3}[.,]\d+", text) and not re.fullmatch(r"\d+\.(?:19|20)\d\d", text):
        return float(text.replace(",", "."))
    if year := headers.year_of(text):
        return year
    pattern = (
        r"([12]\d{3})\s*[-/\u2013]\s*\d.*|\d\d?[./]\d\d?[./]([12]\d{3})|([12]\d{3}) ?[^\d.,].*"
    )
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
    labelled = [name for name in table.frame.columns if indicators.is_tfr(name)]
    value = (
        table.role("tfr") or (labelled[0] if len(labelled) == 1 else None) or table.role("value")
    )
    if not value and (rate := table.role("rate")) and headers.plain(rate) != "birthrate":
        value = rate
    if value:
        return Layout("long", None, {"tfr": [value]})
    rest = [name for name in table.frame.columns if name != year]
    values = [n for n in rest if is_numeric(table.frame[n]) and not headers.is_known(n)]
    if others := [name for name in values if indicators.is_other(name)]:
        values, rest = labelled, labelled or rest
        table.notes.append(f"other indicators left out: {headers.listed(others, 4)}")
    if len(values) == 1:
        return Layout(f"long, values in {values[0]}", None, {"tfr": values})
    if values and values == rest:
        return Layout("wide, series across", None, {"tfr": values}, ("name", values))
    raise InputError(
        f"{table.name} has no column that is clearly the TFR ({headers.listed(rest)}). "
        "Name it with columns={'tfr': ...}."
    )


def restates_year(key: pd.Series, years: np.ndarray) -> bool:
    """Whether a key is an id of the year, or of the survey, which would cut every series up."""
    name = headers.plain(key.name)
    if name in headers.IDENTIFIERS and name not in headers.NAMES["year"]:
        return False
    spans = pd.Series(years).groupby(codes_of(key)).nunique()
    is_id = name in headers.NAMES["year"] or bool(re.search("id$|code|year|time|period", name))
    return name == "year2" or (len(spans) > (1 if is_id else 2) and bool((spans <= 1).all()))


def series_of(keys: pd.DataFrame, year: str) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Each row's year and series, and the keys of the series."""
    years = _years(keys[year])
    ids = [name for name in keys.columns if name != year and restates_year(keys[name], years)]
    return years, *number_populations(keys.drop(columns=[year, *ids]), is_text=False)


def _by_series(found: Populations, year: str) -> Populations:
    """From one population for each series and year, with one row each, to one for each series."""
    years, owner, keys = series_of(found.keys, year)
    rows = pd.DataFrame(
        {
            "population": owner[found.owner],
            "year": years[found.owner],
            "tfr": found.rows["tfr"].to_numpy(),
        }
    )
    series = Populations(
        keys, rows, found.source, found.notes, roles=found.roles, context=found.context
    )
    for index in sorted(found.doubts.keys() & set(found.owner.tolist())):
        series.doubts.setdefault(
            int(owner[index]), f"In {as_text(years[index])}: {found.doubts[index]}"
        )
    for index, problem in found.problems.items():
        series.problems.setdefault(int(owner[index]), f"In {as_text(years[index])}: {problem}")
    return series


def schedules_by_year(
    table: Table, read: Callable[[Table], Populations]
) -> tuple[Populations, str]:
    """The schedules, and their key that is the year."""
    by, year = table.options.by, table.role("year")
    if by is not None and year:
        table.options = table.options.changed(by=[*as_list(by), year])
    found = read(table)
    if (year or "year") not in found.keys.columns:
        raise InputError(
            f"{table.name} holds schedules without years: name them with columns={{'year': ...}}."
        )
    return found, year or "year"


def _from_schedules(table: Table) -> Populations:
    found, year = schedules_by_year(table, lambda own: settle_meanings(tidy_schedules(own), own))
    plausibility.check_schedules(found)
    start, rates = found.rows["age"], found.rates
    found.flag(rates < 0, lambda row: f"negative rate at age {start.iloc[row]:g}.")
    end = start + found.rows["age_width"] * ~np.isnan(rates)
    complete = found.sums(end.clip(*CORE_AGES) - start.clip(*CORE_AGES)) > np.ptp(CORE_AGES) - 1e-9
    found.rows = pd.DataFrame({"population": np.arange(len(found.keys)), "tfr": found.tfr})
    found.notes.append("summed to the TFR")
    found.leave_out(~complete, "schedules that lack ages from 20 to 39")
    return _by_series(found, year)


def _from_totals(table: Table) -> tuple[Populations, list[str]]:
    year = table.role("year")
    layout = _layout(table, year)
    candidates = [n for n in table.frame.columns if n != year and n not in layout.measures["tfr"]]
    slots = codes_of(table.frame[year]) if year else np.zeros(len(table.frame), int)
    if year and table.options.by is None:
        dates = [name for name in candidates if headers.plain(name) in headers.NAMES["year"]]
        candidates = [
            n for n in candidates if n not in dates or not restates_year(table.frame[n], slots)
        ]
    found = gather(table, layout, candidates, slots)
    read_values(found, table, layout.measures)
    found.rows["tfr"] /= table.options.per or 1
    found.roles |= {year: "year"} if year else {}
    spare = [name for name in candidates if name not in found.keys.columns]
    if year is None:
        return _by_series(found, str(found.keys.columns[-1])), spare
    row = found.rows["row"].to_numpy()
    years = _years(table.frame[year])[row]
    labels = table.frame[year].astype(TEXT)
    is_total = labels.str.contains("(?i)total|mean|average", na=False).to_numpy()[row]
    is_total |= found.rows_of_sums
    unreadable = np.isnan(years) & found.rows["tfr"].notna().to_numpy() & ~is_total
    found.flag(unreadable, lambda index: f"{table.cell(row[index], year)} is not a year.")
    found.rows = found.rows.assign(year=years)[["population", "year", "tfr"]]
    return found, spare


def tidy_series(table: Table) -> Populations:
    """Rows of population, year and tfr. A table of schedules is summed."""
    spare: list[str] = []
    is_labelled = "age" not in (table.options.columns or {}) and indicators.pick_tfr(table)
    if not is_labelled:
        indicators.pick_age_rates(table)
    has_ages = table.role("age") or ages_across(table) or ages_within_headers(table)
    if not is_labelled and (has_ages or (not table.role("tfr") and age_column(table))):
        found = _from_schedules(table)
    else:
        if not (is_labelled or table.role("tfr")):
            indicators.refuse_other_indicators(table)
        found, spare = _from_totals(table)
    found.leave_out(found.rows.isna().any(axis=1).to_numpy(), "missing years or values")
    found.drop_empty(is_wide=table.role("year") is None)
    found.rows = found.rows.sort_values(["population", "year"], kind="stable")
    if (found.rows["year"] % 1 != 0).any():
        found.notes.append("estimates at decimal years, of which a year may have several")
    else:
        found.rows = found.rows.astype({"year": int})
        repeated = found.rows.duplicated(["population", "year"]).to_numpy()
        found.flag_repeats(repeated, lambda row: f"year {found.rows['year'].iloc[row]}", spare)
    years = found.rows["year"].to_numpy()
    plausibility.check_series(found)
    span = f", {years.min():g} to {years.max():g}" if len(years) else ""
    found.notes.insert(0, f"{len(found.keys):,} series{span}")
    found.warn()
    return found


def by_calendar_year(found: Populations) -> Populations:
    """One value a year: the mean of the estimates that fall in it."""
    if found.rows["year"].dtype.kind == "f":
        whole = found.rows.assign(year=np.floor(found.rows["year"]).astype(int))
        found.rows = whole.groupby(["population", "year"], as_index=False).mean()
        found.notes.append("averaged within calendar years")
    return found
