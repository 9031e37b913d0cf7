"""What cells hold, judged by the cells themselves: numbers, years, ages, or fertility by age."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.reading import headers
from fertjax.reading.ages import is_age, parse_age
from fertjax.reading.labels import as_text
from fertjax.reading.numbers import looks_missing, looks_numeric

CHILDBEARING = (10, 55)
PEAK_AGES = (15, 42)
MOST_CELLS = 150
"""This many distinct cells stand for a column. It is more than there are single ages."""

Values = Float[np.ndarray, " rows"]


def distinct_cells(column: pd.Series) -> list[str]:
    cells = map(as_text, column.iloc[:20_000].unique()[:MOST_CELLS])
    return [cell for cell in cells if not looks_missing(cell)]


def are_numbers(cells: Sequence[str]) -> bool:
    return sum(map(looks_numeric, cells[:60])) >= len(cells[:60]) / 2


def is_whole(values: Values) -> bool:
    return not np.nansum(values % 1)


def parse_year(value: object) -> float:
    """`2001`, `2001.5`, a date in 2001, or the first year of `2001-2005` or `2001/02`; else NaN."""
    text = as_text(value).strip()
    if re.fullmatch(r"[12]\d{3}[.,]\d+", text) and not re.fullmatch(r"\d+\.(?:19|20)\d\d", text):
        return float(text.replace(",", "."))
    if year := headers.year_of(text):
        return year
    pattern = (
        r"([12]\d{3})\s*[-/\u2013]\s*\d.*|\d\d?[./]\d\d?[./]([12]\d{3})|([12]\d{3}) ?[^\d.,].*"
    )
    match = re.fullmatch(pattern, text)
    return float(match[match.lastindex or 1]) if match else np.nan


def period_widths(labels: Sequence[object]) -> Int[np.ndarray, " labels"]:
    """The years in each period, such as 5 for `1980-1984`; 1 for any other label.

    In `1980-1985` beside `1985-1990`, the last year is the next period's.
    """
    pattern = r"([12]\d{3}) ?(?:[-/\u2013]|to) ?((?:[12]\d)?\d\d)\D*"
    spans = [re.fullmatch(pattern, as_text(label).strip()) for label in labels]
    first, last = (
        np.array([(int(s[1]), int(s[2])) if s else (0, 0) for s in spans]).reshape(-1, 2).T
    )
    length = np.where(last > 99, last - first, (last - first) % 100)
    is_short = (first > 0) & (last <= 12)
    # `2001-05` can be May. Periods all have one length, and months of several years do not.
    is_month = is_short & (len(set(length[first > 0])) > 1 or length.max(initial=0) > 10)
    is_shared = np.isin(first + length, first[length > 0]).any(where=length > 0)
    return np.where(is_month | (length <= 0), 1, length + (not is_shared))


def to_middle(widths: Any) -> Any:
    """Years from a period's first to its middle one."""
    return (widths - 1) // 2


def _regularity(values: Sequence[float]) -> float:
    """The share of steps that have the usual length, if that is 1, 5 or 10."""
    steps = np.diff(values)
    return max((steps == usual).mean() for usual in (1, 5, 10)) if len(steps) else 0.0


def runs_in_order(cells: Sequence[str]) -> bool:
    """Whether the numbers among these cells are years or ages that go one way, as in a header."""
    labels = [
        headers.year_of(x) or parse_age(x).start for x in cells if headers.year_of(x) or is_age(x)
    ]
    if len(labels) < 3 or len(labels) < 0.7 * sum(map(looks_numeric, cells)):
        return False
    is_ordered = abs(np.sign(np.diff(labels)).mean()) > 0.9 and min(labels) > 1700
    return is_ordered or max(_regularity(labels), _regularity(labels[::-1])) > 0.55


def year_evidence(cells: Sequence[str]) -> float:
    """0 if these are not years; else from 1, for scattered ones, to 2, for evenly spaced ones."""
    years = [parse_year(cell) for cell in cells if parse_age(cell).kind != "total"]
    whole = sorted(year for year in years if 1700 <= year <= 2200 and year % 1 == 0)
    return 1 + _regularity(whole) if whole and len(whole) >= 0.8 * len(years) else 0


def are_dates(cells: Sequence[str]) -> bool:
    """Whether these are years with decimals."""
    years = np.array([parse_year(cell) for cell in cells])
    return bool(((years > 1700) & (years < 2200)).all() and (years % 1).any())


def age_evidence(cells: Sequence[str]) -> int:
    """3 for labels such as `15-19` that reach over the ages of childbearing, 2 for evenly spaced
    bare numbers that do, 1 for fewer ages of either kind, and 0 for anything else.
    """
    cells = [cell for cell in cells if parse_age(cell).kind not in ("total", "unknown")]
    ages = [cell for cell in cells if is_age(cell)]
    starts = np.unique([parse_age(cell).start for cell in ages])
    fertile = starts[(starts >= CHILDBEARING[0]) & (starts <= CHILDBEARING[1])]
    fertile = fertile[fertile % 0.5 == 0]
    if not len(fertile) or len(ages) < len(cells) / 2:
        return 0
    if len(fertile) < 3 or fertile[0] > 30:
        return 1
    if sum(map(looks_numeric, ages)) < len(ages) / 2:
        return 3
    # Row numbers and codes start at 1, and may go on past the oldest age.
    is_count = starts[0] == 1 or sum(map(looks_numeric, cells)) > 1.1 * len(ages)
    return 2 if _regularity(starts.tolist()) > 0.7 and not is_count else 1


def age_profile(values: Values, ages: Values) -> pd.Series:
    """The mean at each age."""
    return pd.Series(values).groupby(np.maximum(ages, CHILDBEARING[0] - 1)).mean().dropna()


def rises_and_falls(profile: pd.Series) -> bool:
    """Whether values by age have the shape of fertility, which numbers of women have not."""
    if len(profile) < 3 or not PEAK_AGES[0] <= profile.idxmax() <= PEAK_AGES[1]:
        return False
    ages, shares = profile.index.to_numpy(), profile.to_numpy() / max(profile.max(), 1e-12)
    highest = np.select([ages < CHILDBEARING[0], ages < 14, ages >= 45], [0.02, 0.3, 0.5], 1)
    return bool((shares <= highest).all() and shares.min() < 0.5)
