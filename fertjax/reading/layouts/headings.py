"""Rows inside a table that name the rows below them, such as a country or a year."""

import re

import numpy as np
import pandas as pd

from fertjax.reading import headers, words
from fertjax.reading.ages import is_age
from fertjax.reading.numbers import looks_missing, looks_numeric

MOST_ROWS = 200_000
"""Longer tables are not laid out for the eye."""
_YEAR = re.compile(r"([12]\d{3})\b\W*(.*?)\W*")


def _without_footnotes(labels: list[str]) -> list[str]:
    plain = [" ".join(re.sub(r",?\\\d+", "", label).split()).rstrip(":") for label in labels]
    bare = [re.sub(r"(?<=[^\W\d]{3})\d{1,3}(?:, ?\d{1,3})*\b", "", label) for label in plain]
    return bare if len(set(bare)) == len(set(plain)) else plain


def _levels(labels: list[str], is_heading: np.ndarray) -> list[list[str]]:
    """Outermost first. Of headings in a row, the last is the innermost."""
    above, run, rows = [""] * len(labels), [], []
    current: list[str] = []
    for label, heads in zip(labels, is_heading, strict=True):
        if heads:
            run.append(label)
            continue
        current, run = (current[: -len(run)] + run if run else current), []
        rows.append(current)
    depth = max(map(len, rows))
    return [
        list(level)
        for level in zip(*(above[: depth - len(row)] + row for row in rows), strict=True)
    ]


def _as_years(labels: list[str]) -> list[re.Match[str]] | None:
    found = [match for label in labels if (match := _YEAR.fullmatch(label))]
    return found if len(found) == len(labels) else None


def lift_headings(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Headings become columns where the rows need them to be told apart.

    Elsewhere a row without values may as well be a population without data.
    """
    if len(frame) > MOST_ROWS or frame.shape[1] < 2:
        return frame
    first, filled = frame.iloc[:, 0], (frame.iloc[:, 1:] != "").to_numpy()
    is_heading = (first != "").to_numpy() & (filled.sum(axis=1) <= (frame.shape[1] > 4))
    for row in np.flatnonzero(is_heading):
        beside = "".join(frame.iloc[row, 1:])
        is_value = bool(beside) and (
            looks_numeric(beside) or looks_missing(beside) or len(beside) < 12
        )
        is_heading[row] = not is_value and not is_age(first.iloc[row])
    data = frame[~is_heading]
    if not is_heading.any() or data.empty:
        return frame
    years = _as_years(data.iloc[:, 0].tolist())
    no_heading = words.any_of(words.SUM, [r"\d{4}"] * bool(years))
    is_heading &= ~first.str.fullmatch(no_heading, case=False).to_numpy(bool)
    data = frame[~is_heading]
    has_words = [
        any(
            c and not (looks_numeric(c) or looks_missing(c)) and len(c) > 1
            for c in data[n].iloc[:200]
        )
        for n in data
    ]
    names = [
        name
        for place, name in enumerate(data)
        if has_words[place] or not place or headers.plain(name) in headers.IDENTIFIERS
    ]
    if not is_heading.any() or data.duplicated(names).mean() < 0.25:
        return data if years else frame
    data, levels = data.copy(), _levels(first.tolist(), is_heading)
    if (years := _as_years(data.iloc[:, 0].tolist())) and not headers.is_known(data.columns[0]):
        data = data.iloc[:, 1:]
        data.insert(0, "year", [match[1] for match in years])
        if any(match[2] for match in years):
            data.insert(1, "qualifier", [match[2] for match in years])
    for number, level in enumerate(levels):
        name = "heading" if len(levels) == 1 else f"heading {number + 1}"
        if (years := _as_years(level)) and "year" not in data:
            data.insert(number, "year", [match[1] for match in years])
        else:
            data.insert(number, name, _without_footnotes(level), allow_duplicates=False)
    notes.append(f"{is_heading.sum():,} heading rows name the rows below them")
    return data.astype(first.dtype)
