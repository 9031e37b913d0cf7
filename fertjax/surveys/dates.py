"""The dates of birth histories, as century months: January 1900 is 1."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.errors import InputError
from fertjax.reading.formats.files import is_mics_archive
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.reading.options import Source
from fertjax.reading.sources import read_table
from fertjax.reading.table import Table
from fertjax.surveys.variables import (
    BIRTH_DATE,
    USED,
    checked,
    find,
    identifiers,
    required_column,
)
from fertjax.wording import option_name, option_value

FIRST_YEAR = 1900
MONTHS_BETWEEN_ROUNDS = 12
LONGEST_FIELDWORK, MONTHS_BETWEEN_CYCLES = 15, 2
"""Interviews that span more months are cycles, parted by a pause or else by the calendar year."""
YOUNGEST_MONTHS = 120
NO_DATE = 9000
"""Codes such as 9999 stand for a date that is not known."""
NEPALI_LEAD = 681
"""Nepal's century months are so far ahead of the Western ones."""


class Histories(NamedTuple):
    interview: Float[np.ndarray, " women"]
    born: Float[np.ndarray, " women"]
    children: Float[np.ndarray, "women births"]
    """NaN where a woman has no further birth."""
    round: Int[np.ndarray, " women"]
    undated: Int[np.ndarray, " women"]
    """Her births that have a code in place of a date."""
    was_nepali: Bool[np.ndarray, " women"]


def first_month(year: Int[np.ndarray, "*shape"] | int) -> Int[np.ndarray, "*shape"] | int:
    return 12 * (year - FIRST_YEAR) + 1


def _months(table: Table, name: str) -> Float[np.ndarray, " rows"]:
    """From century months, or from dates such as 2019-03 or 2019-03-17."""
    column = table.frame[name]
    distinct = pd.Series(column.unique()[:20]).astype(str)
    if column.dtype.kind != "M" and not distinct.str.match(r"\d{4}-\d\d").any():
        return table.number_column(name, counts=True)
    dates = pd.to_datetime(column.astype(object), format="ISO8601", errors="coerce")
    is_unreadable = dates.isna() & column.astype(str).str.contains(r"\d", na=False)
    checked(table, name, np.where(is_unreadable, -1, 0), "a date such as 2019-03-17")
    return (first_month(dates.dt.year) + dates.dt.month - 1).to_numpy(float, na_value=np.nan)


def _required(table: Table, name: str, meaning: str) -> Float[np.ndarray, " women"]:
    column = required_column(table, name, meaning)
    return checked(table, column, _months(table, column), meaning)


def interviewed(table: Table) -> Table:
    """MICS also lists the women who were not interviewed, without a weight or a date of birth."""
    weight, born = find(table, "v005"), find(table, "v011")
    if weight and born:
        is_absent = ~(table.number_column(weight, counts=True) > 0) & np.isnan(_months(table, born))
        if is_absent.any() and not is_absent.all():
            table.notes.append(f"women who were not interviewed left out: {is_absent.sum():,}")
            return replace(table, frame=table.frame[~is_absent])
    return table


def _in_columns(table: Table) -> Float[np.ndarray, "women births"]:
    """`child_born` names the columns, or how their names start before a number."""
    pattern = BIRTH_DATE
    if named := (table.options.columns or {}).get("child_born"):
        names = "|".join(re.escape(name.strip()) for name in named.split(","))
        pattern = rf"(?i)(?:{names})[\W_]*\d*"
    columns = [name for name in table.frame.columns if re.fullmatch(pattern, name)]
    if not columns:
        raise InputError(
            f"{table.name} lacks {named or 'b3_01'}, the children's birth dates: use a DHS "
            "women's (IR) file; or give the women's table, and the table of their births as "
            f"{option_name('births')}; or name the columns with "
            f"{option_value(columns={'child_born': ...})}."
        )
    return np.column_stack([_months(table, name) for name in columns])


