"""Find the table in a grid of cells: its header, and the rows that belong to it."""

import re
from collections.abc import Sequence
from statistics import median

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.ages import is_age
from fertjax.reading.content import runs_in_order
from fertjax.reading.headers import is_known, listed, year_of
from fertjax.reading.layouts import stacking
from fertjax.reading.layouts.agencies import split_eurostat_key
from fertjax.reading.layouts.headings import lift_headings
from fertjax.reading.numbers import looks_missing, looks_numeric
from fertjax.reading.options import Reading
from fertjax.reading.table import Table
from fertjax.wording import option_name

SAMPLE_ROWS = 200
YEARS = [str(year) for year in range(1800, 2101)]
FOOTNOTE = re.compile(r"(?i)(?:sources?|notes?|quelle|stand)\s*:|_{3,}|-{4,}|©|\(c\)|#\s|\*+\s")

Row = list[str]


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _has_value(row: Row) -> bool:
    return any(looks_numeric(cell) or (cell and looks_missing(cell)) for cell in row)


def _are_names(row: Row) -> bool:
    return all(cell[0].isalpha() for cell in row if cell) and len(set(row)) == len(row)


def _is_header(row: Row, below: list[Row]) -> bool:
    """Whether a row with numbers in it is unlike the rows of data below it."""
    columns = zip(row, _numeric_columns(below), strict=True)
    over_values = [cell for cell, is_numeric in columns if is_numeric and cell]
    is_labelled = any(
        (is_age(cell) and is_age(under) and looks_numeric(cell) == looks_numeric(under))
        or (year_of(cell) and year_of(under))
        for cell, under in list(zip(row, below[0], strict=True))[:-1]
    )
    numbers = [cell for cell in over_values if _has_value([cell]) and not year_of(cell)]
    is_unlike = len(numbers) < len(over_values) / 2 and not is_labelled
    return is_unlike or runs_in_order(row)


def _first_row_of_data(rows: list[Row]) -> tuple[int, float]:
    """Also the usual number of filled cells in such a row."""
    valued = [_has_value(row) and _filled(row) > 1 for row in rows]
    usual = median(_filled(row) for row, has in zip(rows, valued, strict=True) if has)
    in_body = [has and _filled(row) >= usual / 2 for row, has in zip(rows, valued, strict=True)]
    pairs = zip(in_body, [*in_body[1:], True], strict=True)
    start = next((i for i, (a, b) in enumerate(pairs) if a and b), in_body.index(True))
    places = [place for place in range(start, len(rows)) if in_body[place]]
    for count, place in enumerate(places[: stacking.MOST_ROWS], start=1):
        below = [rows[later] for later in places[count : count + 10]]
        if not below or not _is_header(rows[place], below):
            return place, usual
    return start, usual


def _header_position(rows: list[Row], name: str) -> int:
    """Of the rows above the data, the one that names the columns best."""
    is_one_column = len(rows[0]) == 1 and len(rows) > 1
    if is_one_column and is_known(rows[0][0]):
        return 0
    if is_one_column and _are_names(rows[0]) and all(map(_has_value, rows[1:])):
        return 0
    if not any(_has_value(row) and _filled(row) > 1 for row in rows):
        if sum(_filled(row) > 1 for row in rows) > 1:
            return next(index for index, row in enumerate(rows) if _filled(row) > 1)
        raise InputError(f"{name} has no rows of data: it needs a header and two or more columns.")
    first, usual = _first_row_of_data(rows)
    if any(map(is_known, rows[first])) and not any(_filled(row) > 1 for row in rows[:first]):
        return first
    # `x` marks a missing value in some tables, and names a column in others.
    if _are_names(rows[first]) and all(_filled(row) < usual for row in rows[:first]):
        return first

    def merit(index: int) -> tuple[bool, int, bool, int]:
        row, labels = rows[index], len(set(rows[index]) - {""})
        is_named = any(map(is_known, row))
        is_full = labels >= max(min(2, usual - 1), 0.6 * usual)
        is_full |= is_named and labels > 1 and _filled(row) >= 0.9 * usual
        is_prose = _filled(row) > usual + 3 and not any(rows[first][_filled(row) - 1 :])
        signs = (2 * is_named + runs_in_order(row)) * (
            is_full and not (is_prose and index < first - 1)
        )
        return is_full, signs, _filled(row) >= usual - 1, index

    above = [index for index in range(max(0, first - 30), first) if any(rows[index][1:])]
    if not above:
        raise InputError(
            f"{name} has no header: add a first row that names the columns, or give "
            f"{option_name('header_rows')}."
        )
    position = max(above, key=merit)
    stacking.unwrap(rows, position, first)
    return position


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


def _has_row_names(header: Row, body: pd.DataFrame, last: int) -> bool:
    """R writes them without a header, so that every row is one cell longer than the first."""
    overhang = (body.iloc[:, last + 1 :] != "").to_numpy()
    if not overhang[:, :1].any(axis=1).all() or overhang[:, 1:].any():
        return False
    names = body.iloc[:3, 0].tolist()
    is_label = year_of(header[0]) or is_age(header[0])
    return bool(
        is_label or names == ["1", "2", "3"] or (is_age(names[0]) and not looks_numeric(names[0]))
    )


