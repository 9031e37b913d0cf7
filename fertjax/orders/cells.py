"""The populations of single orders, merged into those of all orders with a cell for each."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.orders.layouts import ORDER
from fertjax.rates.prior import AGE_COUNT, FIRST_AGE
from fertjax.reading import headers, words
from fertjax.reading.findings import joined
from fertjax.reading.layouts.keys import number_populations
from fertjax.reading.populations import Populations
from fertjax.reading.spans import series_of
from fertjax.wording import cause_of

Cells = Float[np.ndarray, "rows orders"]
SAME_WOMEN = 0.01
MANY = 10
"""A blank where so many births or women are expected is no zero."""


def numbered(prefix: str, values: Cells) -> dict[str, np.ndarray]:
    return {f"{prefix}{order}": column for order, column in enumerate(values.T, 1)}


def columns_of(found: Populations, prefix: str) -> Cells:
    return found.rows.filter(regex=f"^{prefix}").to_numpy(float)


def _by_cause(messages: Mapping[int, str], parent: np.ndarray) -> list[dict[int, str]]:
    """What several orders of a population have in common is said once."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    for index, message in messages.items():
        for part in joined(message).parts:
            found[cause_of(part)].setdefault(int(parent[index]), part)
    return list(found.values())


class Merged(NamedTuple):
    parts: Populations
    """One for each order."""
    whole: Populations
    """One for all orders together, with a row for each age that any of them has."""
    row: Int[np.ndarray, " part_rows"]
    """In `whole`."""
    order: Int[np.ndarray, " part_rows"]

    @classmethod
    def of(cls, parts: Populations) -> "Merged":
        parent, keys = number_populations(parts.keys.drop(columns=ORDER), is_text=False)
        order, rows = (
            parts.keys[ORDER].to_numpy(),
            parts.rows.assign(population=parent[parts.owner]),
        )
        by_age = rows.groupby(["population", "age"])
        # The gate is lenient with parts of fertility, and these are whole schedules.
        context = re.sub(
            words.any_of(words.PART_OF_FERTILITY), "", parts.context.replace("_", " "), flags=re.I
        )
        named = f"keys {headers.listed(keys.columns) or 'none'}"
        notes = [named if note.startswith("keys ") else note for note in parts.notes]
        whole = replace(
            parts, keys=keys, rows=by_age.first().reset_index(), context=context, notes=notes
        )
        whole = replace(whole, problems={}, doubts={}, remarks={}, other_women=None)
        for messages, add in (
            (parts.problems, Populations.with_problems),
            (parts.doubts, Populations.with_doubts),
            (parts.remarks, Populations.with_remarks),
        ):
            for of_one_cause in _by_cause(messages, parent):
                whole = add(whole, of_one_cause)
        merged = cls(parts, whole, by_age.ngroup().to_numpy(), order[parts.owner])
        whole = whole.flagged(
            merged.differ("age_width"),
            lambda row: (
                f"Its orders have different groups at age {merged.age(row)}: make them alike."
            ),
        )
        return merged._replace(whole=whole)

    def age(self, row: int) -> str:
        return f"{self.whole.rows['age'].iloc[row]:g}"

    def differ(self, name: str) -> np.ndarray:
        """The rows whose orders have different values in this column."""
        values = self.parts.rows[name].groupby(self.row)
        return (values.max() > (1 + SAME_WOMEN) * values.min()).to_numpy()

    def sums(self, values: np.ndarray, is_chosen: np.ndarray) -> Float[np.ndarray, " rows"]:
        """NaN for a row that has none of the chosen."""
        row, size = self.row[is_chosen], len(self.whole.rows)
        sums = np.bincount(row, values[is_chosen], size)
        return np.where(np.bincount(row, minlength=size), sums, np.nan)

    def cells(self, values: np.ndarray, last: int) -> Cells:
        order = self.order.clip(max=last)
        return np.column_stack([self.sums(values, order == n) for n in range(1, last + 1)])


def missing_cells(found: Populations, counts: Cells) -> Bool[np.ndarray, "rows orders"]:
    """Blanks that cannot be zeros, given the ages on both sides, other years, or the next order."""
    if not np.isnan(counts).any():
        return np.isnan(counts)
    known, series = pd.DataFrame(counts), np.arange(len(found.keys))
    if found.year_key in found.keys:
        series = series_of(found.dated_keys, found.year_key)[2]
    by_population = known.groupby(found.owner)
    between = np.minimum(by_population.ffill(), by_population.bfill())
    usual = known.fillna(0).groupby([series[found.owner], found.rows["age"]]).transform("median")
    of_next = np.pad(counts[:, 1:-1], ((0, 0), (0, 2)))  # The open order can be far larger.
    return np.isnan(counts) & (np.fmax.reduce([between, usual, of_next]) >= MANY)


def at_first_ages(found: Populations, values: np.ndarray) -> np.ndarray:
    """Each row's values at its first age, and zeros elsewhere. Rows outside the grid are lost."""
    first = np.ceil(found.rows["age"].to_numpy()).astype(int) - FIRST_AGE
    is_inside = (first >= 0) & (first < AGE_COUNT)
    grid = np.zeros((len(found.keys), AGE_COUNT, *values.shape[1:]))
    grid[found.owner[is_inside], first[is_inside]] = values[is_inside]
    return grid
