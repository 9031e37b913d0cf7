"""A survey's variables, under the DHS's names: which are needed, and which of several to use."""

import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from fertjax.errors import InputError
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import Reading, as_list
from fertjax.reading.table import Table

FACTOR_FOR = {
    "v025": "awfactu",
    "v102": "awfactu",
    "v024": "awfactr",
    "v101": "awfactr",
    "v106": "awfacte",
    "v149": "awfacte",
    "v190": "awfactw",
}
"""Surveys of ever-married women supply a separate all-women factor for these subgroups."""
BIRTH_DATE = r"(?i)b3[_$.]\d+"
ROLE_OF = {
    "v008": "interview",
    "v011": "woman_born",
    "b3": "child_born",
    "v005": "weight",
    "v021": "cluster",
    "v022": "stratum",
}
IN_MICS = {
    "v008": "wdoi",
    "v011": "wdob",
    "b3": "bh4c",
    "v005": "wmweight",
    "v021": "psu",
    "v022": "stratum",
    "v001": "hh1",
    "v002": "hh2",
    "v003": "ln",
}
USED = (
    rf"{BIRTH_DATE}|b3|caseid|awfact\w|v(?:00[012358]|011|02[0-3]|201)|{'|'.join(IN_MICS.values())}"
)


def find(table: Table, *names: str) -> str | None:
    """The column that `columns` names for a variable, or else that of the DHS or of MICS."""
    present, named = (
        {name.lower(): name for name in table.frame.columns},
        table.options.columns or {},
    )
    for name in names:
        if ROLE_OF.get(name) in named:
            return table.column(named[ROLE_OF[name]])
        if column := present.get(name) or present.get(IN_MICS.get(name, "")):
            return column
    return None


def identifiers(table: Table) -> list[str]:
    """The columns that tell women apart; empty if there are none."""
    if named := (table.options.columns or {}).get("woman"):
        return [table.column(name.strip()) for name in named.split(",")]
    columns = (
        [find(table, "caseid")]
        if find(table, "caseid")
        else [find(table, f"v00{n}") for n in (1, 2, 3)]
    )
    return list(filter(None, columns)) if all(columns) else []


def find_filled(table: Table, *names: str) -> str | None:
    """The first that has a value for every woman, and not the same for all."""
    for name in filter(None, (find(table, name) for name in names)):
        values = table.frame[name].drop_duplicates()
        if (
            len(values) > 1
            and not (values.isna() | values.astype(object).isin(["", ".", "NA"])).any()
        ):
            return name
    return None


def is_birth_history(table: Table) -> bool:
    return bool(find(table, "v008") and find(table, "v011"))


def needed_columns(reading: Reading, *more: str | None) -> Callable[[list[str]], list[str] | None]:
    """Of a women's file, which has thousands. Any other file is read whole."""
    named = {str(name).lower() for name in (*as_list(reading.by), *(reading.where or {}), *more)}
    dates = ({"v008", "v011"}, {IN_MICS["v008"], IN_MICS["v011"]})

    def needed(columns: list[str]) -> list[str] | None:
        present = {name.lower() for name in columns}
        if reading.columns or not any(pair <= present for pair in dates):
            return None
        return [name for name in columns if name.lower() in named or re.fullmatch(USED, name)]

    return needed


def required_column(table: Table, name: str, meaning: str) -> str:
    if (column := find(table, name)) is None:
        raise InputError(
            f"{table.name} lacks {name}, {meaning}: use a DHS women's (IR) file or MICS's wm, or "
            f"name the column with columns={{{ROLE_OF[name]!r}: ...}}."
        )
    return column


def checked(
    table: Table, column: str, values: Float[np.ndarray, " women"], meaning: str
) -> np.ndarray:
    if not (values >= 0).all():
        cell = table.cell(int(np.argmin(values >= 0)), column)
        raise InputError(f"{table.name}: {cell} should be {meaning}.")
    return values


def _subgroup_factors(table: Table, keys: list[str]) -> list[str]:
    where = table.options.where or {}
    narrowed = [
        name
        for name in where
        if not selected_rows(table.frame, {name: where[name]}, table.name).all()
    ]
    return list(
        dict.fromkeys(FACTOR_FOR[n.lower()] for n in (*keys, *narrowed) if n.lower() in FACTOR_FOR)
    )


def _ever_married(table: Table) -> Bool[np.ndarray, " women"]:
    column = find(table, "v020")
    if column is None:
        return np.zeros(len(table.frame), bool)
    codes, values = table.frame[column].factorize(use_na_sentinel=False)
    return np.array([bool(re.match(r"(?i)1(\.0)?$|ever", str(value))) for value in values])[codes]


def all_women_factor(
    table: Table, keys: list[str], chosen: str | None
) -> tuple[Float[np.ndarray, " women"], dict[str, Bool[np.ndarray, " women"]]]:
    """Each woman's factor; and doubts, each with the women that it concerns."""
    own, everyone = _subgroup_factors(table, keys), np.ones(len(table.frame), bool)
    columns = [table.column(chosen)] if chosen else [find(table, *own), find(table, "awfactt")]
    factor, used, doubts = np.full(len(everyone), np.nan), [], {}
    for column in filter(None, columns):
        values = table.number_column(column, counts=True)
        checked(table, column, np.nan_to_num(values), "the all-women factor, times 100")
        taken = np.isnan(factor) & ~np.isnan(values)
        factor[taken] = np.where(values[taken] == 0, 100, values[taken])
        if taken.any():
            used.append(column)
        if own and not chosen and column.lower() == "awfactt":
            doubts[
                f"The subgroup's all-women factor, {own[0]}, is blank or absent, so awfactt "
                f"stands in."
            ] = taken & (factor != 100)
    if len(own) > 1 and used and not chosen:
        doubts[f"No all-women factor suits this crossing of subgroups, so {used[0]} stands in."] = (
            factor != 100
        )
    doubts[
        "This is an ever-married sample (v020 = 1) without its all-women factor, so the rates "
        "are too high: keep awfactt, or name another with all_women_factor."
    ] = np.isnan(factor) & _ever_married(table)
    if used:
        table.notes.append(f"all-women factor {' or '.join(used)}")
        doubts["Some women have no all-women factor, and count once."] = np.isnan(
            factor
        ) & ~_ever_married(table)
    return np.nan_to_num(factor, nan=100.0) / 100, doubts
