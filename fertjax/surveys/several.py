"""Read one survey's women, or those of several surveys as the rounds of one table."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.layouts.keys import typed
from fertjax.reading.options import HISTORY_ROLES, Reading, Source, as_list
from fertjax.reading.sources import read_table
from fertjax.reading.table import Table
from fertjax.surveys.birth_histories import weights_of
from fertjax.surveys.dates import histories_of, interviewed
from fertjax.surveys.variables import find, find_filled, is_mics, needed_columns

SURVEY = "survey"


def _in_dhs_names(table: Table, name: str, more: Sequence[str]) -> pd.DataFrame:
    """The same women, with a mean weight of 1 and with the columns `more` as they are."""
    table = interviewed(table)
    histories, frame = histories_of(table), table.frame
    weight = weights_of(table, histories.round)
    code = frame[column].astype(str) if (column := find(table, "v000")) else ""
    columns = {SURVEY: name, "v000": code + f" {name}", "v005": weight / (weight.mean() or 1)}
    columns |= {"v008": histories.interview, "v011": histories.born}
    for variable, names in {"v021": ("v021", "v001"), "v022": ("v022", "v023")}.items():
        column = find_filled(table, *names)
        unknown = np.arange(len(frame)) * (variable == "v021")
        columns[variable] = pd.factorize(frame[column])[0] if column else unknown
    if column := find(table, "v201"):
        columns["v201"] = table.numbers([column]).values[:, 0]
    kept = [name for name in frame if re.fullmatch(r"(?i)awfact\w|v020", name)]
    for column in (*kept, *(name for name in more if name != SURVEY)):
        columns.setdefault(
            column.lower() if column in kept else column, typed(frame[table.column(column)])
        )
    births = {f"b3_{n + 1:02}": dates for n, dates in enumerate(histories.children.T)}
    return pd.DataFrame(columns | births, frame.index)


def read_women(data: Source | Sequence[Source], reading: Reading, factor: str | None) -> Table:
    """Without `years`, each of several surveys has its own rates, under the key `survey`."""
    needed = needed_columns(reading, factor)
    if not isinstance(data, list | tuple):
        return read_table(data, reading, needed)  # type: ignore[arg-type]
    births = [None] * len(data) if reading.births is None else reading.births
    if not data or not isinstance(births, list | tuple) or len(births) != len(data):
        raise InputError(
            "With a list of surveys, births must be a list of as many, or be left out."
        )
    stems = [
        None if isinstance(source, pd.DataFrame) else Path(source).name.split(".")[0]
        for source in data
    ]
    names = stems if len(set(stems) - {None}) == len(data) else range(1, len(data) + 1)
    keys, where = as_list(reading.by), list(reading.where or ())
    more = [*keys, *where, *as_list(factor)]
    tables = [
        read_table(source, reading.changed(births=second), needed)
        for source, second in zip(data, births, strict=True)
    ]
    parts = [
        _in_dhs_names(table, str(name), more) for table, name in zip(tables, names, strict=True)
    ]
    frame = pd.concat(parts, ignore_index=True)
    if all(map(is_mics, tables)):
        frame = frame.rename(columns={"v008": "wdoi"})
    keys = keys if reading.years or SURVEY in keys else [SURVEY, *keys]
    columns = {
        role: column
        for role, column in (reading.columns or {}).items()
        if role not in HISTORY_ROLES
    }
    options = reading.changed(by=keys, births=None, columns=columns or None)
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    return Table(frame, f"{len(data)} surveys", options, notes=notes)
