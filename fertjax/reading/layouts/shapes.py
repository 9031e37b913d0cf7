"""The role of each column: a table is long, or wide with ages, years or populations across."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import content, headers, words
from fertjax.reading.ages import parse_age
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.agencies import birth_order_columns
from fertjax.reading.layouts.measures import best_readings, measured_columns, named_measures
from fertjax.reading.populations import EFFECTIVE
from fertjax.reading.table import Table
from fertjax.wording import option_name, option_value, python_or_command

NO_WOMEN = "women of unknown age"
Measures = dict[str, list[str]]
"""For rate, births, exposure or tfr: its one column, or its columns across."""


class Layout(NamedTuple):
    name: str
    age: str | None
    """The column of ages; None where they are the headers of the value columns."""
    measures: Measures
    across: tuple[str, Sequence[Any]] | None = None
    """The key that the headers of the value columns stand for, and its values."""
    others: Mapping[str, str] = {}
    """Columns that are neither read nor keys, and what they are."""
    ages: Sequence[str] = ()
    """The ages of the value columns, where they run across."""
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    period_widths: Mapping[int, int] = {}

    @property
    def columns(self) -> list[str]:
        """Of the first measure."""
        return next(iter(self.measures.values()))


def is_numeric(column: pd.Series) -> bool:
    return content.are_numbers(content.distinct_cells(column))


def _from_families(
    table: Table, found: dict[str, axes.Family], bare: str
) -> tuple[Measures, list[str], dict[str, str]] | None:
    """The columns of each measure, the ages or years that they share, and the other columns."""
    chosen = axes.choose_families(found, bare)
    for rests in chosen.values():
        if len(rests) > 1:
            raise InputError(
                f"{table.name} has several sets of columns ({headers.listed(rests)}): pick one, "
                "with its labels, by cells; or stack them, with a column that tells them apart."
            )
    if not chosen:
        return None
    others = {name: "another measure" for family in found.values() for name in family}
    families = [found[rests[0]] for rests in chosen.values()]
    if len(families) == 1:
        return {bare: list(families[0])}, list(families[0].values()), others
    births, women = ({slot: name for name, slot in family.items()} for family in families)
    slots = [slot for slot in births if slot in women]
    measures = {"births": [births[s] for s in slots], "exposure": [women[s] for s in slots]}
    return measures, slots, others


def _as_period(start: re.Match[str]) -> str:
    """R writes the header 1975-1980 as X1975.1980."""
    return f"{start[1]}-" if start[1] else start[2]


def years_across(table: Table, age: str | None, bare: str) -> Layout | None:
    found = axes.year_families(table)
    found.get("", {}).pop(age or "", None)
    if not (parts := _from_families(table, {k: v for k, v in found.items() if v}, bare)):
        return None
    (measures, years, others), doubts = parts, []
    for name in table.frame.columns.difference([*others, age], sort=False):
        if content.parse_year(name) > 0 and table.is_numeric(name) and not headers.measure_of(name):
            place = f"{name!r}, in column {table.letters(name)},"
            doubts.append(f"{place} was not used: write its year alone.")
    across = "year", list(map(int, years))
    layout = Layout("wide, years across", age, measures, across, others, doubts=doubts)
    periods = [
        re.sub(r"^\D*(\d{4})[_. ](?=\d{4})|^\D*(\d{4})", _as_period, n) for n in layout.columns
    ]
    widths = content.period_widths(periods).tolist()
    return layout._replace(
        period_widths=dict(zip(across[1], widths, strict=True)) if max(widths) > 2 else {}
    )


def _ages_across(table: Table, bare: str) -> Layout | None:
    if not (parts := _from_families(table, axes.age_families(table.frame.columns), bare)):
        return None
    measures, ages, others = parts
    spare = table.frame.columns.difference(list(others), sort=False)
    for name in filter(table.is_numeric, filter(table.is_free, spare)):
        kind, measure = parse_age(name).kind, headers.measure_of(name)
        if kind == "unknown" and measure in ("", next(iter(measures))):
            for columns, added in zip(measures.values(), (name, NO_WOMEN), strict=False):
                columns.append(added)
            ages.append("unknown")
        elif kind == "total" or measure == "tfr":
            others[name] = "total"
        elif measure is None or headers.plain(name) in headers.NAMES.get(measure, ()):
            others[name] = "another measure"
    return Layout("wide, ages across", None, measures, others=others, ages=ages)


def _by_content(table: Table, age: str, bare: str) -> Layout:
    names, rest = measured_columns(table, age), [n for n in table.frame.columns if n != age]
    if names[:2] == ["0", "1"]:
        raise InputError(
            f"{table.name} counts women by their number of births ({headers.listed(names)}). Make "
            "two columns from them: births, which are those of one year, and women."
        )
    readings = best_readings(table, age, names, bare)
    if len(readings) == 1:
        told = " and ".join(f"{role} in {name}" for role, name in readings[0].items())
        return Layout(f"long, {told}", age, {role: [name] for role, name in readings[0].items()})
    said = {headers.measure_of(name) for name in names} - {""}
    if bare == "rate" and not readings and said in ({"births"}, {"exposure"}):
        raise InputError(
            f"{table.name} has {'births but no' if 'births' in said else 'only'} exposure. Name "
            f"the columns with {option_value(columns={'births': ..., 'exposure': ...})}; or give "
            f"the births' file as the data, and the women's as {option_name('exposure')}."
        )
    if len(names) == 1:
        return Layout(f"long, values in {names[0]}", age, {bare: names})
    alike = [reading[bare] for reading in readings if list(reading) == [bare]]
    is_across = len(alike) > len(names) / 2 if readings else names == rest
    if names and is_across and len(alike) == len(readings):
        return Layout("wide, populations across", age, {bare: names}, ("name", names))
    births = [reading["births"] for reading in readings if "births" in reading]
    sexes = (rf"\b{words.any_of(words.SEXES[sex])}\b" for sex in ("male", "female"))
    if all(words.mentions(" ".join(births), [sex]) for sex in sexes):
        raise InputError(
            f"{table.name} has the births of boys and of girls apart ({headers.listed(births)}): "
            "add them up into a column births."
        )
    choices = [option_value(columns=reading) for reading in readings]
    choices = choices or [option_value(columns={bare: ...})]
    message = (
        f"{table.name} has no column that is clearly the {bare} ({headers.listed(rest)}). "
        f"Choose with {' or '.join(choices[:4])}."
    )
    cures = [{"columns": reading} for reading in readings]
    raise InputError(Finding.of(Kind.SEVERAL_READINGS, message, cures=cures))


def find_layout(table: Table, bare: str = "rate") -> Layout:
    """`bare` is the measure that values are taken for when no header names it."""
    age = axes.age_column(table, bare)
    if age is None:
        if layout := _ages_across(table, bare):
            return layout
        found = axes.age_families(table.frame.columns)
        cure = (
            f"Name the age column with {option_value(columns={'age': ...})}; a table of TFRs is "
            f"for {python_or_command('read_series', 'fertjax forecast')}."
        )
        if found:
            cure = f"Those by age are of {headers.listed(found)}, and rates need births and women."
        raise InputError(
            f"{table.name} has no ages among its columns ({headers.listed(table.frame.columns)}). "
            + cure
        )
    if orders := birth_order_columns(table.frame.columns):
        across = ("birth_order", list(orders.values()))
        return Layout("by birth order", age, {bare: list(orders)}, across)
    if named := named_measures(table, age, bare):
        notes = [EFFECTIVE] * (named.get("exposure", "") == table.role("effective_exposure"))
        layout = Layout("long", age, {role: [name] for role, name in named.items()}, notes=notes)
    else:
        layout = years_across(table, age, bare) or _by_content(table, age, bare)
    others = {name: "another measure" for name in map(table.role, ("rate", "births")) if name}
    others |= {n: "total" for n in table.frame.columns if headers.is_tfr(n) and table.is_numeric(n)}
    return layout._replace(others={**others, **layout.others})
