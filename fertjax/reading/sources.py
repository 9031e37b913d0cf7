"""The one way in: any source to a table with named columns."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.addresses import parse_block
from fertjax.reading.findings import Kind, is_of
from fertjax.reading.formats import delimited, json_stat, pc_axis, workbooks
from fertjax.reading.formats.encoding import decode
from fertjax.reading.formats.files import read_bytes
from fertjax.reading.formats.large_files import read_needed
from fertjax.reading.formats.r_files import is_r_file, read_r
from fertjax.reading.formats.typed_files import Needed, is_typed, read_typed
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
    return Table(frame, name, options, places=dict(enumerate(frame.columns)))


class Cells(NamedTuple):
    """A source as it stands, before any header is looked for."""

    grid: pd.DataFrame
    name: str
    separator: str | None
    """None where the columns have names and types of their own; empty for a workbook."""
    notes: list[str]
    caption: str | None = None
    """Of a cube, whose named columns hold text."""
    doubts: Sequence[str] = ()

    @property
    def is_grid(self) -> bool:
        return self.separator is not None


def _numbered(frame: pd.DataFrame, name: str) -> Cells:
    is_plain = isinstance(frame.index, pd.RangeIndex)
    return Cells(frame.set_axis(frame.index + 1) if is_plain else frame, name, None, [])


def read_cells(source: Source, options: Reading, needed: Needed | None = None) -> Cells:
    """`sheet` is for the main data, and for a second file only if that has several tables."""
    try:
        return _cells(source, options, needed)
    except InputError as error:
        if options.spare_sheet is None or not is_of(Kind.SEVERAL_TABLES, *error.args):
            raise
    try:
        return _cells(source, options.changed(sheet=options.spare_sheet), needed)
    except InputError:
        raise InputError(
            f"{source} holds several tables, and none named {options.spare_sheet!r}, which is the "
            "one name for both files. Save the table that you want as a file of its own."
        ) from None


def _cells(source: Source, options: Reading, needed: Needed | None) -> Cells:
    if isinstance(source, pd.DataFrame):
        return Cells(source, "The table", None, [])
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "data must be a DataFrame, a path or the name of a bundled data set, "
            f"not a {type(source).__name__}."
        )
    name = os.fspath(source)
    needed = None if options.cells else needed
    if needed and (frame := read_needed(name, options.sheet, options.encoding, needed)) is not None:
        return _numbered(frame, name)
    content, notes = read_bytes(name, options.sheet), list[str]()
    if is_typed(content):
        return _numbered(
            read_typed(content, name, options.encoding, needed or (lambda _: None)), name
        )
    if is_r_file(content):
        return _numbered(read_r(content, name, options.sheet, options.encoding, needed), name)
    if content.startswith(WORKBOOK_MARKS):
        return Cells(workbooks.read_grid(content, name, options.sheet, notes), name, "", notes)
    limits.check_size(name, "rows", content.count(b"\n") - 1, limits.ROWS)
    text = decode(content, name, options.encoding or pc_axis.px_encoding(content), notes)
    is_px = pc_axis.PX.match(content)
    del content
    if not text or text.isspace():
        raise InputError(f"{name} is empty.")
    if is_px or json_stat.is_json_stat(text):
        cube = (
            pc_axis.read_px(text, name)
            if is_px
            else json_stat.read_json_stat(text, name, options.sheet)
        )
        cells = _numbered(cube.table, name)
        return cells._replace(notes=[*notes, *cube.notes], caption=cube.caption, doubts=cube.doubts)
    grid, separator = delimited.read_grid(text, name)
    return Cells(grid, name, separator, notes)


def _without(grid: pd.DataFrame, missing: list[str], blank: Any) -> pd.DataFrame:
    """The user's own words for missing values. Numbers such as -99 count in typed columns too."""
    numbers = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").dropna().tolist()
    return grid.mask(grid.isin([*missing, *numbers]), blank) if missing else grid


def to_table(cells: Cells, options: Reading) -> Table:
    grid, name, separator, notes, caption, doubts = cells
    missing = [str(word) for word in np.ravel([] if options.missing is None else options.missing)]
    if options.cells is not None:
        if separator is None:
            raise InputError(f"{name} has named columns: cells is for text files and workbooks.")
        grid = grid.loc[parse_block(options.cells)]
        if not (grid != "").any(axis=None):
            raise InputError(f"{name} has nothing in the cells {options.cells}.")
        notes = [*notes, f"cells {options.cells}"]
    if caption is not None:
        table = _from_frame(_without(grid, missing, ""), name, options)
        return replace(table, is_text=True, caption=caption, notes=notes.copy(), doubts=[*doubts])
    if separator is None:
        return _from_frame(_without(grid, missing, np.nan), name, options)
    return frame_table(_without(grid, missing, "NA"), name, separator, notes.copy(), options)


def read_table(source: Source, options: Reading, needed: Needed | None = None) -> Table:
    """Read a DataFrame, a file or a bundled data set."""
    return to_table(read_cells(source, options, needed), options)
