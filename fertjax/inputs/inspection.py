"""An account of each step of reading a file."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fertjax.errors import DataWarning, InputError
from fertjax.inputs.api import schedules_of
from fertjax.reading import headers
from fertjax.reading.labels import as_text, describe
from fertjax.reading.layouts.series import tidy_series
from fertjax.reading.options import Reading, Source
from fertjax.reading.plausibility import flag_impossible_values
from fertjax.reading.populations import Populations
from fertjax.reading.sources import Cells, read_cells, to_table
from fertjax.reading.table import Table
from fertjax.surveys.variables import needed_columns

ROWS, COLUMNS, WIDTH, MOST_MESSAGES = 10, 7, 16, 5
Item: TypeAlias = str | pd.DataFrame


def _corner(cells: Cells) -> pd.DataFrame:
    corner = (
        cells.grid.iloc[:ROWS, :COLUMNS]
        .astype(object)
        .map(lambda cell: " ".join(as_text(cell).split())[:WIDTH])
    )
    if cells.separator is not None:
        corner.columns = [f"({number + 1})" for number in range(corner.shape[1])]
    return corner.reset_index(names="row", allow_duplicates=True)


def _roles(table: Table, found: Populations) -> Iterator[str]:
    by_role: dict[str, list[str]] = {}
    for name in dict.fromkeys([*table.frame.columns, *found.roles]):
        by_role.setdefault(found.roles.get(name, "not used"), []).append(name)
    return (f"  {role}: {headers.listed(names, 12)}" for role, names in by_role.items())


def _totals(found: Populations) -> pd.Series:
    rows = found.rows
    if "tfr" in rows:
        return rows.set_index("population")["tfr"]
    rate = rows["rate"] if "rate" in rows else rows["births"] / rows["exposure"].replace(0, np.nan)
    return (rate * rows["age_width"]).groupby(found.owner).sum()


def _findings(table: Table, found: Populations) -> Iterator[Item]:
    yield found.account
    yield from _roles(table, found)
    if len(tfr := _totals(found)):
        lowest, highest = (_named(found, i) for i in (tfr.idxmin(), tfr.idxmax()))
        yield f"TFR: from {tfr.min():.3f}{lowest} to {tfr.max():.3f}{highest}."
    for title, messages in (("Invalid", found.problems), ("Doubts", found.doubts)):
        yield f"{title}: {f'{len(messages):,} population(s)' if messages else 'none'}."
        for index in list(messages)[:MOST_MESSAGES]:
            yield f"  {describe(found.keys, index) or 'All data'}: {messages[index]}"


def _named(found: Populations, index: int) -> str:
    name = describe(found.keys, index)
    return f" ({name[:60]})" if name else ""


def steps(source: Source, options: Mapping[str, Any]) -> Iterator[Item]:
    """Lines and tables to show. Raises `InputError` after them if the file cannot be read."""
    reading, to_try = Reading.of(options), "--encoding or --sheet"
    try:
        cells = read_cells(source, reading, needed_columns(reading))
        yield f"The first cells, of {len(cells.grid):,} rows and {cells.grid.shape[1]:,} columns:"
        yield _corner(cells)
        to_try = "--header-rows, with the row numbers above"
        table = to_table(cells, reading)
    except InputError:
        yield f"The reading stopped here. Options to try: {to_try}."
        raise
    yield from ("", f"Header: {headers.listed(table.frame.columns)}")
    faults = []
    for kind in ("schedules by age", "series of the TFR"):
        own = replace(table, frame=table.frame.copy(), notes=table.notes.copy())
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                found = (
                    tidy_series(own)
                    if "series" in kind
                    else schedules_of(own, options.get("exposure"))
                )
        except InputError as error:
            faults.append(error)
            yield from ("", f"Not read as {kind}. {error}")
            continue
        if "series" not in kind:
            flag_impossible_values(found)
        yield from ("", f"As {kind}:")
        yield from _findings(own, found)
    if len(faults) == 2:
        yield "Options to try: --columns, --header-rows, --by, --where, --missing, --decimal."
        raise faults[0]
