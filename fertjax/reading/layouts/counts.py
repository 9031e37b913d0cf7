"""What a table's counts mean: their unit, the years that they span, and those of unknown age."""

import re

import numpy as np
import pandas as pd

from fertjax.reading import headers, words
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.intervals import redundant
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table

COUNTS = {"births": "births", "exposure": "women"}
MOST_UNKNOWN = 0.15
"""A larger share of unknown age could change the age pattern, if it is not spread evenly."""
FEW_BIRTHS = 300
"""In thousands, nearly every country has fewer in a year."""
LOWEST_YEARLY_TFR, HIGH_TFR, LATE_MEAN_AGE = 0.7, 3.0, 31.5
"""Several years' births over one year's women give a high TFR, or one that is high for so late a
mean age."""


def _about(measure: str, note: str) -> str:
    return Finding.of(Kind.ABOUT_THE_WOMEN, note) if measure == "exposure" else note


def _with_their_children(
    found: Populations, of_unknown_age: pd.DataFrame, of_women: np.ndarray
) -> Populations:
    """The factor for parities that turn out to be totals. Without their own figure, the women of
    unknown age are taken to have as many children as the others.
    """
    unknown = of_unknown_age.groupby("population")["parities"].sum(min_count=1)
    known = found.sums(found.rows["parities"].fillna(0) * ~redundant(found))
    factor = 1 + unknown.reindex(range(len(known))).to_numpy() / known.clip(1e-300)
    return found.with_columns(
        parities_factor=np.where(np.isnan(factor), of_women, factor)[found.owner]
    )


def share_out_unknown_ages(found: Populations, of_unknown_age: pd.DataFrame) -> Populations:
    """Spread those of unknown age over the known ages in proportion, as the UN does."""
    rows, size = found.rows, len(found.keys)
    for measure in (name for name in COUNTS if name in rows and len(of_unknown_age)):
        unknown = np.bincount(of_unknown_age["population"], of_unknown_age[measure].fillna(0), size)
        if not unknown.any():
            continue
        aged = Populations(found.keys, rows[rows[measure].notna()], "", [])
        known = aged.sums(aged.rows[measure] * ~redundant(aged))
        factor = 1 + np.divide(unknown, known, out=np.zeros(size), where=known > 0)
        found = found.with_columns(**{measure: rows[measure] * factor[found.owner]})
        if "parities" in rows and (measure == "exposure" or "exposure" not in rows):
            found = _with_their_children(found, of_unknown_age, factor)
        what = COUNTS[measure]
        note = f"{unknown.sum():,.0f} {what} of unknown age shared out in proportion"
        found = found.with_notes(_about(measure, note))
        shares = unknown / (known + unknown).clip(1e-300)
        found = found.with_doubts(
            {
                i: f"{shares[i]:.0%} of the {what} are of unknown age. They were shared out in "
                "proportion, which may misplace them."
                for i in np.flatnonzero(shares > MOST_UNKNOWN).tolist()
            }
        )
    return found


def multiplier(text: str) -> float | None:
    for size, pattern in words.MULTIPLES.items():
        if re.search(pattern, re.sub(words.NOT_A_MULTIPLE, " ", text)):
            return size
    return None


def _stated_for_all(table: Table) -> float | None:
    """By the title, or by a column of units that is the same in every row."""
    units = (name for name in table.frame.columns if words.mentions(name, words.UNIT_COLUMN))
    cells = [
        as_text(table.frame[name].iloc[0]) for name in units if table.frame[name].nunique() == 1
    ]
    return multiplier(" ".join([table.caption, *cells]))


def to_persons(found: Populations, table: Table, measures: dict[str, list[str]]) -> Populations:
    """Multiply out counts in thousands. Their size is their precision."""
    counted = [measure for measure in COUNTS if measure in measures]
    sizes = {measure: multiplier(measures[measure][0]) for measure in counted}
    if counted and not any(sizes.values()) and (size := _stated_for_all(table)):
        sizes = dict.fromkeys(counted, size)
        if len(counted) > 1 and (found.rows["births"] > found.rows["exposure"]).any():
            sizes["births"] = None  # Tables often give the women alone in thousands.
    for measure, size in sizes.items():
        if measure == "births":
            found = _doubt_rounded_births(found, size)
        if size:
            found = found.with_columns(**{measure: (found.rows[measure] * size).round(6)})
            found = found.with_notes(
                _about(measure, f"{COUNTS[measure]} counted in units of {size:,.0f}")
            )
    return found


def _doubt_rounded_births(found: Populations, size: float | None) -> Populations:
    births = found.rows["births"].fillna(0).to_numpy()
    digits = next((n for n in range(4) if np.allclose(births, births.round(n), 0, 1e-9)), None)
    if digits is None or not (size or digits):
        return found
    totals = found.sums(births)
    if size:
        step, cells = size / 10**digits, found.sums()
        # Rounding adds the variance step^2 / 12 to a count whose own variance is its size.
        doubtful = cells * step**2 / 12 > totals * size / 2
        message = (
            f"The births are rounded to {step:,.0f}, which adds an error that the intervals leave "
            "out: use counts with more digits."
        )
    else:
        doubtful = (totals > 0) & (np.median(totals) < FEW_BIRTHS)
        message = (
            "The births are few and not whole numbers, and were taken as they stand. If they are "
            "thousands, write that in their headers, as in 'births (thousands)'."
        )
    return found.doubted(doubtful, message)


def _years_spanned(text: str) -> int:
    """3 for `2019-2021` or `2019-21`; 1 without such a period."""
    periods = re.findall(
        r"\b((?:19|20)\d\d) ?(?:[-–—/_]|to|bis|à) ?((?:19|20)?\d\d)\b(?![-/]\d)", text
    )
    spans = {(int(last) - int(first)) % 100 + 1 for first, last in periods}
    return spans.pop() if len(spans) == 1 and max(spans) <= 10 else 1


def doubt_births_of_several_years(found: Populations) -> Populations:
    """A period's births need its woman-years, and tables often give one year's women."""
    if "births" not in found.rows or words.mentions(found.context, words.PER_YEAR):
        return found
    spans = np.full(len(found.keys), _years_spanned(found.context))
    for name, column in found.keys.items():
        if column.dtype.kind not in "ifbM":
            codes, labels = pd.factorize(column, use_na_sentinel=False)
            spans = np.maximum(spans, np.array([_years_spanned(str(x)) for x in labels])[codes])
        elif headers.plain(name) in headers.NAMES["year"] and column.nunique() > 1:
            return found  # A period in the title is that of the table, and not of its rows.
    if spans.max() == 1:
        return found
    age, width, tfr = found.rows["age"], found.rows["age_width"], found.tfr
    by_age = found.sums(np.nan_to_num(found.rates) * width * (age + width / 2))
    is_high = (tfr >= HIGH_TFR) | ((by_age > LATE_MEAN_AGE * tfr) & (spans > 2))

    def doubt(index: int) -> Finding:
        span = spans[index]
        message = (
            f"The births span {span} years, and the women may be those of one year, which would "
            f"make the TFR {tfr[index] / span:.2f} and not {tfr[index]:.2f}. If so, multiply the "
            f"women by {span}. Name the column woman_years to confirm it."
        )
        return Finding.of(Kind.SEVERAL_YEARS, message)

    return found.doubted((spans > 1) & is_high & (tfr > LOWEST_YEARLY_TFR * spans), doubt)
