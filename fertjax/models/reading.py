"""Match a model's arguments with a table's columns, and read those as numbers."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.gate.changes import doubt_odd_counts
from fertjax.reading.gate.rows import doubt_sums, records_of
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.wording import option_name

TRUTHS = {"true": True, "false": False}


def column_named(table: Table, name: str) -> str | None:
    """In any letter case, and with spaces or hyphens for underscores."""
    names = list(table.frame.columns)
    alike = (own for own in names if headers.plain(own) == headers.plain(name))
    same = [own for own in names if own.casefold() == name.casefold()] or [
        own for own in alike if len(own) == len(name)
    ]
    return name if name in names else same[0] if same else None


def columns_for(
    function: Callable[..., Any], arguments: Mapping[str, Any], table: Table
) -> dict[str, str]:
    """The column of each argument that is not in `arguments`."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    for name in () if takes_any else arguments.keys() - {p.name for p in named}:
        listed = headers.listed([p.name for p in named])
        raise InputError(f"The model has no argument {name!r}; it has {listed}.")
    found = {}
    for parameter in (p for p in named if p.name not in arguments):
        if column := column_named(table, parameter.name):
            found[parameter.name] = column
        elif parameter.default is parameter.empty:
            raise missing_argument(parameter.name, table)
    return found


def missing_argument(name: str, table: Table) -> InputError:
    return InputError(
        f"The model needs {name}. {table.name} has only the columns "
        f"{headers.listed(table.frame.columns, 60)}. Rename one, or give {name} in "
        f"{option_name('arguments')}."
    )


def read_columns(
    table: Table, columns: Mapping[str, str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each argument's values, as floats or truth values; and which of its cells are no numbers."""
    values, unreadable = {}, {}
    for name, column in columns.items():
        cells = table.frame[column]
        words = cells.astype(str).str.lower() if cells.dtype.kind not in "iuf" else None
        if words is not None and words.isin(TRUTHS).all():
            values[name] = words.map(TRUTHS).to_numpy(bool)
            continue
        parsed = table.numbers([column], counts=True)
        values[name], unreadable[name] = parsed.values[:, 0], parsed.unreadable[:, 0]
        if unreadable[name].mean() > 0.5:
            raise InputError(
                f"{table.name}: {table.cell(int(unreadable[name].argmax()), column)} is not a "
                "number, and a model's columns must be. Code categories as 0, 1, 2 and so on."
            )
    return values, unreadable


def _complaint(table: Table, column: str, rows: np.ndarray, is_blank: bool, place: int) -> str:
    row = rows[place]
    return f"{table.cell(row, column)} is missing." if is_blank else table.not_a_number(row, column)


def read_populations(table: Table, columns: Mapping[str, str]) -> Populations:
    """The rows have `population`, and `:name` for each argument. They keep their order."""
    roles = {role: column for column in columns.values() for role in headers.usual_roles(column)}
    is_by_age = {"age", "births"} <= set(roles)
    table, is_chosen, found = records_of(table, roles.get("exposure") if is_by_age else None)
    table, owner = table.with_frame(table.frame[is_chosen]), found.owner
    for name in table.frame.columns.difference([*found.keys, *columns.values()]):
        found = doubt_sums(found, table.frame[name])
    (values, unreadable), order = read_columns(table, columns), np.argsort(owner, kind="stable")
    rows = pd.DataFrame({"population": owner} | {f":{n}": own for n, own in values.items()})
    notes = [f"{len(found.keys):,} populations in {len(rows):,} rows"]
    notes += [f"the model takes the columns {', '.join(columns.values())}"] * bool(columns)
    found = found.with_rows(rows.iloc[order]).with_notes(*notes, *table.notes)
    for name, faulty in unreadable.items():
        complain = partial(_complaint, table, columns[name], order)
        found = found.flagged(faulty[order], partial(complain, False))
        is_blank = np.isnan(values[name][order])
        found = found.with_remarks(found.first_of(is_blank, partial(complain, True)))
    return doubt_odd_counts(found, table, order, {f":{n}": c for n, c in columns.items()})


def flag_fractions(found: Populations, names: Iterable[str]) -> Populations:
    """Of the columns that the model needs as integers."""
    for name in names:
        values = found.rows[f":{name}"].to_numpy()
        found = found.flagged(
            ~(values % 1 == 0),
            lambda row, name=name, values=values: (  # type: ignore[misc]
                f"The model needs whole numbers in {name}, and one is {values[row]:g}."
            ),
        )
    return found
