"""Keys as text."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd


def as_text(value: Any) -> str:
    """The same text for 2012, 2012.0 and '2012', so that the file's format changes nothing."""
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def spelling(text: str) -> str:
    """The same for texts that look the same."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


def labels_of(keys: pd.DataFrame, in_order: bool = False) -> list[str]:
    """Text for each population, whatever the order of the columns.

    Only labels `in_order` tell the keys (1, 2) from (2, 1), as matching two tables needs.
    """
    if keys.columns.empty:
        return [""] * len(keys)
    columns = []
    for name in keys.columns:
        codes, values = pd.factorize(keys[name], use_na_sentinel=False)
        columns.append(np.array([as_text(value) for value in values], object)[codes])
    return [
        "\x1f".join(texts if in_order else sorted(texts)) for texts in zip(*columns, strict=True)
    ]


def describe(keys: pd.DataFrame, index: int) -> str:
    """A population's name, for messages and titles."""
    return ", ".join(filter(None, (as_text(keys[name].iloc[index]) for name in keys.columns)))
