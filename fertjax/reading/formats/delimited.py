"""Text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.ages import age_within, is_age
from fertjax.reading.numbers import looks_numeric
from fertjax.reading.text_type import TEXT

SAMPLE_LINES = 300
SPACES = " "
OTHER_FORMATS = {
    "JSON": r'\s*(?:\[\s*)*\{\s*"[^"]*"\s*:|\s*\[\s*\[',
    "a web page (HTML)": r"(?i)\s*<(?:!doctype html|html|table)",
    "XML": r"\s*<\?xml",
}


def _split(lines: list[str], separator: str) -> list[list[str]]:
    if separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _count_values(lines: list[str], separator: str) -> int:
    rows = [row for row in _split(lines, separator) if len(row) > 1]
    cells = (cell.strip() for row in rows for cell in row[:60] if len(cell) < 80)
    # Split at spaces, "1, 2" would seem to hold as many numbers as it does split at commas.
    cells = (cell for cell in cells if not cell.endswith(","))
    has_age = is_age if separator == SPACES else age_within
    return sum(looks_numeric(cell) or bool(has_age(cell)) for cell in cells)


def find_separator(lines: list[str]) -> str:
    """The separator that uncovers the most numbers and ages; spaces are the last resort."""
    counts = {separator: _count_values(lines, separator) for separator in "\t;|,"}
    best = max(counts, key=lambda separator: counts[separator])
    if not counts[best]:
        best = max(counts, key=lambda separator: sum(separator in line for line in lines))
    # By length too, since a wide table can have fewer lines than its title and notes.
    is_common = any(
        sum(size(line) for line in lines if best in line) > sum(map(size, lines)) / 2
        for size in (bool, len)
    )
    if best != "," and is_common:
        return best
    return SPACES if _count_values(lines, SPACES) > counts[best] else best


def _is_in_columns(lines: list[str]) -> bool:
    """Whether wide gaps separate the cells, so that single spaces belong to names."""
    rows = [re.split(r"\s{2,}|\t", line.strip()) for line in lines if line.strip()]
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    cells = [cell for row in rows if len(row) == usual for cell in row if " " in cell]
    numbers_touch = any(re.search(r"\d \d", cell) for cell in cells)
    return usual > 1 and bool(cells) and not numbers_touch


def _shape(content: bytes, separator: str) -> tuple[int, int]:
    """The number of lines, and at least the number of cells in the longest."""
    rows = widest = 0
    stream = io.BytesIO(content)
    while block := stream.read(1 << 24) + stream.readline():
        codes = np.frombuffer(block, np.uint8)
        ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
        before = np.searchsorted(np.flatnonzero(codes == ord(separator)), ends)
        rows += len(ends) - 1
        widest = max(widest, int(np.diff(before, prepend=0).max()))
    return rows, widest + 1


def read_grid(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """Every cell as trimmed text, indexed by line number; and the separator."""
    for kind, opening in OTHER_FORMATS.items():
        if re.match(opening, text[:5000]):
            raise InputError(f"{name} is {kind}, which is not read: export it as CSV or Excel.")
    head = [line[:5000] for line in islice(io.StringIO(text[:2_000_000]), SAMPLE_LINES)]
    declared = re.match(r'"?sep=(.)"?\s*$', head[0], re.IGNORECASE)
    separator = declared[1] if declared and declared[1].isascii() else find_separator(head)
    delimiter = separator
    if separator == SPACES:
        if _is_in_columns(head):
            delimiter = "\t"
            text = re.sub(r"[^\S\n]{2,}", delimiter, re.sub(r"(?m)^[^\S\n]+", "", text))
        else:
            text = text.replace("\t", " ").replace("\u00a0", " ")
            # The parser skips the repeats as well; this keeps the grid from getting wide.
            while "  " in text:
                text = text.replace("  ", " ")
    content = text.encode(errors="replace")
    rows, width = _shape(content, delimiter)
    limits.check_shape(name, rows, width)
    try:
        grid = pd.read_csv(
            io.BytesIO(delimiter.encode() * (width - 1) + b"\n" + content),
            sep=delimiter,
            header=None,
            names=range(width),
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"{name} cannot be split into cells: check its quotes ({error})."
        ) from None
    blanks = " \t\n\u00a0\u202f\u200b\u3000"
    return grid.iloc[1:].apply(lambda column: column.fillna("").str.strip(blanks)), separator