def _in_second_table(table: Table, source: Source) -> Float[np.ndarray, "women births"]:
    named = {
        role: name
        for role, name in (table.options.columns or {}).items()
        if role in ("child_born", "woman")
    }
    births = read_table(
        source,
        table.options.for_another_file.changed(
            columns=named, sheet="bh" if is_mics_archive(source) else None
        ),
        lambda columns: None if named else [name for name in columns if re.fullmatch(USED, name)],
    )
    months = _months(births, column := required_column(births, "b3", "the child's date of birth"))
    checked(births, column, months, "the child's date of birth")
    pair = table, births
    links = [identifiers(file) for file in pair]
    if not (links[0] and len(links[0]) == len(links[1])):
        raise InputError(
            f"Nothing links the births of {births.name} to the women of {table.name}: name the "
            "columns that both have, with "
            f"{option_value(columns={'woman': 'cluster,household,line'})}."
        )
    for name in ("v000", "v008"):  # Rounds can repeat each other's numbers.
        if table.frame.duplicated(links[0]).any() and all(find(file, name) for file in pair):
            links = [
                [*link, find(file, name) or ""] for link, file in zip(links, pair, strict=True)
            ]
    women, mothers = (
        pd.MultiIndex.from_frame(file.frame[link].astype(object).map(lambda x: as_text(x).strip()))
        for file, link in zip(pair, links, strict=True)
    )
    if women.has_duplicates:
        cell = table.cell(int(np.argmax(women.duplicated())), links[0][0])
        raise InputError(f"{table.name}: the woman with {cell} is repeated: keep one row for each.")
    mother = women.get_indexer(mothers)
    if (mother < 0).any():
        raise InputError(
            f"{births.name}: {(mother < 0).sum():,} births have no mother in {table.name}, such "
            f"as {births.cell(int(np.argmin(mother)), links[1][0])}. Give both tables whole, and "
            f"pick women with {option_name('where')}."
        )
    order = pd.Series(mother).groupby(mother).cumcount().to_numpy()
    children = np.full((len(women), order.max() + 1), np.nan)
    children[mother, order] = months
    table.notes.append(f"{len(months):,} births from {births.name}")
    return children


def _rounds(table: Table, interview: Float[np.ndarray, " women"]) -> Int[np.ndarray, " women"]:
    """Told apart by the survey's code, by a year or more without interviews, and by cycles."""
    survey = codes_of(table.frame[name]) if (name := find(table, "v000")) else 0 * interview
    months = pd.DataFrame({"survey": survey, "month": interview})
    distinct = months.drop_duplicates().sort_values(["survey", "month"])
    distinct["round"] = (
        ~(distinct.groupby("survey")["month"].diff() <= MONTHS_BETWEEN_ROUNDS)
    ).cumsum()

    def is_long() -> pd.Series:
        return distinct.groupby("round")["month"].transform(np.ptp) > LONGEST_FIELDWORK

    for is_new_cycle in (
        distinct["month"].diff() > MONTHS_BETWEEN_CYCLES,
        ((distinct["month"] - 1) // 12).diff() > 0,
    ):
        distinct["round"] = ((distinct["round"].diff() != 0) | (is_long() & is_new_cycle)).cumsum()
    return combine(len(interview), [months.merge(distinct, "left")["round"].to_numpy()])


def histories_of(table: Table) -> Histories:
    interview = _required(table, "v008", "the century month of the interview")
    born = _required(table, "v011", "the century month of the woman's birth")
    if (interview <= born).any():
        cell = table.cell(int(np.argmax(interview <= born)), find(table, "v011") or "")
        raise InputError(f"{table.name}: {cell} is a birth after the interview.")
    if (interview - born).max() < YOUNGEST_MONTHS:
        raise InputError(
            f"{table.name}: no woman would be {YOUNGEST_MONTHS // 12} years old. Dates must be "
            "century months, or written as 2019-03-17; years alone will not do."
        )
    second = table.options.births
    second = table.name if second is None and is_mics_archive(table.name) else second
    children = _in_columns(table) if second is None else _in_second_table(table, second)
    undated = (children >= NO_DATE).sum(axis=1)
    children = np.where((children > 0) & (children < NO_DATE), children, np.nan)
    next_year = first_month(date.today().year + 1)
    was_nepali = (interview >= first_month(2040)) & (interview - NEPALI_LEAD < next_year)
    if (was_nepali := was_nepali & (interview >= next_year)).any():
        table.notes.append("dates converted from the Nepali calendar")
    lead = NEPALI_LEAD * was_nepali
    interview, born, children = interview - lead, born - lead, children - lead[:, None]
    return Histories(interview, born, children, _rounds(table, interview), undated, was_nepali)
