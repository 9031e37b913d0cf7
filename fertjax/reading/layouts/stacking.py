"""Headers of several rows, whose upper cells span the columns to their right."""

import re
from collections import Counter

import pandas as pd

from fertjax.reading import headers, words
from fertjax.reading.ages import is_age, parse_age
from fertjax.reading.numbers import looks_numeric

Row = list[str]
MOST_ROWS = 6


def _is_label(cell: str) -> bool:
    return not looks_numeric(cell) or bool(headers.year_of(cell))


def unwrap(rows: list[Row], position: int, first_data: int) -> None:
    """Join the halves of an age that is wrapped over two rows, such as `Under` and `20`."""
    header = rows[position]
    for other in {position - 1, position + 1} & set(range(first_data)):
        for place, (cell, half) in enumerate(zip(header, rows[other], strict=True)):
            whole = f"{cell} {half}" if other > position else f"{half} {cell}"
            age = parse_age(whole)
            if age.kind in ("below", "above", "range") and age not in map(parse_age, (cell, half)):
                header[place], rows[other][place] = whole, ""


def _are_years(row: Row) -> bool:
    return any(row) and all(headers.year_of(cell) for cell in row if cell)


def stacked_rows(rows: list[Row], position: int, numeric: list[bool]) -> list[int]:
    """The header's rows. There are several only if the one at `position` leaves columns of
    numbers without a name, names them twice, or has their years above it.
    """
    names = [cell for cell, wanted in zip(rows[position], numeric, strict=True) if wanted]
    repeats = [name for name, count in Counter(names).items() if count > 1 and name]
    is_dated = position > 0 and not rows[position - 1][0] and _are_years(rows[position - 1])
    if not (repeats or is_dated) and all(names[1:]) and (rows[position][0] or not numeric[0]):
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
    return len(set(cells)) <= len(cells) / 3 and sum(map(is_age, set(cells))) < 3


def _names(rows: list[Row]) -> list[str | None]:
    """Each column's lowest label. None marks a part of an age group whose total is given too."""
    has_label = [any(column) for column in zip(*rows, strict=True)]
    columns = [
        [label for label in column if label and is_labelled]
        for is_labelled, *column in zip(has_label, *_spans(rows), strict=True)
    ]
    totalled = {
        tuple(c[:-1]) for c in columns if len(c) > 1 and words.is_one_of(c[-1], words.TOTAL)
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


def _parallel(names: Row, blocks: Row) -> list[int]:
    """The columns of the blocks that are years, or that repeat most of another block's labels."""
    labels: dict[str, set[str]] = {}
    for name, block in zip(names, blocks, strict=True):
        if block and block != name:
            labels.setdefault(block, set()).add(name)
    parallel = {
        block
        for block, of_block in labels.items()
        if headers.year_of(block)
        or any(
            x is not of_block and 2 * len(of_block & x) > max(len(of_block), len(x))
            for x in labels.values()
        )
    }
    return [place for place, block in enumerate(blocks) if block in parallel]


def _melted(body: pd.DataFrame, names: Row, blocks: Row, repeated: list[int]) -> pd.DataFrame:
    """Blocks of columns, one below the other, with their label as a further column."""
    stubs = [place for place in range(len(names)) if place not in repeated]
    labels = list(dict.fromkeys(blocks[i] for i in repeated))
    key = "year" if _are_years(labels) else "age" if all(map(is_age, labels)) else "group"
    parts = []
    for label in labels:
        chosen = stubs + [i for i in repeated if blocks[i] == label]
        part = body.iloc[:, chosen].set_axis(distinct([names[i] for i in chosen]), axis=1)
        part.insert(len(stubs), f"{key} across" if key in part else key, label)
        parts.append(part)
    return pd.concat(parts).fillna("").astype(body.dtypes.iloc[0])


def distinct(names: Row) -> Row:
    seen: Counter[str] = Counter()
    found = []
    for position, name in enumerate(names, start=1):
        name = " ".join(name.split()) or f"column {position}"
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return found


def flatten(rows: list[Row], body: pd.DataFrame) -> tuple[pd.DataFrame, dict[int, str]]:
    """The body with one name for each column, and the names by their places in the source."""
    rows = [[_one_language(cell) for cell in row] for row in rows]
    while (
        len(rows) > 1
        and _is_units(rows[-1])
        and any(len(set(row)) > len(set(rows[-1])) + 2 for row in rows)
    ):
        rows = rows[:-1]
    found = _names(rows)
    kept = [index for index, name in enumerate(found) if name is not None]
    body, names = body.iloc[:, kept], [found[index] or "" for index in kept]
    uppers = [[row[index] for index in kept] for row in _spans(rows)[:-1]]
    together = [" ".join(filter(None, labels)) for labels in zip(*uppers, strict=True)]
    repeats = {name for name, count in Counter(names).items() if count > 1 and name}
    for blocks in [*uppers, together] if uppers else []:
        repeated = _parallel(names, blocks)
        pairs = {(blocks[place], names[place]) for place in repeated}
        if repeated and len(pairs) == len(repeated) and (repeats or _are_years(blocks)):
            places = {body.columns[i]: name or f"column {i + 1}" for i, name in enumerate(names)}
            return _melted(body, names, blocks, repeated), places
    for place, name in enumerate(names):
        if name in repeats and uppers and together[place] != name:
            names[place] = f"{together[place]} {name}"
    return body.set_axis(distinct(names), axis=1), dict(
        zip(body.columns, distinct(names), strict=True)
    )
