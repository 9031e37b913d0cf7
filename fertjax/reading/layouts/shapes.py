"""The role of each column: a table is long, or wide with ages, years or populations across."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import content, headers
from fertjax.reading.ages import parse_age
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.agencies import birth_order_columns
from fertjax.reading.layouts.units import HIGHEST_TFR, LOWEST_TFR
from fertjax.reading.table import Table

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


def years_across(table: Table, age: str | None, bare: str) -> Layout | None:
    found = axes.year_families(table)
    found.get("", {}).pop(age or "", None)
    if not (parts := _from_families(table, {k: v for k, v in found.items() if v}, bare)):
        return None
    measures, years, others = parts
    for name in table.frame.columns.difference([*others, age], sort=False):
        if content.parse_year(name) > 0 and table.is_numeric(name) and not headers.measure_of(name):
            doubt = (
                f"{name!r}, in column {table.letters(name)}, was not used: write its year alone."
            )
            table.doubts = [*table.doubts, doubt]
    return Layout("wide, years across", age, measures, ("year", list(map(int, years))), others)


def _ages_across(table: Table, bare: str) -> Layout | None:
    if not (parts := _from_families(table, axes.age_families(table.frame.columns), bare)):
        return None
    measures, ages, others = parts
    for name in table.frame.columns.difference(list(others), sort=False):
        kind, measure = parse_age(name).kind, headers.measure_of(name)
        if kind == "unknown" and measure in ("", next(iter(measures))) and table.is_numeric(name):
            if len(measures) > 1:
                table.frame = table.frame.assign(**{NO_WOMEN: np.nan})
            for columns, added in zip(measures.values(), (name, NO_WOMEN), strict=False):
                columns.append(added)
            ages.append("unknown")
        elif (kind == "total" or measure != "") and table.is_numeric(name) and table.is_free(name):
            others[name] = "total" if kind == "total" or measure == "tfr" else "another measure"
    return Layout("wide, ages across", None, measures, others=others, ages=ages)


def _named_measures(table: Table, age: str, bare: str) -> dict[str, str]:
    """By the user's names, or by the usual ones."""
    given = table.options.columns or {}
    found = {}
    for role in ("rate", "births", "exposure", "effective_exposure", "value"):
        name = table.role(role)
        is_own = name and name != age and (role != "exposure" or table.is_numeric(name))
        if name and (role in given or is_own):
            found[role] = name
    if bare != "rate":
        return {bare: name} if (name := found.get(bare) or found.get("value")) else {}
    if {"rate", "effective_exposure"} <= set(found):
        table.notes.append("effective sample sizes")
        return {"rate": found["rate"], "exposure": found["effective_exposure"]}
    if {"births", "exposure"} <= set(found) and ("births" in given or "rate" not in given):
        return {role: found[role] for role in ("births", "exposure")}
    if "rate" not in found:
        return {"rate": found["value"]} if list(found) == ["value"] else {}
    # With bare rates, 'population' is as likely to be a numbered key as a count of women.
    is_key = "exposure" not in given and headers.plain(found.get("exposure")).startswith("pop")
    return {role: found[role] for role in ("rate", "exposure")[: 2 - is_key] if role in found}


def value_columns(table: Table, *taken: str | None) -> list[str]:
    """Columns of numbers, less the usual keys and notes."""
    return [
        name
        for name in table.frame.columns
        if name not in taken
        and headers.plain(name) not in headers.IDENTIFIERS | headers.ANNOTATIONS
        and table.cells[name]
        and table.is_numeric(name)
    ]


def _readings(
    table: Table, ages: content.Values, names: list[str], bare: str
) -> list[dict[str, str]]:
    """The best of the ways to take these columns as rates, or as births and women.

    A reading must give a possible TFR. Each header that agrees with it adds to its weight.
    """
    given = table.options.columns or {}
    profiles = {name: content.age_profile(table.values(name), ages) for name in names}
    said = {name: headers.measure_of(name) for name in names}
    peaked = [name for name in names if content.rises_and_falls(profiles[name])]
    # A header such as "Maori women" can say whose rates these are.
    said |= {
        n: "" for n in peaked if said[n] == "exposure" and not content.is_whole(table.values(n))
    }
    said |= {table.column_for(role): role for role in ("births", "exposure") if role in given}
    flat = [name for name in names if name not in peaked]
    width = np.median(np.diff(np.unique(ages[ages >= 0]))) if peaked else 1

    def is_possible(profile: Any, *units: int) -> bool:
        return any(LOWEST_TFR <= profile.sum() * width / unit <= HIGHEST_TFR for unit in units)

    if bare == "rate":
        found = [{"rate": n} for n in peaked if is_possible(profiles[n], 1, 1000) or said[n]]
        found += [
            {"births": births, "exposure": women}
            for births in peaked
            for women in flat + [name for name in peaked if said[name] == "exposure"]
            if said[births] or content.is_whole(table.values(births))
            if is_possible(profiles[births] / profiles[women], 1) or (said[births] and said[women])
        ]
    else:
        found = [{bare: name} for name in (peaked if bare == "births" else flat)]

    def weight(reading: dict[str, str]) -> float:
        name = next(iter(reading.values()))
        is_counted = "rate" in reading and content.is_whole(table.values(name))
        agreeing = sum(said[name] == role for role, name in reading.items())
        return agreeing + ("births" in reading) - is_counted / 2

    found = [r for r in found if all(said[name] in ("", role) for role, name in r.items())]
    return [reading for reading in found if weight(reading) == max(map(weight, found))]


