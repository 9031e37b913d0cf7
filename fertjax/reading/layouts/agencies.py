"""The little that is special to each agency, on top of the general reader."""

import re

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.labels import as_text
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table

REACHED = re.compile(words.any_of(words.AGE_REACHED), re.IGNORECASE)
FOOTNOTED_GROUPS = (((45, 55), r"(?i)women aged 45\D{1,4}49", 5),)
"""A group, the footnote that says its rate is of fewer ages (NCHS), and how many."""
WHOLE_COHORT = (16, 45)
"""A cohort that is not observed from the first of these ages to the second is incomplete."""
DHS_BOOKKEEPING = (
    "DataId", "Precision", "DHS_CountryCode", "IndicatorId", "IndicatorOrder", "IndicatorType",
    "CharacteristicId", "CharacteristicOrder", "ByVariableId", "IsTotal", "IsPreferred", "SDRID",
    "RegionId", "SurveyYearLabel", "LevelRank",
)  # fmt: skip
WONDER_LIMIT = 10.0
"""CDC WONDER hides counts of births under this."""


def part_of_the_ages(found: Populations, cause: str) -> Finding:
    effect = (
        "the prior supplies the rest"
        if found.fills_ages
        else "tfr and mean_age cover those ages only"
    )
    return Finding.of(Kind.PART_OF_THE_AGES, f"{cause}: {effect}.")


def split_eurostat_key(frame: pd.DataFrame) -> pd.DataFrame:
    """Eurostat's TSV packs all dimensions into a first column, `freq,unit,age,geo\\TIME_PERIOD`."""
    packed = re.fullmatch(r"(?i)([\w,]+)\\time(?:_period)?", frame.columns[0])
    if not packed:
        return frame
    names = packed[1].split(",")
    parts = frame.iloc[:, 0].str.split(",", n=len(names) - 1, expand=True)
    parts = parts.reindex(columns=range(len(names))).set_axis(names, axis=1)
    return pd.concat([parts, frame.iloc[:, 1:]], axis=1)


def is_wonder(table: Table) -> bool:
    """Whether this is an export of CDC WONDER, with its footer or with its own columns."""
    columns = set(map(headers.plain, table.frame.columns))
    return "wonder.cdc.gov" in table.caption or {"notes", "births", "femalepopulation"} <= columns


def without_subtotals(table: Table) -> Table:
    """CDC WONDER marks its rows of sums in a column of notes."""
    for name in (
        header for header in table.frame.columns if headers.plain(header) in ("note", "notes")
    ):
        sums = [
            label
            for label in table.labels(name)[name]
            if words.is_one_of(as_text(label), words.SUM)
        ]
        if (is_sum := table.frame[name].isin(sums)).any():
            table = table.with_frame(
                table.frame[~is_sum], f"{is_sum.sum():,} rows of totals left out"
            )
    return table


def without_bookkeeping(table: Table) -> Table:
    """The DHS Program's API has some twenty columns of its own ids and flags."""
    if not {"SurveyId", "CharacteristicLabel", "Indicator"} <= set(table.frame.columns):
        return table
    options = table.options
    named = (options.by, options.source, options.together, list(options.where or ()))
    wanted = {name.casefold() for names in named for name in as_list(names)}
    spare = [
        name
        for name in table.frame.columns
        if (name in DHS_BOOKKEEPING or not table.cells[name])
        and name.casefold() not in wanted
        and table.is_free(name)
    ]
    note = f"{len(spare)} columns of the DHS Program's ids and flags not used"
    return table.with_frame(table.frame.drop(columns=spare), note)


def restated_cohort(table: Table, age: str | None) -> list[str]:
    """The HFD gives the cohort beside the year and age, which fix it except in triangles."""
    named = {headers.plain(name): name for name in table.frame.columns}
    if not (age and "cohort" in named and "year" in named):
        return []
    head = table.frame.iloc[:2000]
    year, cohort, years_old = (
        pd.to_numeric(head[name].map(as_text).str.strip("+-"), errors="coerce")
        for name in (named["year"], named["cohort"], age)
    )
    if not (year - cohort - years_old).between(0, 1).mean() > 0.9:
        return []
    cohorts = cohort.groupby([year, years_old]).nunique()
    if (cohorts > 1).mean() > 0.5:
        raise InputError(
            f"{table.name} is by Lexis triangle, with two cohorts at each age and year. Use the "
            f"file "
            "by year and age, such as asfrRR.txt or birthsRR.txt, or by cohort, asfrVH.txt."
        )
    return [named["cohort"]]


def narrow_footnoted_groups(found: Populations, caption: str) -> Populations:
    for (start, end), pattern, width in FOOTNOTED_GROUPS:
        chosen = (found.rows["start"] == start) & (found.rows["end"] == end)
        if chosen.any() and re.search(pattern, caption):
            found = found.with_columns(end=found.rows["end"].mask(chosen, start + width))
            found = found.with_notes(
                f"ages {start} to {end - 1} count as {width} years, as a footnote says"
            )
    return found


def birth_order_columns(columns: pd.Index) -> dict[str, str]:
    """HFD's ASFR, ASFR1 ... ASFR5p, or Total, B1 ... B5p: each column's birth order."""
    for total, prefix in (("asfr", "asfr"), ("total", "b")):
        orders = {name: re.fullmatch(rf"{prefix}([1-9]p?)", name.lower()) for name in columns}
        found = {name: match[1].replace("p", "+") for name, match in orders.items() if match}
        if {"1", "2"} <= set(found.values()):
            return {name: "all" for name in columns if name.lower() == total} | found
    return {}


def _are_reached(keys: pd.DataFrame, caption: str) -> np.ndarray:
    """What a key says of each population outweighs the caption, which may name both kinds."""
    for name, column in keys.items():
        if column.dtype.kind in "biufM":
            continue
        is_named = headers.plain(name).startswith("agedef")
        codes, labels = pd.factorize(column, use_na_sentinel=False)
        pattern = re.compile("(?i)ardy|reach") if is_named else REACHED
        is_reached = np.array([bool(pattern.search(str(label))) for label in labels])
        if is_named or is_reached.any():
            return is_reached[codes]
    return np.full(len(keys), bool(REACHED.search(caption)))


def shift_ages_reached(found: Populations, stated: str | None, caption: str) -> Populations:
    """Age reached during the year is centred on the integer, half a year below completed age."""
    reached = np.full(len(found.keys), stated == "reached")
    reached = reached if stated else _are_reached(found.keys, caption)
    ages = found.rows["age"].to_numpy()
    shift = reached[found.owner] & (ages % 1 == 0)
    if shift.any():
        found = found.with_columns(age=ages - 0.5 * shift)
        found = found.with_notes("ages reached during the year start half a year earlier")
    return found


def flag_incomplete_cohorts(found: Populations) -> Populations:
    if not any(headers.plain(name).startswith("cohort") for name in found.keys.columns):
        return found
    first = found.rows["age"].groupby(found.owner).min()
    end = (found.rows["age"] + found.rows["age_width"]).groupby(found.owner).max()
    incomplete = first.index[(first > WHOLE_COHORT[0]) | (end < WHOLE_COHORT[1] - 0.5)]
    cause = "Incomplete cohort, observed from age {:g} to {:g}"
    found = found.with_doubts(
        {i: part_of_the_ages(found, cause.format(first[i], end[i] - 1)) for i in incomplete}
    )
    if len(incomplete):
        found = found.with_notes(f"{len(incomplete):,} cohorts are incomplete")
    return found
