"""A survey's variables, under the DHS's names: which are needed, and which of several to use."""

import re
from collections.abc import Callable
from itertools import chain

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.errors import InputError
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import Reading, as_list
from fertjax.reading.table import Table
from fertjax.wording import option_name, option_value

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
    "v008": ("wdoi", "cmcdoiw"),
    "v011": ("wdob",),
    "b3": ("bh4c", "ccdob"),
    "v005": ("wmweight",),
    "v021": ("psu",),
    "v022": ("stratum", "strata"),
    "v001": ("hh1", "wm1"),
    "v201": ("ceb",),
}
"""The names of its later rounds, and then those of rounds 3 and 4."""
IDENTIFIERS = (("caseid",), ("v001", "v002", "v003"), ("hh1", "hh2", "ln"), ("wm1", "wm2", "wm4"))
USED = "(?i)" + "|".join(
    [
        r"b3(?:[_$.]\d+)?|awfact\w|v(?:00[058]|011|02[0-3]|201)",
        *chain(*IN_MICS.values(), *IDENTIFIERS),
    ]
)
LARGEST_DECIMAL_FACTOR = 10
"""Some women always have a factor near 1, which the DHS writes as 100."""


def find(table: Table, *names: str) -> str | None:
    """The column that `columns` names for a variable, or else that of the DHS or of MICS."""
    present, named = (
        {name.lower(): name for name in table.frame.columns},
        table.options.columns or {},
    )
    for name in names:
        if ROLE_OF.get(name) in named:
            return table.column(named[ROLE_OF[name]])
        for known in (name, *IN_MICS.get(name, ())):
            if known in present:
                return present[known]
    return None


def identifiers(table: Table) -> list[str]:
    """The columns that tell women apart; empty if there are none."""
    if named := (table.options.columns or {}).get("woman"):
        return [table.column(name.strip()) for name in named.split(",")]
    present = {name.lower(): name for name in table.frame.columns}
    known = next((names for names in IDENTIFIERS if present.keys() >= set(names)), ())
    return [present[name] for name in known]


def is_mics(table: Table) -> bool:
    return (find(table, "v008") or "").lower() in IN_MICS["v008"]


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
    wanted = (*as_list(reading.by), *as_list(reading.covariates), *(reading.where or {}), *more)
    named = {str(name).lower() for name in wanted}
    dates = [{"v008", "v011"}, *({name, *IN_MICS["v011"]} for name in IN_MICS["v008"])]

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
            f"name the column with {option_value(columns={ROLE_OF[name]: ...})}."
        )
    return column


def checked(
    table: Table, column: str, values: Float[np.ndarray, " women"], meaning: str
) -> np.ndarray:
    if not (values >= 0).all():
        cell = table.cell(int(np.argmin(values >= 0)), column)
        raise InputError(f"{table.name}: {cell} should be {meaning}.")
    return values


def _subgroups(table: Table, keys: list[str], rounds: Int[np.ndarray, " women"]) -> list[str]:
    """The columns that pick a part of a survey's women, and not whole surveys."""
    parts = {name: table.frame[name].factorize()[0] for name in keys}
    for name, wanted in (table.options.where or {}).items():
        parts.setdefault(name, selected_rows(table.frame, {name: wanted}, table.name))
    return [
        n.lower()
        for n, values in parts.items()
        if pd.Series(values).groupby(rounds).nunique().max() > 1
    ]


def _ever_married(table: Table) -> Bool[np.ndarray, " women"]:
    column = find(table, "v020")
    if column is None:
        return np.zeros(len(table.frame), bool)
    codes, values = table.frame[column].factorize(use_na_sentinel=False)
    return np.array([bool(re.match(r"(?i)1(\.0)?$|ever", str(value))) for value in values])[codes]


def all_women_factor(
    table: Table, keys: list[str], chosen: str | None, rounds: Int[np.ndarray, " women"]
) -> tuple[Float[np.ndarray, " women"], dict[str, Bool[np.ndarray, " women"]]]:
    """Each woman's factor; and doubts, each with the women that it concerns."""
    subgroups, everyone = _subgroups(table, keys, rounds), np.ones(len(table.frame), bool)
    of_subgroups = list(dict.fromkeys(FACTOR_FOR[name] for name in subgroups if name in FACTOR_FOR))
    columns = (
        [table.column(chosen)] if chosen else [find(table, *of_subgroups), find(table, "awfactt")]
    )
    factor, used, doubts = np.full(len(everyone), np.nan), [], {}
    for column in filter(None, columns):
        values = table.number_column(column, counts=True)
        checked(table, column, np.nan_to_num(values), "the all-women factor, times 100")
        least = pd.Series(values).where(values > 0).groupby(rounds).transform("min").to_numpy()
        values = values * np.where(least <= LARGEST_DECIMAL_FACTOR, 100, 1)
        taken = np.isnan(factor) & ~np.isnan(values)
        factor[taken] = np.where(values[taken] == 0, 100, values[taken])
        if taken.any():
            used.append(column)
        if of_subgroups and not chosen and column.lower() == "awfactt":
            doubts[
                f"The subgroup's all-women factor, {of_subgroups[0]}, is blank or absent, so "
                "awfactt stands in."
            ] = taken & (factor != 100)
    others = [name for name in subgroups if name not in FACTOR_FOR]
    if others and used and (chosen or "awfactt").lower() == "awfactt":
        doubts[
            f"This ever-married sample has no all-women factor for {others[0]}, so {used[0]} "
            "stands in. That biases subgroups: the rates are too high where women marry late, "
            "and too low where they marry early. Make the subgroups' own factors from the "
            f"household file, and name their column with {option_name('all_women_factor')}."
        ] = ~np.isnan(factor) & (factor != 100)
    if len(of_subgroups) > 1 and used and not chosen:
        doubts[f"No all-women factor suits this crossing of subgroups, so {used[0]} stands in."] = (
            factor != 100
        )
    doubts[
        "This is an ever-married sample (v020 = 1) without its all-women factor, so the rates "
        f"are too high: keep awfactt, or name another with {option_name('all_women_factor')}."
    ] = np.isnan(factor) & _ever_married(table)
    if used:
        table.notes.append(f"all-women factor {' or '.join(used)}")
        doubts["Some women have no all-women factor, and count once."] = np.isnan(
            factor
        ) & ~_ever_married(table)
    return np.nan_to_num(factor, nan=100.0) / 100, doubts
