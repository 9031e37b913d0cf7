"""A spreadsheet to a grid of cells."""

import inspect
import io
import re
import zipfile
from typing import IO, Any
from xml.etree import ElementTree

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.addresses import position_of
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.headers import listed
from fertjax.reading.text_type import TEXT
from fertjax.wording import option_name


def _excel_extent(sheet: IO[bytes]) -> tuple[int, int]:
    rows, columns, rest = 0, 0, b""
    while block := sheet.read(1 << 22):
        filled = re.findall(
            rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)', rest + block
        )
        widths = (position_of(letters.decode()) + 1 for letters in {cell[0] for cell in filled})
        columns = max([columns, *widths])
        rows, rest = max([rows, *(int(row) for _, row in filled)]), block[-300:]
    return rows, columns


def _open_document_extent(content: IO[bytes]) -> tuple[int, int]:
    """There a row or a cell can say how often it repeats."""
    rows = columns = row = column = 0
    is_filled = False
    for _, node in ElementTree.iterparse(content):
        kind = node.tag.rpartition("}")[2]
        repeats = next((int(n) for key, n in node.items() if key.endswith("-repeated")), 1)
        if kind.endswith("table-cell"):
            column += repeats
            if len(node) or any(key.endswith("value-type") for key in node.attrib):
                columns, is_filled = max(columns, column), True
        elif kind == "table-row":
            row += repeats
            rows, column, is_filled = max(rows, row * is_filled), 0, False
            node.clear()
        elif kind == "table":
            row = 0
    return rows, columns


def _check_extent(content: bytes, name: str) -> None:
    """A sheet is read as a full rectangle, so one filled cell far away can fill the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if member == "content.xml" or re.search(r"worksheets/[^/]+\.xml$", member):
                with archive.open(member) as file:
                    rows, columns = (
                        _open_document_extent if member == "content.xml" else _excel_extent
                    )(file)
                limits.check_shape(name, rows, columns)
                limits.check_size(name, "cells in a sheet", rows * columns, limits.SHEET_CELLS)


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _sheet(book: Any, name: str) -> Any:
    # python-calamine 0.12 warns without this argument, and earlier versions do not take it.
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(name, load_merged_cells=False)
    return book.get_sheet_by_name(name)


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=50)
    return sum(any(isinstance(cell, float | int) for cell in row) for row in rows) > 0


def _choose(book: Any, name: str, wanted: str | None) -> str:
    names = book.sheet_names
    if wanted is None:
        filled = [n for n in names if _has_numbers(_sheet(book, n))] if names[1:] else []
        if len(filled) > 1:
            message = (
                f"{name} has several sheets with data: choose with {option_name('sheet')}, from"
            )
            raise InputError(Finding.of(Kind.SEVERAL_TABLES, f"{message} {listed(filled)}."))
        return (filled or names)[0]
    matches = [n for n in names if n.casefold() == str(wanted).casefold()]
    if not matches and str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if not matches:
        raise InputError(f"{name} has no sheet {wanted!r}; it has {listed(names)}.")
    return matches[0]


def read_grid(content: bytes, name: str, wanted: str | None, notes: list[str]) -> pd.DataFrame:
    """Every cell of one sheet as trimmed text, indexed by row number."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_extent(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        chosen = _choose(book, name, wanted)
        rows = _sheet(book, chosen).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}): save it as CSV."
        ) from None
    notes.append(f"sheet {chosen}")
    cells = [[_text(cell) for cell in row] for row in rows]
    return pd.DataFrame(cells, index=range(1, len(cells) + 1), dtype=TEXT)
