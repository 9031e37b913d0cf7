"""Columns of labels, which a model gets as codes from 0."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.reading.labels import as_text, spelling
from fertjax.reading.numbers import looks_missing
from fertjax.reading.table import Table

TRUTHS = {"true": True, "false": False}
MARKS_THAT_ARE_WORDS = ("none", "x", "missing", "not applicable", "nd")
"""Among numbers they mark a missing one. Among labels they are a category."""
MOST_LISTED = 6


def as_truths(cells: pd.Series) -> Bool[np.ndarray, " rows"] | None:
    if cells.dtype.kind in "iuf":
        return None
    words = cells.astype(str).str.lower()
    return words.map(TRUTHS).to_numpy(bool) if words.isin(TRUTHS).all() else None


def holds_labels(table: Table, column: str) -> bool:
    """Whether most of its filled cells are no numbers."""
    if table.frame[column].dtype.kind in "biuf" or as_truths(table.frame[column]) is not None:
        return False
    values, unreadable = table.numbers([column], counts=True)
    return bool(unreadable.sum() > np.isfinite(values).sum())


def _in_natural_order(label: str) -> tuple[list[float | str], str]:
    """So that 5-9 comes before 10-14, and Évora before Faro."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", label.casefold()))
    parts = re.split(r"(^-?[0-9]+(?:\.[0-9]+)?|[0-9]+)", plain)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)], label


def _label(cell: object) -> str:
    return spelling(as_text(cell))


class Category(NamedTuple):
    labels: tuple[str, ...]
    is_ordered: bool = False

    @classmethod
    def of(cls, cells: pd.Series) -> "Category":
        """A categorical keeps its own order, and the labels that no row has."""
        if isinstance(cells.dtype, pd.CategoricalDtype):
            labels = dict.fromkeys(map(_label, cells.cat.categories))
            return cls(tuple(filter(None, labels)), bool(cells.cat.ordered))
        texts = set(map(_label, cells.unique())) - {""}
        # R writes NA for a missing label, but it is also Namibia.
        are_initials = all(re.fullmatch("[A-Z]{2}", text) for text in texts)
        blanks = {t for t in texts if looks_missing(t) and t.lower() not in MARKS_THAT_ARE_WORDS}
        return cls(tuple(sorted(texts if are_initials else texts - blanks, key=_in_natural_order)))

    def codes(self, cells: pd.Series) -> Int[np.ndarray, " rows"]:
        """-1 for a cell that is none of the labels."""
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        return pd.Index(self.labels, object).get_indexer(list(map(_label, distinct)))[codes]

    @property
    def can_be_a_number(self) -> bool:
        """As `no` and `yes` can, but not `15-19` and `20-24`."""
        is_pair = len(self.labels) == 2 and not re.search("[0-9]", "".join(self.labels))
        return self.is_ordered or is_pair

    def __str__(self) -> str:
        pairs = (f"{label}={code}" for code, label in enumerate(self.labels[:MOST_LISTED]))
        return ", ".join(pairs) + (" and so on" if len(self.labels) > MOST_LISTED else "")
