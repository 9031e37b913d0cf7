"""A table with named columns, and the roles that they play."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.errors import InputError
from fertjax.reading import content, headers
from fertjax.reading.addresses import letters_of, position_of
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.numbers import Numbers, parse_numbers
from fertjax.reading.options import ROLES, Reading, as_list
from fertjax.wording import option_name, option_value

STRETCHES, STRETCH_ROWS = 10, 1000


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    """Indexed by the line, or row, that messages name."""
    name: str
    options: Reading
    is_text: bool = False
    """Whether every cell is text as it was typed, rather than a value with a type."""
    separator: str = ","
    caption: str = ""
    """Titles and footnotes, which can state the unit."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """About the table as a whole."""
    places: dict[int, str] = field(default_factory=dict)
    """The name that each column of the source was given, by its position from 0."""
    header_rows: Sequence[int] = ()
    unpicked: "tuple[Table, str] | None" = None
    """Where rows were picked by their labels: the table before that, and the labels' column."""
    _labels: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)

    def with_frame(self, frame: pd.DataFrame, *notes: str) -> "Table":
        return replace(self, frame=frame, notes=[*self.notes, *notes])

    def with_options(self, **changes: Any) -> "Table":
        return replace(self, options=self.options.changed(**changes))

    @cached_property
    def sample(self) -> pd.DataFrame:
        """Stretches of rows from all over a long table, by which its columns are judged."""
        if len(self.frame) <= STRETCHES * STRETCH_ROWS:
            return self.frame
        starts = np.linspace(0, len(self.frame) - STRETCH_ROWS, STRETCHES).astype(int)
        return pd.concat([self.frame.iloc[start : start + STRETCH_ROWS] for start in starts])

    @cached_property
    def cells(self) -> dict[str, list[str]]:
        """The distinct cells of each column in the sample, less the missing ones."""
        return {str(name): content.distinct_cells(column) for name, column in self.sample.items()}

    def is_numeric(self, name: str) -> bool:
        return content.are_numbers(self.cells.get(name, []))

    def values(self, name: str) -> content.Values:
        """The numbers of a column in the sample."""
        return self.numbers([name], rows=self.sample).values[:, 0]

    def labels(self, name: str) -> pd.DataFrame:
        """The distinct values of a whole column, in their order."""
        if name not in self._labels:
            self._labels[name] = pd.DataFrame({name: self.frame[name].unique()})
        return self._labels[name]

    def column(self, wanted: str) -> str:
        return headers.find_column(wanted, self.frame.columns, self.name)

    def letters(self, name: str) -> str:
        return ", ".join(
            letters_of(place) for place, column in self.places.items() if column == name
        )

    def column_for(self, role: str) -> str:
        """The column that the user gave for a role: by its name, else its letter or position."""
        wanted = str((self.options.columns or {})[role])
        if wanted.casefold() not in map(str.casefold, self.frame.columns):
            if re.fullmatch("[a-z]|[A-Z]{1,3}", wanted):
                wanted = self.places.get(position_of(wanted), wanted)
            elif wanted.isdecimal():
                wanted = self.places.get(int(wanted) - 1, wanted)
        return self.column(wanted)

    def is_free(self, name: str) -> bool:
        """Whether the user has given the column no role."""
        return name not in (self.column_for(r) for r in self.options.columns or {} if r in ROLES)

    def role(self, role: str) -> str | None:
        """The column that the user named for a role, or else the one with a usual name."""
        if role in (self.options.columns or {}):
            return self.column_for(role)
        keys = as_list(self.options.by) if role != "year" else []
        free = [name for name in self.frame.columns if name not in keys and self.is_free(name)]
        plain = [headers.plain(name) for name in free]
        for usual in headers.NAMES[role]:
            twins = [name for name, text in zip(free, plain, strict=True) if text == usual]
            if not all(self.frame[name].equals(self.frame[twins[0]]) for name in twins[1:]):
                raise InputError(
                    f"{self.name} has several columns for {role}: {headers.listed(twins)}. Choose "
                    f"with {option_value(columns={role: ...})}."
                )
            if twins:
                return twins[0]
        return None

    def numbers(
        self, columns: Sequence[str], counts: bool = False, rows: pd.DataFrame | None = None
    ) -> Numbers:
        """Of all rows; or of some `rows`, which may be too few to prove the decimal mark."""
        frame, separator = (self.frame, self.separator) if rows is None else (rows, ",")
        cells = [frame[name] for name in columns]
        return parse_numbers(cells, self.name, counts, separator, self.options.decimal)

    def number_column(self, name: str, counts: bool = False) -> Float[np.ndarray, " rows"]:
        """A column in which any cell that is not a number is an error."""
        parsed = self.numbers([name], counts)
        if parsed.unreadable.any():
            row = int(np.argmax(parsed.unreadable))
            raise InputError(f"{self.name}: {self.not_a_number(row, name)}")
        return parsed.values[:, 0]

    def cell(self, row: int, column: str) -> str:
        """A cell's content and place, for a message."""
        value = str(self.frame[column].iloc[row])
        place = "line" if self.is_text else "row"
        return f"{value[:60]!r} in {place} {self.frame.index[row]}, column {column!r}"

    def not_a_number(self, row: int, column: str) -> Finding:
        cell = self.cell(row, column)
        message = (
            f"{cell} is not a number: correct it, leave it blank, or give it as "
            f"{option_name('missing')}."
        )
        return Finding.of(Kind.NOT_A_NUMBER, message, cell)
