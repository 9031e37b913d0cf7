"""A cube of values, as PC-Axis and JSON-stat hold one, as a long table of text."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.text_type import TEXT


class Cube(NamedTuple):
    table: pd.DataFrame
    caption: str


def long_table(
    dimensions: Sequence[tuple[str, Sequence[str]]], values: Sequence[Any], name: str
) -> pd.DataFrame:
    """The last dimension changes fastest."""
    sizes = [len(labels) for _, labels in dimensions]
    if len(values) != prod(sizes):
        raise InputError(
            f"{name} has {len(values):,} values for {prod(sizes):,} cells: get it again."
        )
    columns, codes = dict[str, Any](), np.unravel_index(np.arange(len(values)), sizes)
    for (title, labels), own in zip(dimensions, codes, strict=True):
        title = f"{title} {len(columns) + 1}" if title in (*columns, "value") else title
        columns[title] = pd.array([label.strip() for label in labels], TEXT).take(own)
    texts = ["" if value is None else str(value) for value in values]
    return pd.DataFrame(columns | {"value": pd.array(texts, TEXT)})
