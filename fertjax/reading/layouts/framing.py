"""Find the table in a grid of cells: its header, and the rows that belong to it."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.ages import is_age, parse_age
from fertjax.reading.headers import is_known, year_of
from fertjax.reading.layouts import stacking
from fertjax.reading.layouts.headings import lift_headings
from fertjax.reading.numbers import looks_missing, looks_numeric

SAMPLE_ROWS = 200
FOOTNOTE = re.compile(r"(?i)(?:sources?|notes?|quelle|stand)\s*:|_{3,}|-{4,}|©|\(c\)|#\s|\*+\s")

Row = list[str]


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _has_value(row: Row) -> bool:
    return any(looks_numeric(cell) or (cell and looks_missing(cell)) for cell in row)


def _runs_across(row: Row) -> bool:
    """Whether the row ends in years or ages that go one way, as a wide table's header does."""
    cells = [cell for cell in row if cell][-3:]
    years = [year_of(cell) or 0 for cell in cells]
    ages = [parse_age(cell).start if is_age(cell) else 0 for cell in cells]
    if len(cells) == 3 and not _has_value(cells[:1]) and years[1] and years[2] == years[1] + 1:
        return True
    return any(
        len(steps) == 2 and (steps[0] == steps[1]) and abs(steps[0]) in (1, 5, 10)
        for steps in (np.diff(years), np.diff(ages))
    )


def _header_position(rows: list[Row], name: str) -> int:
    if len(rows[0]) == 1 and len(rows) > 1 and is_known(rows[0][0]):
        return 0
    valued = [_has_value(row) and _filled(row) > 1 for row in rows]
    if not any(valued):
        if sum(_filled(row) > 1 for row in rows) > 1:
            return next(index for index, row in enumerate(rows) if _filled(row) > 1)
        raise InputError(f"{name} has no rows of data: it needs a header and two or more columns.")
    usual = median(_filled(row) for row, has in zip(rows, valued, strict=True) if has)
    in_body = [has and _filled(row) >= usual / 2 for row, has in zip(rows, valued, strict=True)]
    pairs = zip(in_body, [*in_body[1:], True], strict=True)
    first = next((i for i, (a, b) in enumerate(pairs) if a and b), in_body.index(True))
    while first + 1 < len(rows) and _filled(rows[first]) < usual and _runs_across(rows[first + 1]):
        if _runs_across(rows[first]) or not any(map(is_known, rows[first + 1])):
            break
        first += 1
    above = [
        index
        for index in range(max(0, first - 30), first)
        if len(set(rows[index]) - {""}) >= max(min(2, usual - 1), 0.6 * usual)
        or (
            _filled(rows[index]) >= 0.9 * usual
            and len(set(rows[index]) - {""}) > 1
            and any(map(is_known, rows[index]))
        )
    ]

    def merit(index: int) -> tuple[bool, bool, int]:
        row = rows[index]
        named = any(map(is_known, row)) or _runs_across(row)
        is_prose = _filled(row) > usual + 3 and not any(rows[first][_filled(row) - 1 :])
        return named and not (is_prose and index < first - 1), _filled(row) >= usual - 1, index

    best = max(above, key=merit, default=None)
    named_first = any(map(is_known, rows[first]))
    if best is not None and merit(best)[0] and not (named_first and _runs_across(rows[first])):
        return best
    if named_first or (_runs_across(rows[first]) and (best is None or not merit(best)[1])):
        return first
    if best is None:
        raise InputError(
            f"{name} has no header: add a first row that names the columns, or give header_rows."
        )
    return best


def _footer_length(tail: list[Row], numeric: list[bool]) -> int:
    """How many of the last rows are notes."""
    length = 0
    for distance, row in enumerate(reversed(tail), start=1):
        cells = [cell for cell, wanted in zip(row, numeric, strict=True) if wanted]
        opening = " ".join(filter(None, row))
        if FOOTNOTE.match(opening) and distance <= 30 and not all(map(looks_numeric, cells)):
            length = distance
        elif distance == length + 1 and any(numeric) and not _has_value(cells):
            is_data = _filled(row) > 1 and any(map(is_age, row))
            length = length if is_data else distance
    return length


def _rejoin(
    row: Row, width: int, numeric: list[bool], known: list[set[str]], glue: str
) -> Row | None:
    """A row that an unquoted separator made too long, if only one text cell can be the cause."""
    extra = max(index for index, cell in enumerate(row) if cell) + 1 - width
    options = []
    for index in range(width):
        pieces = row[index : index + extra + 1]
        if numeric[index] or not all(pieces) or (glue != " " and any(map(looks_numeric, pieces))):
            continue
        joined = [*row[:index], glue.join(pieces), *row[index + extra + 1 : width + extra]]
        pairs = list(zip(joined, numeric, known, strict=True))
        if all(_has_value([cell]) or not cell for cell, wanted, _ in pairs if wanted):
            options.append(
                (sum(cell in seen for cell, wanted, seen in pairs if not wanted), joined)
            )
    options.sort(key=lambda option: -option[0])
    if not options or (len(options) > 1 and options[0][0] == options[1][0]):
        return None
    return options[0][1]