def _refuse_a_second_header(header: Row, body: pd.DataFrame, last: int, name: str) -> None:
    """The values below it would get the years of the first."""
    if not year_of(header[last]):
        return
    for line, row in body[body.iloc[:, 1:].isin(YEARS).sum(axis=1) > 1].iloc[:50].iterrows():
        years = [year for cell in row if (year := year_of(cell))]
        if runs_in_order(row.tolist()) and years[-1] == years[-2] + 1 and not is_age(row.iloc[0]):
            raise InputError(
                f"{name} has a second header in row {line}: pick one table with "
                f"{option_name('cells')}."
            )


def _doubt_numbers_outside(outside: pd.DataFrame, numeric: list[bool]) -> list[str]:
    values = outside.loc[:, numeric].map(lambda cell: looks_numeric(cell) and not year_of(cell))
    lines = outside.index[values.to_numpy(bool).sum(axis=1) >= max(1, 0.6 * sum(numeric))].tolist()
    message = (
        f"The rows {listed(lines, 6)} have numbers outside the table, and were not used. If they "
        f"are not data, leave them out with {option_name('cells')}."
    )
    return [message] if len(lines) > 1 or (lines and sum(numeric) > 2) else []


def _header_rows(grid: pd.DataFrame, head: list[Row], name: str, lines: Sequence[int]) -> list[int]:
    if lines:
        places = grid.index[:SAMPLE_ROWS].get_indexer(sorted(set(lines)))
        if (places < 0).any():
            raise InputError(
                f"{name}: {option_name('header_rows')} must name filled rows among the first "
                f"{SAMPLE_ROWS}."
            )
        return places.tolist()
    position = _header_position(head, name)
    valued = [row for row in head[position + 1 :] if _has_value(row[1:])]
    return stacking.stacked_rows(head, position, _numeric_columns(valued)) if valued else [position]


def frame_table(
    grid: pd.DataFrame, name: str, separator: str, notes: list[str], options: Reading
) -> Table:
    """The table with its header as column names, and the text above and below it.

    `separator` is empty for a workbook, whose rows cannot have slipped.
    """
    filled = (grid != "").to_numpy()
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    if grid.empty:
        raise InputError(f"{name} is empty.")
    head = grid.iloc[:SAMPLE_ROWS].to_numpy().tolist()
    stack = _header_rows(grid, head, name, options.header_lines)
    position = stack[-1]
    header, body = head[position], grid.iloc[position + 1 :]
    sample = head[position + 1 :]
    if not sample:
        raise InputError(f"{name} has a header but no rows of data.")
    numeric = _numeric_columns(sample)
    tail = body.iloc[1:].iloc[-SAMPLE_ROWS:].to_numpy().tolist()
    footer = _footer_length(tail, numeric)
    around = head[:position] + tail[len(tail) - footer :]
    outside = pd.concat([grid.iloc[: stack[0]], body.iloc[len(body) - footer :]])
    doubts = [] if options.header_lines else _doubt_numbers_outside(outside, numeric)
    body = body.iloc[: len(body) - footer]
    if footer:
        notes.append(f"{footer} lines of notes below the table were left out")

    # Headers repeated by joining files, comments, and a row of units are not data.
    last = max(index for index, cell in enumerate(header) if cell)
    skip = (body.iloc[:, last] == header[last]).to_numpy(copy=True)
    skip[skip] = (body[skip] == header).all(axis=1)
    skip |= (body.iloc[:, 0].str.startswith("#") & (body.iloc[:, last] == "")).to_numpy()
    cells = [cell for cell in sample[0] if cell]
    if len(cells) not in (1, 2, 3) and cells == [str(n + 1) for n in range(len(cells))]:
        skip[0] = True  # It numbers the columns, or held only the halves of wrapped labels.
    elif any(numeric) and not _has_value(sample[0]) and not any(map(is_age, sample[0])):
        skip[0] = not (sample[0][0] and _filled(sample[0]) <= 1 + (len(header) > 4))
        around.append(sample[0])
    if skip.any():
        notes.append(f"{skip.sum():,} rows of headers, units or comments were left out")
        body = body[~skip]
    if body.empty:
        raise InputError(f"{name} has a header but no rows of data.")

    _refuse_a_second_header(header, body, last, name)
    if len(stack) > 1:
        notes.append(f"a header of {len(stack)} rows")
        body, places = stacking.flatten([head[row] for row in stack], body)
    else:
        if separator and _has_row_names(header, body, last):
            header, last = ["", *header[:-1]], last + 1
        if separator:
            body = _repair_long_rows(body, last + 1, name, separator, notes)
        places = dict(zip(body.columns, stacking.distinct(header), strict=False))
        body = body.set_axis(list(places.values()), axis=1)
    is_unnamed = body.columns.str.fullmatch(r"column \d+")
    body = body.drop(
        columns=[name for name in body.columns[is_unnamed] if (body[name] == "").all()]
    )
    caption = " ".join(cell for row in around for cell in row if cell)
    frame, lines = split_eurostat_key(lift_headings(body, notes)), grid.index[stack].tolist()
    return Table(
        frame, name, options, True, separator or ",", caption, notes, doubts, places, lines
    )
