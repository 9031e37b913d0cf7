"""Match a model's arguments with a table's columns, and read those as numbers or codes."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.engine.foreign import unwrapped
from fertjax.errors import InputError
from fertjax.models.categories import Category, as_truths, holds_labels
from fertjax.reading import headers
from fertjax.reading.gate.changes import doubt_odd_counts
from fertjax.reading.gate.rows import doubt_alike_names, doubt_sums, records_of
from fertjax.reading.layouts.keys import unify_spellings
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.wording import option_name

COUNT = "_count"


def column_named(table: Table, name: str, others: Collection[str] = ()) -> str | None:
    """In any letter case, and with spaces or hyphens for underscores, but none of `others`."""
    names = [header for header in table.frame.columns if header == name or header not in others]
    alike = (header for header in names if headers.plain(header) == headers.plain(name))
    same = [header for header in names if header.casefold() == name.casefold()] or [
        header for header in alike if len(header) == len(name)
    ]
    return name if name in names else same[0] if same else None


def open_parameters(
    function: Callable[..., Any], arguments: Mapping[str, Any]
) -> list[inspect.Parameter]:
    """Those that `arguments` does not fill."""
    parameters = inspect.signature(unwrapped(function)).parameters.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    for name in () if takes_any else arguments.keys() - {p.name for p in named}:
        listed = headers.listed([p.name for p in named])
        raise InputError(f"The model has no argument {name!r}; it has {listed}.")
    return [parameter for parameter in named if parameter.name not in arguments]


class Matches(NamedTuple):
    """Each maps the names of arguments to columns."""

    columns: dict[str, str]
    counts: dict[str, str]
    """Such as `region_count`, which gets the number of the column's labels."""
    passed_over: dict[str, str]
    """An argument with a default keeps it, unless the column has exactly its name."""

    def taking(self, name: str) -> "Matches":
        others = {
            argument: column for argument, column in self.passed_over.items() if argument != name
        }
        return Matches(self.columns | {name: self.passed_over[name]}, self.counts, others)


def match_columns(parameters: list[inspect.Parameter], table: Table) -> Matches:
    found, names = Matches({}, {}, {}), [parameter.name for parameter in parameters]
    for parameter in parameters:
        name, is_required = parameter.name, parameter.default is parameter.empty
        counted = name.endswith(COUNT) and column_named(table, name.removesuffix(COUNT))
        if column := column_named(table, name, names):
            (found.columns if is_required or column == name else found.passed_over)[name] = column
        elif counted and (is_required or holds_labels(table, counted)):
            found.counts[name] = counted
        elif is_required:
            raise missing_argument(name, table)
    return found


def missing_argument(name: str, table: Table) -> InputError:
    return InputError(
        f"The model needs {name}. {table.name} has only the columns "
        f"{headers.listed(table.frame.columns, 60)}. Rename one, or give {name} in "
        f"{option_name('arguments')}."
    )