def _numeric_columns(rows: list[Row]) -> list[bool]:
    cells = (
        [cell for cell in column if not looks_missing(cell)] for column in zip(*rows, strict=True)
    )
    return [sum(map(looks_numeric, column)) > len(column) / 2 for column in cells]


def _repair_long_rows(
    body: pd.DataFrame, width: int, name: str, separator: str, notes: list[str]
) -> pd.DataFrame:
    spilled = (body.iloc[:, width:] != "").any(axis=1).to_numpy()
    if not spilled.any():
        return body.iloc[:, :width]
    sample = body.iloc[:, :width][~spilled]
    sample = sample.iloc[:: max(1, len(sample) // 2000)].to_numpy().tolist()
    numeric = _numeric_columns(sample) if sample else [True] * width
    known = [set(column) for column in zip(*sample, strict=True)] or [set()] * width
    glue = " " if separator == " " else f"{separator} "
    repaired = []
    for line, row in zip(body.index[spilled], body[spilled].to_numpy().tolist(), strict=True):
        joined = _rejoin(row, width, numeric, known, glue)
        if joined is None:
            raise InputError(
                f"{name}, line {line}: more cells than the header has names. Put quotes around "
                f"any value that holds a {separator!r}, or name the extra column."
            )
        repaired.append(joined)
    body = body.iloc[:, :width].copy()
    body.loc[spilled, :] = repaired
    notes.append(f"{len(repaired):,} rows with an unquoted {separator!r} in a name were repaired")
    return body


def _distinct(names: Row) -> Row:
    seen: Counter[str] = Counter()
    distinct = []
    for position, name in enumerate(names, start=1):
        name = " ".join(name.split()) or f"column {position}"
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def _header_rows(grid: pd.DataFrame, head: list[Row], name: str, lines: Sequence[int]) -> list[int]:
    if lines:
        places = grid.index[:SAMPLE_ROWS].get_indexer(sorted(set(lines)))
        if (places < 0).any():
            raise InputError(
                f"{name}: header_rows must name filled rows among the first {SAMPLE_ROWS}."
            )
        return places.tolist()
    position = _header_position(head, name)
    valued = [row for row in head[position + 1 :] if _has_value(row[1:])]
    return stacking.stacked_rows(head, position, _numeric_columns(valued)) if valued else [position]


def frame_table(
    grid: pd.DataFrame,
    name: str,
    separator: str,
    notes: list[str],
    header_lines: Sequence[int] = (),
) -> tuple[pd.DataFrame, str]:
    """The table with its header as column names, and the text above and below it.

    `separator` is empty for a workbook, whose rows cannot have slipped.
    """
    filled = (grid != "").to_numpy()
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    if grid.empty:
        raise InputError(f"{name} is empty.")
    head = grid.iloc[:SAMPLE_ROWS].to_numpy().tolist()
    stack = _header_rows(grid, head, name, header_lines)
    position = stack[-1]
    header, body = head[position], grid.iloc[position + 1 :]
    sample = head[position + 1 :]
    if not sample:
        raise InputError(f"{name} has a header but no rows of data.")
    numeric = _numeric_columns(sample)
    tail = body.iloc[1:].iloc[-SAMPLE_ROWS:].to_numpy().tolist()
    footer = _footer_length(tail, numeric)
    around = head[:position] + tail[len(tail) - footer :]
    body = body.iloc[: len(body) - footer]
    if footer:
        notes.append(f"{footer} lines of notes below the table were left out")

    # Headers repeated by joining files, comments, and a row of units are not data.
    last = max(index for index, cell in enumerate(header) if cell)
    skip = (body.iloc[:, last] == header[last]).to_numpy(copy=True)
    skip[skip] = (body[skip] == header).all(axis=1)
    skip |= (body.iloc[:, 0].str.startswith("#") & (body.iloc[:, last] == "")).to_numpy()
    if any(numeric) and not _has_value(sample[0]) and not any(map(is_age, sample[0])):
        skip[0] = not (sample[0][0] and _filled(sample[0]) <= 1 + (len(header) > 4))
        around.append(sample[0])
    if skip.any():
        notes.append(f"{skip.sum():,} rows of headers, units or comments were left out")
        body = body[~skip]
    if body.empty:
        raise InputError(f"{name} has a header but no rows of data.")

    if len(stack) > 1:
        body, header = stacking.flatten([head[row] for row in stack], body, notes)
    elif separator:
        overhang = (body.iloc[:, last + 1 :] != "").to_numpy()
        counting = body.iloc[:3, 0].tolist() == ["1", "2", "3"]
        if counting and overhang[:, :1].any(axis=1).all() and not overhang[:, 1:].any():
            header, last = ["", *header[:-1]], last + 1  # R writes row names without a header.
        body = _repair_long_rows(body, last + 1, name, separator, notes)
    header = header[: body.shape[1]]
    used = [bool(cell) or bool((body.iloc[:, i] != "").any()) for i, cell in enumerate(header)]
    body = body.set_axis(_distinct(header), axis=1).loc[:, used]
    return lift_headings(body, notes), " ".join(cell for row in around for cell in row if cell)
