"""The little that is special to each agency, on top of the general reader."""

import re

import numpy as np
import pandas as pd

from fertjax.reading import headers
from fertjax.reading.populations import Populations

REACHED = re.compile(r"(?i)\bARDY\b|age reached|Differenz zwischen Geburtsjahr")
WHOLE_COHORT = (16, 45)
"""A cohort that is not observed from the first of these ages to the second is incomplete."""
OBSERVED_AGES_ONLY = "tfr and mean_age cover those ages only."


def split_eurostat_key(frame: pd.DataFrame) -> pd.DataFrame:
    """Eurostat's TSV packs all dimensions into a first column, `freq,unit,age,geo\\TIME_PERIOD`."""
    packed = re.fullmatch(r"(?i)([\w,]+)\\time(?:_period)?", frame.columns[0])
    if not packed:
        return frame
    names = packed[1].split(",")
    parts = frame.iloc[:, 0].str.split(",", n=len(names) - 1, expand=True)
    parts = parts.reindex(columns=range(len(names))).set_axis(names, axis=1)
    return pd.concat([parts, frame.iloc[:, 1:]], axis=1)


def birth_order_columns(columns: pd.Index) -> dict[str, str]:
    """HFD's ASFR, ASFR1 ... ASFR5p, or Total, B1 ... B5p: each column's birth order."""
    for total, prefix in (("asfr", "asfr"), ("total", "b")):
        orders = {name: re.fullmatch(rf"{prefix}([1-9]p?)", name.lower()) for name in columns}
        found = {name: match[1].replace("p", "+") for name, match in orders.items() if match}
        if {"1", "2"} <= set(found.values()):
            return {name: "all" for name in columns if name.lower() == total} | found
    return {}


def shift_ages_reached(found: Populations, stated: str | None, caption: str) -> None:
    """Age reached during the year is centred on the integer, half a year below completed age."""
    column = next((name for name in found.keys.columns if headers.plain(name) == "agedef"), None)
    if stated:
        reached = np.full(len(found.keys), stated == "reached")
    elif column:
        reached = found.keys[column].astype("str").str.contains("(?i)ardy|reach").to_numpy()
    else:
        reached = np.full(len(found.keys), bool(REACHED.search(caption)))
    ages = found.rows["age"].to_numpy()
    shift = reached[found.owner] & (ages % 1 == 0)
    if shift.any():
        found.rows = found.rows.assign(age=ages - 0.5 * shift)
        found.notes.append("ages reached during the year start half a year earlier")


def flag_incomplete_cohorts(found: Populations) -> None:
    if not any(headers.plain(name).startswith("cohort") for name in found.keys.columns):
        return
    first = found.rows["age"].groupby(found.owner).min()
    end = (found.rows["age"] + found.rows["age_width"]).groupby(found.owner).max()
    incomplete = first.index[(first > WHOLE_COHORT[0]) | (end < WHOLE_COHORT[1] - 0.5)]
    for index in incomplete:
        found.doubts[index] = (
            f"Incomplete cohort, observed from age {first[index]:g} to {end[index] - 1:g}: "
            + OBSERVED_AGES_ONLY
        )
    if len(incomplete):
        found.notes.append(f"{len(incomplete):,} cohorts are incomplete")
