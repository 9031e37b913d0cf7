"""Which of a panel's years and series are evidence of how fertility changes."""

import re
from datetime import date

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.reading import headers
from fertjax.reading.findings import joined
from fertjax.wording import option_name

KIND_COLUMNS = ("type", "loctype", "loctypename", "locationtype", "areatype", "level", "region")
COUNTRY, AGGREGATE = (
    "(?i)countr",
    r"(?i)aggregate|world|(?:sub|sdg )?region|continent|income group|development group|special "
    r"other",
)
AGGREGATE_NAMES = r"(?i)world|e[ua]\d\d(?:_\d{4})?"

FEW_RECENT_YEARS = (
    "Its last figures are years apart, as those of surveys are. The model takes them for exact and "
    "cannot see their noise, so the first years' bands are too narrow: widen them by the last "
    "figure's own error, or forecast from a yearly series."
)


def this_year() -> int:
    return date.today().year


def present_of(last_years: Int[np.ndarray, " series"]) -> int:
    """The year from which older ones are discounted. A few long series cannot move it."""
    return min(int(np.median(last_years)), this_year())


def aggregates(keys: pd.DataFrame) -> Bool[np.ndarray, " series"]:
    """Series that their table labels as sums of others."""
    found = np.zeros(len(keys), bool)
    for name, column in keys.items():
        labels = [str(label) for label in column.tolist()]
        is_kind = headers.plain(name) in KIND_COLUMNS and any(
            re.match(COUNTRY, x) or x == "Aggregates" for x in set(labels)
        )
        found |= [
            bool(re.match(AGGREGATE, x) if is_kind else re.fullmatch(AGGREGATE_NAMES, x))
            for x in labels
        ]
    return found & (not found.all())


def doubts_about(keys: pd.DataFrame, last_years: Int[np.ndarray, " series"]) -> dict[int, str]:
    doubts = {
        index: f"The series runs to {last_years[index]}, so its years after {this_year()} are "
        "someone's projection, which this forecast continues. Keep the past with "
        f"{option_name('where')}."
        for index in np.flatnonzero(last_years > this_year()).tolist()
    }
    for index in np.flatnonzero(aggregates(keys)).tolist():
        doubts[index] = joined(
            doubts.get(index, ""),
            "The table labels this as an aggregate, which is smoother than a country and repeats "
            "its parts. A pooled model does not learn from it.",
        )
    return doubts


def have_few_recent_years(is_seen: Bool[np.ndarray, "series years"]) -> Bool[np.ndarray, " series"]:
    """Whether a series' last figures are years apart and at uneven steps, as surveys are."""
    steps = (np.diff(np.flatnonzero(row)) for row in is_seen)
    return np.array([len(gaps) and np.ptp(gaps) and gaps[-3:].mean() >= 2 for gaps in steps], bool)
