"""Read a table both ways, and find the options under which a faulty one is read."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice, permutations
from typing import Any

from fertjax.errors import DataWarning, InputError
from fertjax.inputs.api import schedules_of
from fertjax.reading.addresses import letters_of
from fertjax.reading.gate.admission import checked_reading
from fertjax.reading.gate.values import flag_impossible_values
from fertjax.reading.layouts.series import tidy_series
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.reading.second_look import blocks
from fertjax.reading.sources import Cells
from fertjax.reading.table import Table

SCHEDULES, SERIES = "schedules by age", "series of the TFR"
MOST_TRIALS, MOST_CELLS = 40, 100_000
"""Larger files would take too long to read again and again."""
MOST_COLUMNS, HEADER_ROWS = 8, 4


def read_as(kind: str, cells: Cells, options: Reading, exposure: Any) -> Populations | InputError:
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            if kind == SERIES:
                return checked_reading(cells, options, tidy_series)
            found = checked_reading(cells, options, partial(schedules_of, exposure=exposure))
    except InputError as error:
        return error
    return flag_impossible_values(found)


def is_clean(found: Populations | InputError) -> bool:
    return isinstance(found, Populations) and not (found.problems or found.doubts)


def _candidates(cells: Cells, table: Table | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """A kind of reading, and options to add for it. The likeliest come first."""
    kinds, is_grid = (SCHEDULES, SERIES), cells.is_grid
    for block in blocks(cells)[:4] if is_grid else ():
        yield from ((kind, {"cells": block}) for kind in kinds)
    if table is not None:
        letters = {letters_of(place): name for place, name in table.places.items()}
        numeric = [letter for letter, name in letters.items() if table.is_numeric(name)][
            :MOST_COLUMNS
        ]
        yield from ((SCHEDULES, {"per": per}) for per in (1000, 10_000, 100))
        yield from ((SERIES, {"per": per}) for per in (1000, 100))
        for letter in numeric:
            yield SCHEDULES, {"columns": {"rate": letter}}
            yield SERIES, {"columns": {"tfr": letter}}
        for births, women in permutations(numeric[-3:], 2):
            yield SCHEDULES, {"columns": {"births": births, "exposure": women}}
        yield from ((SCHEDULES, {"columns": {"age": letter}}) for letter in list(letters)[:4])
    for line in cells.grid.index[:HEADER_ROWS] if is_grid else ():
        yield from ((kind, {"header_rows": int(line)}) for kind in kinds)


def working_options(
    cells: Cells, table: Table | None, options: Mapping[str, Any], kinds: Sequence[str]
) -> Iterator[tuple[dict[str, Any], Populations]]:
    """Further options that give a reading without faults or doubts, each with that reading."""
    trials = MOST_TRIALS if cells.grid.size <= MOST_CELLS else 0
    for kind, added in islice(
        (candidate for candidate in _candidates(cells, table) if candidate[0] in kinds), trials
    ):
        columns = {**(options.get("columns") or {}), **added.get("columns", {})}
        tried = Reading.of({**options, **added, "columns": columns})
        found = read_as(kind, cells, tried, options.get("exposure"))
        if isinstance(found, Populations) and is_clean(found):
            yield added, found