def _is_code(table: Table, name: str, ages: content.Values) -> bool:
    """Row numbers, or a number that stays the same while the age changes."""
    values = table.values(name)
    is_steady = np.isin(np.diff(values), (0, 1)).mean() > 0.7 if len(values) > 3 else False
    is_level = content.age_profile(values, ages).nunique() == 1
    return headers.measure_of(name) == "" and content.is_whole(values) and (is_steady or is_level)


def _by_content(table: Table, age: str, bare: str) -> Layout:
    taken = (table.role("age_width"), table.role("standard_error"), axes.year_column(table))
    names = value_columns(table, age, *taken)
    names = [name for name in names if headers.measure_of(name) not in ("tfr", None)] or names
    ages = axes.ages_in(table.sample[age])
    names = [
        n
        for n in names
        if content.age_evidence(table.cells[n]) < 2 and not _is_code(table, n, ages)
    ] or names
    if names[:2] == ["0", "1"]:
        raise InputError(
            f"{table.name} counts women by their number of births ({headers.listed(names)}). Make "
            "two columns from them: births, which are those of one year, and women."
        )
    readings = _readings(table, ages, names, bare)
    if len(readings) == 1:
        told = " and ".join(f"{role} in {name}" for role, name in readings[0].items())
        return Layout(f"long, {told}", age, {role: [name] for role, name in readings[0].items()})
    said = {headers.measure_of(name) for name in names}
    if bare == "rate" and said - {""} in ({"births"}, {"exposure"}) and len(names) < 3:
        raise InputError(
            f"{table.name} has {'births but no' if 'births' in said else 'only'} exposure. Name "
            "the columns with columns={'births': ..., 'exposure': ...}; or give the births' file "
            "as the data, and the women's as exposure."
        )
    if len(names) == 1:
        return Layout(f"long, values in {names[0]}", age, {bare: names})
    alike = [reading[bare] for reading in readings if list(reading) == [bare]]
    if names and len(alike) == len(readings) and len(alike) > len(names) / 2:
        return Layout("wide, populations across", age, {bare: names}, ("name", names))
    choices = [f"columns={reading}" for reading in readings] or [f"columns={{{bare!r}: ...}}"]
    rest = headers.listed(name for name in table.frame.columns if name != age)
    raise InputError(
        f"{table.name} has no column that is clearly the {bare} ({rest}). "
        f"Choose with {' or '.join(choices[:4])}."
    )


def find_layout(table: Table, bare: str = "rate") -> Layout:
    """`bare` is the measure that values are taken for when no header names it."""
    age = axes.age_column(table, bare)
    if age is None:
        if layout := _ages_across(table, bare):
            return layout
        found = axes.age_families(table.frame.columns)
        cure = "Name the age column with columns={'age': ...}; a table of TFRs is for read_series."
        if found:
            cure = f"Those by age are of {headers.listed(found)}, and rates need births and women."
        raise InputError(
            f"{table.name} has no ages among its columns ({headers.listed(table.frame.columns)}). "
            + cure
        )
    if orders := birth_order_columns(table.frame.columns):
        across = ("birth_order", list(orders.values()))
        return Layout("by birth order", age, {bare: list(orders)}, across)
    if named := _named_measures(table, age, bare):
        layout = Layout("long", age, {role: [name] for role, name in named.items()})
    else:
        layout = years_across(table, age, bare) or _by_content(table, age, bare)
    others = {name: "another measure" for name in map(table.role, ("rate", "births")) if name}
    others |= {n: "total" for n in table.frame.columns if headers.is_tfr(n) and table.is_numeric(n)}
    return layout._replace(others={**others, **layout.others})
