"""An account of each step of reading a file."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import pandas as pd

from fertjax.errors import InputError
from fertjax.inputs.trials import SCHEDULES, SERIES, is_clean, read_as, working_options
from fertjax.reading import headers
from fertjax.reading.addresses import letters_of
from fertjax.reading.ages import parse_age
from fertjax.reading.gate.values import LOWEST_SEEN
from fertjax.reading.labels import as_text, describe
from fertjax.reading.options import ROLES, Reading, Source
from fertjax.reading.populations import Populations
from fertjax.reading.sources import Cells, read_cells, to_table
from fertjax.reading.table import Table
from fertjax.surveys.variables import needed_columns

ROWS, COLUMNS, WIDTH, MOST_MESSAGES = 14, 9, 15, 5
Item: TypeAlias = str | pd.DataFrame


def _row_role(line: Any, cells: list[str], table: Table, found: Populations | None) -> str:
    if line in table.header_rows:
        return "header"
    if not any(cells) or found is None:
        return ""
    if line in found.used_rows:
        return "values"
    if line not in table.frame.index:
        return "text"
    is_total = any(parse_age(cell).kind == "total" or headers.is_tfr(cell) for cell in cells)
    return "total" if is_total else "not used"


def _marked_grid(cells: Cells, table: Table | None, found: Populations | None) -> pd.DataFrame:
    """The first cells of the block, with the role of each row and column."""
    grid = cells.grid.set_axis(range(cells.grid.shape[1]), axis=1)
    if table is not None and table.options.cells:
        grid = grid.loc[table.header_rows[0] :, min(table.places) :]
    corner = grid.iloc[:ROWS, :COLUMNS].astype(object).map(as_text)
    lines = [
        [str(line), _row_role(line, row, table, found) if table else "", *row]
        for line, row in zip(corner.index, corner.to_numpy().tolist(), strict=True)
    ]
    if cells.separator is None:
        lines.insert(0, ["", "header", *map(str, cells.grid.columns[:COLUMNS])])
    if table is not None and found is not None:
        names = (table.places.get(place) for place in corner.columns)
        lines.insert(0, ["", "", *(found.roles.get(n, "not used") if n else "" for n in names)])
    shown = pd.DataFrame(lines, columns=["row", "role", *map(letters_of, corner.columns)])
    return shown.map(lambda cell: " ".join(cell.split())[:WIDTH])


def _roles(table: Table, found: Populations) -> Iterator[str]:
    by_role: dict[str, list[str]] = {}
    for name in dict.fromkeys([*table.frame.columns, *found.roles]):
        by_role.setdefault(found.roles.get(name, "not used"), []).append(name)
    return (f"  {role}: {headers.listed(names, 12)}" for role, names in by_role.items())


def _totals(found: Populations) -> pd.Series:
    if "tfr" in found.rows:
        return found.rows.set_index("population")["tfr"]
    return pd.Series(found.tfr)[found.sums() > 0]


def _named(found: Populations, index: int) -> str:
    name = describe(found.keys, index)
    return f" ({name[:60]})" if name else ""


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


def _as_flags(options: Mapping[str, Any]) -> str:
    flags = [f"--columns {role}={name}" for role, name in options.get("columns", {}).items()]
    others = (f"--{k.replace('_', '-')} {v}" for k, v in options.items() if k != "columns" and v)
    return " ".join([*others, *flags])


def _same_reading(table: Table, found: Populations) -> str:
    """The options that state what was found, for the user to change."""
    roles = list(found.roles.values())
    columns = {
        role: table.letters(name)
        for name, role in found.roles.items()
        if role in ROLES and roles.count(role) == 1 and table.letters(name).isalpha()
    }
    if not columns.keys() - {"age", "year"}:
        columns = {}  # The values run across, and naming the ages alone changes nothing.
    lines = ",".join(map(str, table.header_rows))
    per = found.per and f"{found.per:.0f}" if "rate" in roles else None
    return _as_flags({"header_rows": lines, "per": per, "columns": columns})


def _options_to_try(
    cells: Cells, table: Table | None, options: Mapping[str, Any], kinds: list[str]
) -> Iterator[str]:
    outcomes: dict[str, str] = {}
    for added, found in working_options(cells, table, options, kinds):
        tfr = _totals(found)
        outcome = f"{found.notes[0]}; TFR from {tfr.min():.3f} to {tfr.max():.3f}"
        if tfr.median() >= LOWEST_SEEN:
            outcomes.setdefault(outcome, _as_flags(added))
    if not outcomes:
        yield "Options to try: --cells, --columns, --header-rows, --by, --where, --missing."
        return
    yield "Options to try, and what each gives:"
    yield from (f"  {flags}  ({outcome})" for outcome, flags in outcomes.items())


def steps(source: Source, options: Mapping[str, Any]) -> Iterator[Item]:
    """Lines and tables to show. Raises `InputError` after them if the file cannot be read."""
    reading = Reading.of(options)
    try:
        cells = read_cells(source, reading, needed_columns(reading))
    except InputError:
        yield "The reading stopped before the cells. Options to try: --encoding or --sheet."
        raise
    yield f"The first cells, of {len(cells.grid):,} rows and {cells.grid.shape[1]:,} columns:"
    try:
        table = to_table(cells, reading)
    except InputError:
        yield from (_marked_grid(cells, None, None), "", "The reading stopped at the header.")
        yield from _options_to_try(cells, None, options, [SCHEDULES, SERIES])
        raise
    readings = {
        kind: read_as(kind, cells, reading, options.get("exposure")) for kind in (SCHEDULES, SERIES)
    }
    best = next((found for found in readings.values() if isinstance(found, Populations)), None)
    yield from (
        _marked_grid(cells, table, best),
        "",
        f"Header: {headers.listed(table.frame.columns)}",
    )
    for kind, found in readings.items():
        if isinstance(found, InputError):
            yield from ("", f"Not read as {kind}. {found}")
        else:
            yield from ("", f"As {kind}:", *_findings(table, found))
    yield ""
    if best is None or not is_clean(best):
        kinds = [kind for kind, found in readings.items() if best is None or found is best]
        yield from _options_to_try(cells, table, options, kinds)
    elif same := _same_reading(table, best):
        yield f"To change this reading, start from: {same}"
    if best is None and isinstance(fault := readings[SCHEDULES], InputError):
        raise fault
