"""A cube of values, as PC-Axis and JSON-stat hold one, as a long table of text."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.text_type import TEXT

Dimensions = Sequence[tuple[str, Sequence[str]]]
"""The title and the labels of each."""


class Cube(NamedTuple):
    table: pd.DataFrame
    caption: str
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


def distinct_labels(labels: Sequence[str], codes: Sequence[object]) -> list[str]:
    """Two places can have one name. All labels then get their codes."""
    if len({label.strip() for label in labels}) == len(labels):
        return list(labels)
    codes = codes if len(set(codes)) == len(labels) else range(1, len(labels) + 1)
    return [f"{label} ({code})" for label, code in zip(labels, codes, strict=True)]


def check_cube(dimensions: Dimensions, name: str, characters: int) -> None:
    """Before any cell is made: a small sparse file can declare more than memory holds."""
    limits.check_size(name, "dimensions", len(dimensions), limits.DIMENSIONS)
    cells = prod(len(labels) for _, labels in dimensions)
    limits.check_shape(name, cells, len(dimensions) + 1)
    if cells > max(limits.SPARSE_CELLS, limits.CELLS_PER_CHARACTER * characters):
        raise InputError(
            f"{name} declares {cells:,} cells, and nearly all of them are empty: get it again with "
            "fewer categories, or as CSV."
        )


def long_table(dimensions: Dimensions, values: Sequence[Any], name: str) -> pd.DataFrame:
    """The last dimension changes fastest."""
    sizes = [len(labels) for _, labels in dimensions]
    if len(values) != prod(sizes):
        raise InputError(
            f"{name} has {len(values):,} values for {prod(sizes):,} cells: get it again."
        )
    columns, codes = dict[str, Any](), np.unravel_index(np.arange(len(values)), sizes)
    for (title, labels), of_dimension in zip(dimensions, codes, strict=True):
        title = f"{title} {len(columns) + 1}" if title in (*columns, "value") else title
        columns[title] = pd.array([label.strip() for label in labels], TEXT).take(of_dimension)
    texts = ["" if value is None else str(value) for value in values]
    return pd.DataFrame(columns | {"value": pd.array(texts, TEXT)})
