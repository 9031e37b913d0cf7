"""Find the columns that tell populations apart, and number the populations."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.labels import as_text, spelling
from fertjax.reading.options import as_list
from fertjax.reading.table import Table
from fertjax.reading.text_type import TEXT
from fertjax.wording import option_name

Codes = Int[np.ndarray, " rows"]


def codes_of(column: Any) -> Codes:
    return pd.factorize(column, use_na_sentinel=False)[0]


def combine(size: int, columns: Iterable[Codes]) -> Codes:
    """One code for each distinct combination."""
    combined = np.zeros(size, np.int64)
    for codes in columns:
        if combined.max() > size:  # Renumbering is slow, and needed only against overflow.
            combined = codes_of(combined)
        combined = combined * (codes.max() + 1) + codes
    return codes_of(combined)


def _is_measurement(column: pd.Series) -> bool:
    """Whether a column holds fractions, which describe populations but do not name them."""
    if pd.api.types.is_float_dtype(column):
        return bool((column.dropna() % 1 != 0).any())
    values = pd.Series(column.iloc[:100_000].unique()).astype(TEXT)
    with_bounds = r"-?\d+[.,]\d+ ?[(\[±][-–\d.,; ]+[)\]]?"
    return bool(values.str.fullmatch(rf"-?\d*[.,]\d*[1-9]\d*|{with_bounds}").mean() > 0.5)


def _is_annotation(name: str, column: pd.Series) -> bool:
    unnamed = re.fullmatch(r"column \d+|Unnamed: \d+", name)
    is_row_number = bool(unnamed) and column.iloc[:50].astype(TEXT).str.isdigit().all()
    return headers.plain(name) in headers.ANNOTATIONS or bool(is_row_number)


def is_minor(name: str, column: pd.Series) -> bool:
    return _is_annotation(name, column) or _is_measurement(column)


def _has_blanks(column: pd.Series) -> bool:
    return bool((column.isna() | (column == "")).any())


def fill_merged_cells(table: Table, candidates: Sequence[str], slots: Codes) -> Table:
    """Copy down a name that stands only in the first row of its block, as merged cells do.

    The sign is that each name opens a run of the slots, or that only the names tell rows apart.
    """
    names = [name for name in candidates if headers.plain(name) not in headers.ANNOTATIONS]
    frame = table.frame[names if table.is_text else []]
    blank = [name for name, cells in frame.items() if cells.iloc[0] and (cells == "").any()]
    if not blank:
        return table
    filled = frame.assign(**{name: frame[name].where(frame[name] != "").ffill() for name in blank})
    before, after = (
        combine(len(slots), [slots, *(codes_of(cells) for _, cells in table.items())]).max() + 1
        for table in (frame, filled)
    )
    opens_block = slots == slots[0]
    for name in blank:
        opens = not opens_block.all() and (opens_block | (frame[name] == "")).all()
        if opens or before < after == len(slots):
            note = f"blanks in {name} were filled from above"
            table = table.with_frame(table.frame.assign(**{name: filled[name]}), note)
    return table


def _has_topics(table: Table, name: str) -> bool:
    """Rows of other events must keep their label, even where their ages tell them apart."""
    return any(map(headers.is_of_other_events, table.cells[name])) and not _has_blanks(
        table.sample[name]
    )


def find_keys(table: Table, candidates: Sequence[str], slots: Codes, year: str | None) -> list[str]:
    """The user's `by`, or else the columns that leave each slot (age, year) once in a group.

    Columns that only describe a group, such as a country's code, are keys too. Those that
    vary within one are not, and nor are flags and notes beside some of its years.
    """
    by, sources = table.options.by, as_list(table.options.source)
    if by is not None:
        keys = [table.column(name) for name in (*as_list(by), *sources)]
        for name in keys:
            if name not in candidates:
                raise InputError(
                    f"{option_name('by')} cannot name {name!r}: choose from "
                    f"{headers.listed(candidates)}."
                )
        return list(dict.fromkeys(keys))
    frame, size = table.frame, len(slots)
    codes = {name: codes_of(frame[name]) for name in candidates}
    minor = {name: is_minor(name, frame[name]) for name in candidates}

    def distinct(one: Codes, other: Codes) -> int:
        return int(np.count_nonzero(np.diff(np.sort(one * (other.max() + 1) + other)))) + 1

    # Beside the years of a series, a period such as "Circa 1990" only labels some of them.
    of_time = [n for n in candidates if year and year not in candidates and headers.is_of_time(n)]
    certain = [
        name
        for name in candidates
        if name in (year, *sources)
        or (not minor[name] and _has_topics(table, name))
        or (headers.plain(name) in headers.IDENTIFIERS and name not in of_time)
    ]
    if year and year not in candidates and (first := frame.columns[0]) in candidates:
        # Names before the years tell series apart even if no year is in two of them.
        is_name = first not in of_time and not (
            minor[first] or table.is_numeric(first) or _has_blanks(frame[first])
        )
        certain += [first] if is_name and codes[first].max() < size / 2 else []
    others = [name for name in candidates if name not in certain]
    base = combine(size, (codes[name] for name in certain))
    groups, needed = base, []
    cells = distinct(groups, slots)
    for name in sorted(others, key=lambda name: (minor[name], name in of_time, codes[name].max())):
        if cells == size:
            break
        trial = combine(size, (groups, codes[name]))
        # A column that leaves about one row in each group is a row number or a measurement.
        shatters = slots.max() > 0 and trial.max() + 1 > size / 1.5
        if not shatters and (more := distinct(trial, slots)) > cells:
            groups, cells = trial, more
            needed.append(name)
    for name in reversed(needed.copy()):
        rest = combine(size, (base, *(codes[other] for other in needed if other != name)))
        if distinct(rest, slots) == cells:
            groups = rest
            needed.remove(name)
    constant = [
        n for n in others if not minor[n] and distinct(groups, codes[n]) == groups.max() + 1
    ]
    sparse = [name for name in constant if year in candidates and _has_blanks(frame[name])]
    if sparse:
        series = combine(size, (codes[name] for name in (*certain, *needed) if name != year))
        notes = [name for name in sparse if distinct(series, codes[name]) > series.max() + 1]
        constant = [name for name in constant if name not in notes]
    return [name for name in candidates if name in (*certain, *needed, *constant)]


def loosely(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", spelling(text)).casefold().split()).strip(
        " .,;:*†"
    )


def _respelt(column: pd.Series, texts: list[str], key: Callable[[str], str]) -> pd.Series | None:
    """With the plainest of the spellings that have one `key`; None if all are distinct."""
    usual = {
        key(text): text
        for text in sorted(texts, key=lambda t: (t == spelling(t), t.isascii(), -len(t), t))
    }
    if len(usual) == len(texts):
        return None
    return column.astype(object).replace({t: usual[key(t)] for t in texts}).astype(column.dtype)


def unify_spellings(table: Table, candidates: Sequence[str], slots: Codes | None) -> Table:
    """Names that differ only in their spaces, or in how an accent is stored, are one name.

    So are `Chile` and `CHILE.`, if the rows have `slots`, and those two share none.
    """

    def cells(name: str, column: pd.Series) -> int:
        assert slots is not None
        others = (
            table.frame[n] for n in candidates if n != name and not is_minor(n, table.frame[n])
        )
        return combine(len(slots), [slots, *map(codes_of, (column, *others))]).max()

    for name, key in product(candidates, [spelling] if slots is None else [spelling, loosely]):
        column = table.frame[name]
        if column.dtype.kind in "biufM" or all(str(cell).isdigit() for cell in column.iloc[:20]):
            continue
        texts = [value for value in table.labels(name)[name] if isinstance(value, str)]
        joined = _respelt(column, texts, key)
        if joined is not None and (key is spelling or cells(name, joined) == cells(name, column)):
            how = "spaces" if key is spelling else "capitals or punctuation"
            note = f"names in {name} that differ only in their {how} were joined"
            table = table.with_frame(table.frame.assign(**{name: joined}), note)
    return table


def typed(column: pd.Series) -> pd.Series:
    """Whole numbers where that loses nothing; `004` and `NA` stay as typed."""
    if column.dtype != TEXT:
        return column
    given = column[column != ""]
    if given.empty or not given.str.fullmatch(r"(?:0|-?[1-9][0-9]{0,14})(?:[.,]0)?").all():
        return column
    numbers = given.str.replace("[.,]0$", "", regex=True).astype("int64")
    if numbers.nunique() < given.nunique():
        return column
    return numbers if len(given) == len(column) else numbers.astype("Int64").reindex(column.index)


def number_populations(keys: pd.DataFrame, is_text: bool) -> tuple[Codes, pd.DataFrame]:
    """Each row's population, and the populations' keys in sorted order."""
    groups = combine(len(keys), (codes_of(keys[name]) for name in keys.columns))
    first = np.empty(groups.max() + 1, int)
    first[groups[::-1]] = np.arange(len(groups))[::-1]
    distinct = keys.iloc[first].reset_index(drop=True)
    if keys.columns.empty:
        return groups, distinct
    if is_text:
        distinct = distinct.apply(typed)
    distinct = distinct.sort_values(
        list(distinct.columns), key=lambda c: c.map(as_text) if c.dtype == object else c
    )
    return np.argsort(distinct.index.to_numpy())[groups], distinct.reset_index(drop=True)
