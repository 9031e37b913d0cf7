"""Limits on input, far above real use, so that a wrong file is refused before it is read."""

from fertjax.errors import InputError

FILE_BYTES = 2_000_000_000
UNPACKED_BYTES = 2_000_000_000
ROWS = 50_000_000
COLUMNS = 20_000
CELLS = 500_000_000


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