def read_columns(
    table: Table, columns: Mapping[str, str], categories: Mapping[str, Category]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each argument's floats, truth values or codes; and which of its cells give none."""
    values, unreadable = {}, {}
    for name, column in columns.items():
        if name in categories:
            values[name] = categories[name].codes(table.frame[column])
            unreadable[name] = values[name] < 0
        elif (truths := as_truths(table.frame[column])) is not None:
            values[name] = truths
        else:
            parsed = table.numbers([column], counts=True)
            values[name], unreadable[name] = parsed.values[:, 0], parsed.unreadable[:, 0]
    return values, unreadable


def _complaint(table: Table, column: str, is_blank: bool, row: int) -> str:
    return f"{table.cell(row, column)} is missing." if is_blank else table.not_a_number(row, column)


def _by_argument(categories: Mapping[str, Category], matches: Matches) -> dict[str, Category]:
    return {
        name: categories[column] for name, column in matches.columns.items() if column in categories
    }


@dataclass(frozen=True)
class ModelRows:
    """A table's rows, population by population, and within each in the table's order."""

    found: Populations
    """Its rows have `population`, and `:name` for each argument."""
    table: Table
    matches: Matches
    categories: dict[str, Category]
    """By their columns."""

    @cached_property
    def edges(self) -> Int[np.ndarray, " populations+1"]:
        return np.searchsorted(self.found.owner, np.arange(len(self.found.keys) + 1))

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return {name: self.found.rows[f":{name}"].to_numpy() for name in self.matches.columns}

    @property
    def coded(self) -> dict[str, Category]:
        return _by_argument(self.categories, self.matches)

    @property
    def counts(self) -> dict[str, int]:
        return {
            name: len(self.categories[column].labels)
            for name, column in self.matches.counts.items()
        }

    @property
    def axis(self) -> str:
        """A column of age or time that tells each population's rows apart; empty if none does."""
        for name in filter(headers.is_of_age_or_time, self.table.frame):
            if name not in self.found.keys and not holds_labels(self.table, name):
                values = self.table.numbers([name]).values[:, 0]
                places = pd.DataFrame({"owner": self.found.owner, "value": values})
                if np.isfinite(values).all() and not places.duplicated().any():
                    return name
        return ""

    def span(self, population: int) -> slice:
        return slice(*self.edges[population : population + 2].tolist())

    def of(self, population: int) -> tuple[dict[str, np.ndarray], int]:
        """Its arguments' values, and its number of rows."""
        rows = self.span(population)
        return {name: values[rows] for name, values in self._values.items()}, rows.stop - rows.start

    @cached_property
    def usual(self) -> int:
        """A population of the commonest length and without a fault, to try the model on."""
        lengths = np.diff(self.edges)
        score = np.bincount(lengths)[lengths] + 1.0
        score[list(self.found.remarks)] = 0.5
        score[list(self.found.problems)] = 0
        return int(score.argmax())


def _with_account(
    found: Populations, matches: Matches, categories: Mapping[str, Category]
) -> Populations:
    found = found.with_notes(f"{len(found.keys):,} populations in {len(found.rows):,} rows")
    if matches.columns:
        found = found.with_notes(
            f"the model takes the columns {', '.join(matches.columns.values())}"
        )
    found = found.with_notes(*(f"{name} is coded {coding}" for name, coding in categories.items()))
    for name, column in matches.passed_over.items():
        # In a formula, T and t are different things.
        is_meant = len(name) > 1
        note = f"{name} keeps its default, since the column {column!r} is spelt otherwise"
        found = found.with_caution(note) if is_meant else found.with_notes(note)
    return found


def read_rows(table: Table, matches: Matches) -> ModelRows:
    columns, counted = matches.columns, matches.counts.values()
    roles = {role: column for column in columns.values() for role in headers.usual_roles(column)}
    is_by_age = {"age", "births"} <= set(roles)
    sizes = roles.get("exposure") if is_by_age else None
    table, is_chosen, found = records_of(table, sizes)
    table = table.with_frame(table.frame[is_chosen].iloc[np.argsort(found.owner, kind="stable")])
    found = found.with_rows(pd.DataFrame({"population": np.sort(found.owner)}))
    coded = [
        column
        for column in (*columns.values(), *counted)
        if column in counted or holds_labels(table, column)
    ]
    table = unify_spellings(table, coded, None)
    categories = {column: Category.of(table.frame[column]) for column in coded}
    for column in (column for column, coding in categories.items() if not coding.labels):
        raise InputError(f"{table.name}: the column {column!r} is blank, and should hold labels.")
    values, unreadable = read_columns(table, columns, _by_argument(categories, matches))
    found = found.with_columns(**{f":{name}": cells for name, cells in values.items()})
    found = _with_account(found, matches, categories).with_notes(*table.notes)
    for name, faulty in unreadable.items():
        found = found.flagged(
            faulty, partial(_complaint, table, columns[name], columns[name] in coded)
        )
        blanks = found.first_of(
            np.isnan(values[name]), partial(_complaint, table, columns[name], True)
        )
        found = found.with_remarks(blanks)
    for name, cells in table.frame.items():
        if name not in found.keys and (name in coded or name not in columns.values()):
            found = doubt_sums(doubt_alike_names(found, cells) if name in coded else found, cells)
    numbers = {f":{name}": column for name, column in columns.items() if column not in coded}
    found = doubt_odd_counts(found, table, np.arange(len(table.frame)), numbers)
    return ModelRows(found, table, matches, categories)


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
