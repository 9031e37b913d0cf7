"""Which columns of a long table hold the rates, or the births and the women."""

from itertools import product

import numpy as np
import pandas as pd

from fertjax.reading import content, headers
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.units import HIGHEST_TFR, LOWEST_TFR
from fertjax.reading.options import as_list
from fertjax.reading.table import Table

Roles = dict[str, str]
"""For rate, births or exposure, its column."""
MOST_PARTS, SAME_SUM = 12, 0.002


def named_measures(table: Table, age: str, bare: str) -> Roles:
    """By the user's names, or by the usual ones."""
    given = table.options.columns or {}
    found = {}
    for role in ("rate", "births", "exposure", "effective_exposure", "value"):
        name = table.role(role)
        is_usable = name and name != age and (role != "exposure" or table.is_numeric(name))
        if name and (role in given or is_usable):
            found[role] = name
    if bare != "rate":
        return {bare: name} if (name := found.get(bare) or found.get("value")) else {}
    if {"rate", "effective_exposure"} <= set(found):
        return {"rate": found["rate"], "exposure": found["effective_exposure"]}
    if {"births", "exposure"} <= set(found) and ("births" in given or "rate" not in given):
        return {role: found[role] for role in ("births", "exposure")}
    if "rate" not in found:
        return {"rate": found["value"]} if list(found) == ["value"] else {}
    # With bare rates, 'population' is as likely to be a numbered key as a count of women.
    is_key = "exposure" not in given and headers.plain(found.get("exposure")).startswith("pop")
    roles = ["rate"] if is_key else ["rate", "exposure"]
    return {role: found[role] for role in roles if role in found}


def value_columns(table: Table, *taken: str | None) -> list[str]:
    """Columns of numbers, less the usual keys and notes."""
    return [
        name
        for name in table.frame.columns
        if name not in (*taken, *as_list(table.options.by))
        and headers.plain(name) not in headers.IDENTIFIERS | headers.ANNOTATIONS
        and table.cells[name]
        and table.is_numeric(name)
    ]


def _parts_of_sums(table: Table, names: list[str]) -> set[str]:
    """Columns in a row that add up to their neighbour, as births by order do to all births."""
    values, parts = np.nan_to_num([table.values(name) for name in names]), set()
    for place, step in product(range(len(names)), (1, -1)):
        beside = np.arange(place + step, len(names) if step > 0 else -1, step)[:MOST_PARTS]
        gaps = np.abs(values[beside].cumsum(axis=0) - values[place]).sum(axis=1)
        counts = np.flatnonzero(gaps < SAME_SUM * values[place].sum()) + 1
        if len(counts) and counts[0] > 1:
            parts |= {names[part] for part in beside[: counts[0]]}
    return parts


def best_readings(table: Table, age: str, names: list[str], bare: str) -> list[Roles]:
    """The best of the ways to take these columns as rates, or as births and women.

    A reading must give a possible TFR. Each header that agrees with it adds to its weight.
    """
    ages = axes.ages_in(table.sample[age])
    profiles = {name: content.age_profile(table.values(name), ages) for name in names}
    whole = [name for name in names if content.is_whole(table.values(name))]
    peaked = [name for name in names if content.rises_and_falls(profiles[name])]
    said = {name: headers.measure_of(name) for name in names}
    # A header such as "Maori women" can say whose rates these are.
    said |= {name: "" for name in peaked if said[name] == "exposure" and name not in whole}
    said |= {table.column_for(role): role for role in table.options.columns or {}}
    flat = [name for name in names if name not in peaked or said[name] == "exposure"]
    width = np.median(np.diff(np.unique(ages[ages >= 0]))) if peaked else 1

    def is_possible(rates: pd.Series) -> bool:
        return LOWEST_TFR <= rates.sum() * width <= HIGHEST_TFR

    found = [{bare: name} for name in (flat if bare == "exposure" else peaked)]
    if bare == "rate":
        counts = [
            {"births": births, "exposure": women}
            for births, women in product(peaked, flat)
            if said[births] or births in whole
            if (said[births] and said[women]) or is_possible(profiles[births] / profiles[women])
        ]
        # Whole numbers far above a column of fractions are the births behind those rates.
        largest = max((profiles[n].sum() for n in peaked if n not in whole), default=np.inf)
        rates = [n for n in peaked if n not in whole or profiles[n].sum() < 2 * largest]
        possible = {n for n in rates for per in (1, 1000) if is_possible(profiles[n] / per)}
        rates = [name for name in rates if said[name] or name in possible]
        # Counts tell more than the rates beside them.
        rates = [n for n in rates if not counts or said[n] or n in (c["births"] for c in counts)]
        found = counts + [{"rate": name} for name in rates]
    found = [
        roles for roles in found if all(said[name] in ("", role) for role, name in roles.items())
    ]
    weights = [sum(said[name] == role for role, name in roles.items()) for roles in found]
    best = [roles for roles, weight in zip(found, weights, strict=True) if weight == max(weights)]
    if len(found) > 1 and any(len(roles) == 2 for roles in best):
        parts = _parts_of_sums(table, names) - set(
            map(table.column_for, table.options.columns or {})
        )
        of_sums = [roles for roles in found if len(roles) == 2 and not parts & {*roles.values()}]
        if parts and of_sums:
            return [roles for roles in best if roles in of_sums] or of_sums
    return best


def measured_columns(table: Table, age: str) -> list[str]:
    """Columns of numbers that are no other indicator, no ages, no row numbers and no codes."""
    ages = axes.ages_in(table.sample[age])

    def is_measured(name: str) -> bool:
        values, said = table.values(name), headers.measure_of(name)
        if said in ("tfr", None) or content.age_evidence(table.cells[name]) > 1:
            return False
        is_steady = len(values) > 3 and np.isin(np.diff(values), (0, 1)).mean() > 0.7
        is_level = content.age_profile(values, ages).nunique() == 1
        return bool(said) or not (content.is_whole(values) and (is_steady or is_level))

    taken = (table.role("age_width"), table.role("standard_error"), axes.year_column(table))
    names = value_columns(table, age, *taken)
    return list(filter(is_measured, names)) or names
