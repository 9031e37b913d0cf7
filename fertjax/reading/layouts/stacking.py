"""Headers of several rows, whose upper cells span the columns to their right."""

import re
from collections import Counter

import pandas as pd

from fertjax.reading import headers, words
from fertjax.reading.ages import is_age, parse_age
from fertjax.reading.numbers import looks_numeric

Row = list[str]
MOST_ROWS = 6
MEASURES = {name for role in ("rate", "births", "exposure") for name in headers.NAMES[role]}


def _is_label(cell: str) -> bool:
    return not looks_numeric(cell) or bool(headers.year_of(cell))


def stacked_rows(rows: list[Row], position: int, numeric: list[bool]) -> list[int]:
    """The header's rows. There are several only if the one at `position` leaves columns of
    numbers without a name, or names them twice.
    """
    names = [cell for cell, wanted in zip(rows[position], numeric, strict=True) if wanted]
    repeats = [name for name, count in Counter(names).items() if count > 1 and name]
    if not repeats and all(names[1:]) and (rows[position][0] or not numeric[0]):
        return [position]
    first = last = position
    while (
        first
        and position - first < MOST_ROWS
        and any(rows[first - 1][1:])
        and all(map(_is_label, rows[first - 1]))
    ):
        first -= 1
    while last + 2 < len(rows) and not rows[last + 1][0] and all(map(_is_label, rows[last + 1])):
        last += 1
    return list(range(first, last + 1))


def _spans(rows: list[Row]) -> list[Row]:
    """Each label is copied rightwards, until its own row or one above starts another."""
    starts, spanned = [False] * len(rows[0]), []
    for row in rows:
        starts = [begun or bool(cell) for begun, cell in zip(starts, row, strict=True)]
        filled: Row = []
        for cell, begun in zip(row, starts, strict=True):
            filled.append(cell if begun or not filled else filled[-1])
        spanned.append(filled)
    return spanned


def _one_language(cell: str) -> str:
    first = cell.split("\n")[0].strip()
    return first if headers.is_known(first) else re.sub(r"\\\d+$", "", " ".join(cell.split()))


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return len(set(cells)) <= len(cells) / 3


def _names(rows: list[Row]) -> list[str | None]:
    """Each column's lowest label. None marks a part of an age group whose total is given too."""
    has_own = [any(column) for column in zip(*rows, strict=True)]
    columns = [
        [label for label in column if label and own]
        for own, *column in zip(has_own, *_spans(rows), strict=True)
    ]
    totalled = {
        tuple(c[:-1])
        for c in columns
        if len(c) > 1 and re.fullmatch(words.any_of(words.TOTAL), c[-1].lower())
    }
    names: list[str | None] = []
    for labels in columns:
        if tuple(labels[:-1]) not in totalled or not labels:
            names.append(labels[-1] if labels else "")
        elif parse_age(labels[-1]).kind in ("total", "unknown"):
            has_ages = any(c[:-1] == labels[:-1] and is_age(c[-1]) for c in columns if c)
            names.append(labels[-1] if has_ages and not is_age(labels[-2]) else labels[-2])
        else:
            names.append(None if is_age(labels[-2]) else labels[-1])
    return names


def _melted(body: pd.DataFrame, names: Row, blocks: Row) -> tuple[pd.DataFrame, Row]:
    """Blocks of columns, one below the other, with their label as a further column."""
    sizes = Counter(blocks)
    stubs = [
        i
        for i, block in enumerate(blocks)
        if not block or (sizes[block] == 1 and names.count(names[i]) == 1)
    ]
    own = [i for i in range(len(names)) if i not in stubs]
    if all(headers.plain(blocks[i]) in MEASURES for i in own):
        names, blocks = [names[i] if i in stubs else blocks[i] for i in range(len(names))], names
    labels = list(dict.fromkeys(blocks[i] for i in own))
    key = (
        "year"
        if all(map(headers.year_of, labels))
        else "age"
        if all(map(is_age, labels))
        else "group"
    )
    parts = []
    for label in labels:
        chosen = stubs + [i for i in own if blocks[i] == label]
        part = body.iloc[:, chosen].set_axis(
            [names[i] or f"column {i + 1}" for i in chosen], axis=1
        )
        part.insert(len(stubs), f"{key} across" if key in part else key, label)
        parts.append(part)
    melted = pd.concat(parts).fillna("").astype(body.dtypes.iloc[0])
    return melted, list(melted.columns)


def flatten(rows: list[Row], body: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, Row]:
    """The body, and one name for each of its columns."""
    rows = [[_one_language(cell) for cell in row] for row in rows]
    while (
        len(rows) > 1
        and _is_units(rows[-1])
        and any(len(set(row)) > len(set(rows[-1])) + 2 for row in rows)
    ):
        rows = rows[:-1]
    notes.append(f"a header of {len(rows)} rows")
    found = _names(rows)
    kept = [index for index, name in enumerate(found) if name is not None]
    body, names = body.iloc[:, kept], [found[index] or "" for index in kept]
    if len(set(names) - {""}) < sum(map(bool, names)):
        for upper in _spans(rows)[:-1]:
            blocks = [upper[index] for index in kept]
            if len(set(zip(blocks, names, strict=True))) == len(names):
                return _melted(body, names, blocks)
    return body, names
