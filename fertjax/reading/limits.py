"""Limits on input, far above real use, so that a wrong file is refused before it is read."""

from typing import IO

from fertjax.errors import InputError

FILE_BYTES = 2_000_000_000
UNPACKED_BYTES = 2_000_000_000
PARTLY_READ_BYTES = 50_000_000_000
"""Of a packed survey file, which is unpacked to disk and of which few columns are read."""
ROWS = 50_000_000
COLUMNS = 20_000
CELLS = 500_000_000
SHEET_CELLS = 30_000_000
DIMENSIONS = 30
SPARSE_CELLS, CELLS_PER_CHARACTER = 1_000_000, 20
"""A cube with more cells than the first needs a file of some size."""


def check_size(name: str, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} has more than {limit:,} {what}, the limit: "
            "split it, or keep only the rows and columns that you need."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    check_size(name, "rows", rows, ROWS)
    check_size(name, "columns", columns, COLUMNS)
    check_size(name, "cells", rows * columns, CELLS)


def check_stream(name: str, file: IO[bytes]) -> None:
    """Count before keeping: the size that an archive states can be wrong."""
    size = lines = 0
    while block := file.read(1 << 24):
        size, lines = (
            size + len(block),
            lines + (block.count(b"\n") if b"\0" not in block[:4096] else 0),
        )
        check_size(name, "bytes once unpacked", size, UNPACKED_BYTES)
        check_size(name, "rows", lines - 1, ROWS)
