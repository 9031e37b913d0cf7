"""The option `scenarios`: the UN's variants by name, and tables of the user's own."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError, warn_of_data
from fertjax.forecast.scenarios.conditioning import VARIANTS, Scenario
from fertjax.reading import headers
from fertjax.reading.content import parse_year
from fertjax.reading.labels import as_text, describe, spelling
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import Reading
from fertjax.reading.sources import read_table
from fertjax.reading.table import Table
from fertjax.results.record import hash_input
from fertjax.wording import option_name, option_value

NAME_COLUMNS = ("scenario", "scenarios", "variant")
REMARKS = "(remark|note|comment|source|description)s?"
UNNAMED = "scenario"
MOST_SCENARIOS = 20
LOWEST_TFR, HIGHEST_TFR = 0.01, 12.0
NOUNS = {"tfr": "the TFR", "births": "the births"}


class Units(NamedTuple):
    """The series, or the wholes, of a forecast."""

    keys: pd.DataFrame
    last_year: Int[np.ndarray, " units"]
    step: Int[np.ndarray, " units"]
    steps: Int[np.ndarray, " units"]
    """How many are forecast; 0 for a unit that has no forecast."""
    women: Float[np.ndarray, " units"] | None = None
    """At a single age, on average. Births over them are roughly a TFR."""


class Subjects(NamedTuple):
    """What the scenarios of a forecast can be about."""

    series: Units
    wholes: Units | None = None
    are_together: bool = False
    """Whether the variants are those of the wholes."""
    why_no_births: str = ""


def _columns(table: Table) -> tuple[str | None, str, dict[str, str]]:
    """Those of the names, the years and the quantities."""
    name = next((x for x in table.frame if headers.plain(x) in NAME_COLUMNS), None)
    quantities = {role: column for role in NOUNS if (column := table.role(role))}
    if not (year := table.role("year")) or not quantities:
        raise InputError(
            f"{table.name} needs the columns scenario, year, and tfr or births; it has "
            f"{headers.listed(table.frame.columns)}."
        )
    return name, year, quantities


def _values(table: Table, quantities: dict[str, str]) -> pd.DataFrame:
    values = {role: table.number_column(x, role == "births") for role, x in quantities.items()}
    for role, numbers in values.items():
        is_possible = (
            (numbers >= LOWEST_TFR) & (numbers <= HIGHEST_TFR) if role == "tfr" else numbers >= 1
        )
        for row in np.flatnonzero(~np.isnan(numbers) & ~(is_possible & np.isfinite(numbers)))[:1]:
            allowed = f"from {LOWEST_TFR} to {HIGHEST_TFR:g}" if role == "tfr" else "1 or more"
            raise InputError(
                f"{table.name}: {table.cell(row, quantities[role])} is impossible: {NOUNS[role]} "
                f"must be {allowed}."
            )
    return pd.DataFrame(
        values | ({"births": values["births"].round()} if "births" in values else {})
    )


def _years(table: Table, column: str, is_used: np.ndarray) -> np.ndarray:
    cells = table.frame[column]
    years = np.array([parse_year(cell) for cell in cells], float)
    is_period = cells.map(as_text).str.fullmatch(r"\s*\d{4}\s*[-\u2013]\s*\d{4}\s*").to_numpy(bool)
    for row in np.flatnonzero(is_used & (np.isnan(years) | is_period))[:1]:
        raise InputError(f"{table.name}: {table.cell(row, column)} is not a single year.")
    return np.floor(np.nan_to_num(years)).astype(int)


def _names(cells: pd.Series) -> pd.Series:
    """A spreadsheet often names a block of rows only once, or not quite alike in each."""
    names = pd.Series([spelling(as_text(cell)) or None for cell in cells]).ffill().fillna(UNNAMED)
    alike = names.map(lambda name: unicodedata.normalize("NFKC", name).casefold().rstrip("."))
    return names.groupby(alike).transform("first")


def _keys(table: Table, others: list[Any], known: pd.DataFrame) -> pd.DataFrame:
    """As text, under the data's names. A blank stands for all."""
    names, keys = {name.casefold(): name for name in known}, {}
    for column in table.frame.columns.difference(others, sort=False):
        labels = [as_text(cell).strip() for cell in table.frame[column]]
        if column.casefold() in names:
            keys[names[column.casefold()]] = labels
        elif any(labels) and not re.fullmatch(REMARKS, headers.plain(column)):
            raise InputError(
                f"{table.name} has a column {column!r}, which is no key of the data "
                f"({headers.listed(known.columns) or 'they have none'}): rename it or leave it out."
            )
    return pd.DataFrame(keys, range(len(table.frame)))


def _by_step(about: str, units: Units, unit: int, years: np.ndarray, values: Any) -> np.ndarray:
    """One unit's values. Years after the forecast's end can only matter if its last one is free."""
    last, step, steps = units.last_year[unit], units.step[unit], units.steps[unit]
    whose = f" of {name}" if (name := describe(units.keys, unit)) else ""
    ahead, rest = np.divmod(years - last, step)
    if (years <= last).any():
        raise InputError(
            f"{about} fixes {years.min()}, and the data{whose} run to {last}: a scenario can only "
            "fix later years."
        )
    if rest.any():
        raise InputError(
            f"{about} fixes {years[rest > 0][0]}, and the forecast{whose} goes from {last} in "
            f"steps of {step} years: choose one of those years."
        )
    if (is_repeated := pd.Index(years).duplicated()).any():
        raise InputError(
            f"{about} has several values{whose} for {years[is_repeated][0]}: keep one."
        )
    if (is_later := ahead > steps).any() and steps not in ahead:
        raise InputError(
            f"{about} fixes {years[is_later].min()}, and the forecast{whose} ends in "
            f"{last + step * steps}: set {option_value(until=years[is_later].min())}."
        )
    by_step = np.full(units.steps.max(), np.nan)
    by_step[ahead[~is_later] - 1] = values[~is_later]
    return by_step


