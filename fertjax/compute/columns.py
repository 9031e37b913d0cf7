"""Tables as tasks return them: plain columns, which are cheap to send and to join."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

Indices = Int[np.ndarray, " populations"]
Columns = dict[str, np.ndarray]
Tables = dict[str, Columns]
"""Tables by name, each a set of equally long columns."""


def stack_tables(parts: list[Tables]) -> Tables:
    """The tables of several chunks joined, with their rows in the order of the populations."""
    stacked: Tables = {}
    for name in sorted({name for part in parts for name in part}):
        pieces = [part[name] for part in parts if name in part]
        columns = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
        if "population" in columns and (np.diff(columns["population"]) < 0).any():
            order = np.argsort(columns["population"], kind="stable")
            for key, values in columns.items():
                columns[key] = values[order]
        stacked[name] = columns
    return stacked


def of_population(population: Any, tables: Mapping[str, Any]) -> Tables:
    """One population's tables, as mappings of columns, each with `population` put first."""
    named = {}
    for name, table in tables.items():
        columns = {key: np.asarray(values) for key, values in table.items()}
        named[name] = {
            "population": np.full(len(next(iter(columns.values()))), population)
        } | columns
    return named
