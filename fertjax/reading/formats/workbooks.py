"""A spreadsheet to a grid of cells."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.headers import listed


def _check_stated_sizes(content: bytes, name: str) -> None:
    """A sheet is read as a full rectangle, so one stray cell far away can fill the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                stated = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(2000))
            if stated:
                columns = sum((letter - 64) * 26**i for i, letter in enumerate(stated[1][::-1]))
                limits.check_shape(name, int(stated[2]), columns)


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=50)
    return sum(any(isinstance(cell, float | int) for cell in row) for row in rows) > 0


def _choose(book: Any, name: str, wanted: str | None) -> str:
    names = book.sheet_names
    if wanted is None:
        filled = [n for n in names if _has_numbers(book.get_sheet_by_name(n))] if names[1:] else []
        if len(filled) > 1:
            raise InputError(
                f"{name} has several sheets with data: choose with sheet, from {listed(filled)}."
            )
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
        _check_stated_sizes(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        chosen = _choose(book, name, wanted)
        rows = book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}): save it as CSV."
        ) from None
    notes.append(f"sheet {chosen}")
    cells = [[_text(cell) for cell in row] for row in rows]
    return pd.DataFrame(cells, index=range(1, len(cells) + 1), dtype="str")