def _check_births(about: str, units: Units, births: Float[np.ndarray, "units years"]) -> None:
    assert units.women is not None
    tfr = births / units.women.clip(1e-9)[:, None]
    for unit, step in np.argwhere((tfr < LOWEST_TFR) | (tfr > HIGHEST_TFR))[:1]:
        whose = f" for {name}" if (name := describe(units.keys, unit)) else ""
        raise InputError(
            f"{about} has {births[unit, step]:,.0f} births{whose}, which would be a TFR of about "
            f"{tfr[unit, step]:.2g}: check their unit, and whose births they are."
        )


def _scenario(
    name: str, about: str, rows: pd.DataFrame, keys: pd.DataFrame, subjects: Subjects
) -> Scenario:
    quantities = [role for role in NOUNS if role in rows and rows[role].notna().any()]
    if len(quantities) > 1:
        raise InputError(f"{about} fixes both the TFR and the births: keep one of them.")
    if quantities == ["births"] and subjects.why_no_births:
        raise InputError(f"{about} fixes the births. {subjects.why_no_births}")
    keys, wholes = keys.loc[:, (keys != "").any()], subjects.wholes
    is_implied = subjects.series.keys.nunique(dropna=False) == 1
    of_wholes = wholes is not None and all(x in wholes.keys or is_implied[x] for x in keys)
    units = wholes if wholes and of_wholes else subjects.series
    by_labels: dict[tuple[str, ...], list[int]] = defaultdict(list)
    rows_of: dict[int, list[int]] = defaultdict(list)
    for row, *labels in keys.itertuples(name=None):
        by_labels[tuple(labels)].append(row)
    for named, index in by_labels.items():
        where = {key: label for key, label in zip(keys, named, strict=True) if label}
        selected_rows(subjects.series.keys, where, f"{about}: the forecast")
        where = {key: label for key, label in where.items() if key in units.keys}
        is_meant = selected_rows(units.keys, where, about) & (units.steps > 0)
        for unit in np.flatnonzero(is_meant).tolist():
            rows_of[unit] += index
    if not rows_of:
        raise InputError(
            f"{about} names only series that have no forecast, since they are invalid."
        )
    values = np.full((len(units.keys), subjects.series.steps.max()), np.nan)
    for unit, index in rows_of.items():
        given = (rows.loc[index, column].to_numpy() for column in ("year", quantities[0]))
        values[unit, : units.steps.max()] = _by_step(about, units, unit, *given)
    if quantities == ["births"]:
        _check_births(about, units, values)
    return Scenario(name, quantities[0], of_wholes, values)


def _of_table(table: Table, subjects: Subjects) -> Iterator[Scenario]:
    name_column, year, quantities = _columns(table)
    rows = _values(table, quantities)
    is_used = rows.notna().any(axis=1).to_numpy()
    rows["year"] = _years(table, year, is_used)
    keys = _keys(table, [name_column, year, *quantities.values()], subjects.series.keys)
    names = _names(table.frame[name_column]) if name_column else pd.Series(UNNAMED, rows.index)
    is_blank = ~is_used & (rows["year"] > 0)
    blanks = [
        f"{table.cell(n, year)} has no value, and is left free." for n in rows.index[is_blank]
    ]
    for doubt in (*table.doubts, *blanks[:1] * bool(is_used.any())):
        warn_of_data(f"{table.name}: {doubt}")
    for name in names.unique() if len(names) else [UNNAMED]:
        about = f"{table.name}: the scenario" + f" {name!r}" * bool(name_column)
        if not (chosen := is_used & (names == name)).any():
            raise InputError(f"{about} has no {headers.listed(quantities.values())}: give some.")
        yield _scenario(name, about, rows[chosen], keys[chosen], subjects)


def _of_source(source: Any, reading: Reading, subjects: Subjects) -> Iterator[Scenario]:
    if isinstance(source, str) and source.casefold() in VARIANTS:
        of_wholes = subjects.are_together and subjects.wholes is not None
        yield Scenario(source.casefold(), "tfr", of_wholes)
    elif isinstance(source, pd.DataFrame):
        table = read_table(source, reading.for_another_file)
        yield from _of_table(replace(table, name="scenarios"), subjects)
    elif isinstance(source, str | os.PathLike) and Path(source).expanduser().exists():
        yield from _of_table(read_table(source, reading.for_another_file), subjects)
    else:
        raise InputError(
            f"{option_name('scenarios')} takes low, high, constant, or a table or file with the "
            f"columns scenario, year, and tfr or births. {source!r:.80} is none of those."
        )


def read_scenarios(given: Any, reading: Reading, subjects: Subjects) -> list[Scenario]:
    if given is None or not subjects.series.steps.any():
        return []
    sources = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    scenarios = [x for source in sources for x in _of_source(source, reading, subjects)]
    names = pd.Index([scenario.name for scenario in scenarios])
    if names.has_duplicates:
        raise InputError(f"Two scenarios are named {names[names.duplicated()][0]!r}: rename one.")
    if len(names) > MOST_SCENARIOS:
        raise InputError(f"There are {len(names):,} scenarios, and the limit is {MOST_SCENARIOS}.")
    return scenarios


def identity_of(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """What they add to the options that identify a run."""
    if not scenarios:
        return {}
    frames = (
        pd.DataFrame({f"{x.quantity} {x.of_wholes}": np.array(x.values, float).ravel()})
        for x in scenarios
    )
    return {"scenarios": [x.name for x in scenarios], "assumptions": hash_input(*frames)}
