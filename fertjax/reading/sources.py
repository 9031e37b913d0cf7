"""The one way in: any source to a table with named columns."""

import os

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.formats import delimited, workbooks
from fertjax.reading.formats.encoding import decode
from fertjax.reading.formats.files import read_bytes
from fertjax.reading.formats.typed_files import read_typed
from fertjax.reading.layouts.agencies import split_eurostat_key
from fertjax.reading.layouts.framing import frame_table
from fertjax.reading.options import Reading, Source
from fertjax.reading.table import Table

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _from_frame(frame: pd.DataFrame, name: str, options: Reading) -> Table:
    if frame.empty:
        raise InputError(f"{name} is empty.")
    named_levels = [level for level in frame.index.names if level and level not in frame.columns]
    if named_levels:
        frame = frame.reset_index(named_levels)
    elif not pd.api.types.is_numeric_dtype(frame.index) and frame.index.nlevels == 1:
        frame = frame.reset_index(names="label") if "label" not in frame else frame
    frame = frame.set_axis([str(column).strip() for column in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name} has two columns named {twice!r}: rename or drop one.")
    return Table(frame, name, options)


def read_table(source: Source, options: Reading) -> Table:
    """Read a DataFrame, a file or a bundled data set."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "The table", options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "data must be a DataFrame, a path or the name of a bundled data set, "
            f"not a {type(source).__name__}."
        )
    name = os.fspath(source)
    content = read_bytes(name, options.sheet)
    if (typed := read_typed(content, name, options.encoding)) is not None:
        numbered = (
            typed.set_axis(typed.index + 1) if isinstance(typed.index, pd.RangeIndex) else typed
        )
        return _from_frame(numbered, name, options)
    notes: list[str] = []
    if content.startswith(WORKBOOK_MARKS):
        grid, separator = workbooks.read_grid(content, name, options.sheet, notes), ""
    else:
        text = decode(content, name, options.encoding, notes)
        del content
        if not text or text.isspace():
            raise InputError(f"{name} is empty.")
        grid, separator = delimited.read_grid(text, name)
        del text
    frame, caption = frame_table(grid, name, separator, notes)
    return Table(split_eurostat_key(frame), name, options, True, separator or ",", caption, notes)
