"""Where a table keeps its ages and values: long, or wide with ages or years across."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.ages import is_age, parse_age
from fertjax.reading.labels import as_text
from fertjax.reading.layouts import indicators
from fertjax.reading.layouts.agencies import birth_order_columns
from fertjax.reading.layouts.stacking import MEASURES
from fertjax.reading.numbers import looks_missing, looks_numeric
from fertjax.reading.table import Table

NO_WOMEN = "women of unknown age"


class Layout(NamedTuple):
    name: str
    age: str | None
    """The column of ages; None where they are the headers of the value columns."""
    measures: dict[str, list[str]]
    """For rate, births or exposure: its one column, or its columns across."""
    across: tuple[str, Sequence[Any]] | None = None
    """The key that the headers of the value columns stand for, and its values."""
    unused: Sequence[str] = ()
    ages: Sequence[str] = ()
    """The ages of the value columns, where their headers say more than that."""


def _sample(column: pd.Series) -> list[str]:
    cells = (as_text(value) for value in column.iloc[:5000].unique()[:60])
    return [cell for cell in cells if not looks_missing(cell)]


def is_numeric(column: pd.Series) -> bool:
    cells = _sample(column)
    return sum(map(looks_numeric, cells)) >= len(cells) / 2


def _holds_ages(column: pd.Series) -> bool:
    cells = _sample(column.iloc[:5000][column.iloc[:5000].duplicated(keep=False)]) or _sample(
        column
    )
    starts = [parse_age(cell).start for cell in cells if is_age(cell)]
    whole = [start for start in starts if start % 0.5 == 0 and 10 <= start <= 55]
    return len(whole) >= max(3, 0.5 * len(cells))


def age_column(table: Table) -> str | None:
    named = table.role("age")
    if named and (headers.plain(named) != "x" or _holds_ages(table.frame[named])):
        return named
    hinted = [name for name in table.frame.columns if "age" in re.split(r"[\W_]+", name.lower())]
    first = [name for name in table.frame.columns[:1] if not headers.is_known(name)]
    return next((name for name in hinted + first if _holds_ages(table.frame[name])), None)


def years_across(table: Table) -> dict[str, int]:
    years = {name: headers.year_of(name) for name in table.frame.columns}
    return {name: year for name, year in years.items() if year}


def ages_across(table: Table) -> list[str]:
    ages = [name for name in table.frame.columns if is_age(name)]
    return ages if len(ages) > 1 and not table.role("age") else []


def _births_of_unknown_age(table: Table, measures: dict[str, list[str]]) -> dict[str, str]:
    """Their column, as in `births, age not stated`; and a blank one for their women."""
    for name in table.frame.columns if "births" in measures else ():
        if parse_age(name.replace("_", " ")).kind == "unknown" and words.mentions(
            name, words.BIRTHS
        ):
            table.frame = table.frame.assign(**({NO_WOMEN: np.nan} if len(measures) > 1 else {}))
            return {"births": name, "exposure": NO_WOMEN}
    return {}


def ages_within_headers(table: Table, bare: str = "rate") -> Layout | None:
    """As in `rate_15_19`; or `births 15-19` beside `women 15-19`."""
    found = {} if table.role("age") else indicators.families(table.frame.columns)
    by_measure: dict[str | None, list[indicators.Family]] = {}
    for rest, family in found.items():
        by_measure.setdefault(indicators.measure_of(rest), []).append(family)
    unused = [name for family in found.values() for name in family]
    for wanted in (("births", "exposure"), (bare,), ("",)):
        if all(len(by_measure.get(measure, [])) == 1 for measure in wanted):
            own = [
                {age: name for name, age in by_measure[measure][0].items()} for measure in wanted
            ]
            ages = [age for age in own[0] if age in own[-1]]
            measures = {
                m or bare: [named[age] for age in ages]
                for m, named in zip(wanted, own, strict=True)
            }
            if unknown := _births_of_unknown_age(table, measures):
                ages.append("unknown")
                measures = {m: [*names, unknown[m]] for m, names in measures.items()}
            return Layout("wide, ages across", None, measures, unused=unused, ages=ages)
    return None


def _long_measures(table: Table, bare: str) -> dict[str, list[str]]:
    if (effective := table.role("effective_exposure")) and (rate := table.role("rate")):
        table.notes.append("effective sample sizes")
        return {"rate": [rate], "exposure": [effective]}
    found = {role: table.role(role) for role in ("rate", "births", "exposure")}
    named = table.options.columns or {}
    if (
        found["exposure"]
        and "exposure" not in named
        and not is_numeric(table.frame[found["exposure"]])
    ):
        found["exposure"] = None  # A column named population may hold the populations' names.
    if "rate" in named and "births" not in named:
        found["births"] = None
    if bare != "rate":
        column = found[bare] or table.role("value")
        return {bare: [column]} if column else {}
    if found["births"] and found["exposure"]:
        found["rate"] = None
    elif found["rate"]:
        found["births"] = None
        # With bare rates, 'population' is as likely to be a numbered key as a count of women.
        exposure = found["exposure"]
        if (
            exposure
            and "exposure" not in named
            and headers.plain(exposure) in ("pop", "population")
        ):
            found["exposure"] = None
    elif found["births"]:
        raise InputError(
            f"{table.name} has births but no exposure. Name its column with "
            "columns={'exposure': ...}, or give its file as exposure."
        )
    else:
        found = {"rate": table.role("value")}
    return {role: [column] for role, column in found.items() if column}


def find_layout(table: Table, bare: str = "rate") -> Layout:
    """`bare` is the measure that values are taken for when no header names it."""
    across, within = ages_across(table), ages_within_headers(table, bare)
    if within and (len(within.measures) > 1 or len(within.ages) > len(across)):
        return within
    if across:
        across += [name for name in table.frame.columns if parse_age(name).kind == "unknown"]
        totals = [
            name
            for name in table.frame.columns
            if parse_age(name).kind == "total"
            or indicators.is_other(name)
            or headers.plain(name) in MEASURES
        ]
        return Layout("wide, ages across", None, {bare: across}, unused=totals)
    age = age_column(table)
    if age is None:
        raise InputError(
            f"{table.name} has no ages among its columns ({headers.listed(table.frame.columns)}). "
            "Name the age column with columns={'age': ...}."
        )
    if orders := birth_order_columns(table.frame.columns):
        return Layout(
            "by birth order", age, {bare: list(orders)}, ("birth_order", list(orders.values()))
        )
    if measures := _long_measures(table, bare):
        roles = (table.role(role) for role in ("rate", "births"))
        return Layout("long", age, measures, unused=[name for name in roles if name])
    if years := years_across(table):
        return Layout(
            "wide, years across", age, {bare: list(years)}, ("year", list(years.values()))
        )
    if bare == "rate" and (table.role("exposure") or "").lower() == "exposure":
        raise InputError(
            f"{table.name} holds only exposure: give the births' file as the data, "
            "and this one as exposure."
        )
    width = table.role("age_width")
    rest = [name for name in table.frame.columns if name not in (age, width)]
    if len(rest) == 2 and (errors := table.role("standard_error")):
        rest.remove(errors)
    values = [n for n in rest if not headers.is_known(n) and is_numeric(table.frame[n])]
    values = [name for name in values if headers.plain(name) not in headers.ANNOTATIONS]
    if len(values) == 1:
        return Layout(f"long, values in {values[0]}", age, {bare: values})
    if values and values == rest:
        return Layout("wide, populations across", age, {bare: values}, ("name", values))
    raise InputError(
        f"{table.name} has no column that is clearly the {bare} ({headers.listed(rest)}). "
        "Name it with columns={'rate': ...}, or name births and exposure."
    )
