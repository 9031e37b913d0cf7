"""A table with named columns, and the roles that they play."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.numbers import Numbers, parse_numbers
from fertjax.reading.options import Reading, as_list

NOT_A_NUMBER = "is not a number: correct it, leave it blank, or give it as missing."


@dataclass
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

    def column(self, wanted: str) -> str:
        return headers.find_column(wanted, self.frame.columns, self.name)

    def role(self, role: str) -> str | None:
        """The column that the user named for a role, or else the one with a usual name."""
        named = self.options.columns or {}
        if role in named:
            return self.column(named[role])
        by = as_list(self.options.by)
        taken = {self.column(name) for name in named.values()}
        taken |= {str(name) for name in by} if role != "year" else set()
        free = [name for name in self.frame.columns if name not in taken]
        plain = [headers.plain(name) for name in free]
        for usual in headers.NAMES[role]:
            if plain.count(usual) > 1:
                twins = [name for name, text in zip(free, plain, strict=True) if text == usual]
                raise InputError(
                    f"{self.name} has several columns for {role}: {headers.listed(twins)}. "
                    f"Choose with columns={{{role!r}: ...}}."
                )
            if usual in plain:
                return free[plain.index(usual)]
        return self._unnamed_years(free) if role == "year" else None

    def _unnamed_years(self, free: list[str]) -> str | None:
        """A first column without a header, as a spreadsheet's corner often is."""
        first = self.frame.columns[0]
        is_unnamed = first in free and re.fullmatch(r"column 1|Unnamed: 0|label", first)
        return (
            first
            if is_unnamed and all(map(headers.year_of, self.frame[first].iloc[:100]))
            else None
        )

    def numbers(self, columns: Sequence[str], counts: bool = False) -> Numbers:
        return parse_numbers(
            [self.frame[name] for name in columns],
            self.name,
            counts=counts,
            separator=self.separator,
            decimal=self.options.decimal,
        )

    def number_column(self, name: str, counts: bool = False) -> Float[np.ndarray, " rows"]:
        """A column in which any cell that is not a number is an error."""
        parsed = self.numbers([name], counts)
        if parsed.unreadable.any():
            cell = self.cell(int(np.argmax(parsed.unreadable)), name)
            raise InputError(f"{self.name}: {cell} {NOT_A_NUMBER}")
        return parsed.values[:, 0]

    def cell(self, row: int, column: str) -> str:
        """A cell's content and place, for a message."""
        value = str(self.frame[column].iloc[row])
        place = "line" if self.is_text else "row"
        return f"{value[:60]!r} in {place} {self.frame.index[row]}, column {column!r}"
