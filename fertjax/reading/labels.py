"""Keys as text."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fertjax.reading import words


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


def some_of(names: Iterable[str], most: int = 8) -> str:
    distinct = list(dict.fromkeys(names))
    more = f", and {len(distinct) - most:,} more" * (len(distinct) > most)
    return ", ".join(map(repr, distinct[:most])) + more


def _is_no_place(label: Any, key: pd.Series) -> bool:
    """A row of sums; or a heading, as a printed table sets it apart from the places below."""
    text = as_text(label)
    return (
        words.is_one_of(text, words.SUM)
        or text.endswith(":")
        or (text.isupper() and not as_text(key.iloc[-1]).isupper() and len(text) > 3)
    )


def _lost_values(keys: pd.DataFrame, is_kept: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The values of each key that no kept population has; and the populations that have them."""
    parts, is_named = [], np.zeros(len(keys), bool)
    # A name comes before its code.
    for name in sorted(keys, key=lambda name: -len(as_text(keys[name].iloc[0]))):
        is_lost = ~keys[name].isin(keys[name][is_kept].unique()).to_numpy()
        is_lost &= (keys[name].notna() & (keys[name] != "")).to_numpy(bool, na_value=False)
        is_lost[is_lost] = [not _is_no_place(label, keys[name]) for label in keys[name][is_lost]]
        if (is_lost & ~is_named).any():
            parts.append(f"{name} {some_of(map(as_text, keys[name][is_lost].unique()))}")
        is_named |= is_lost
    return parts, is_named


def lost_labels(keys: pd.DataFrame, is_kept: np.ndarray) -> str:
    """The places, or other values of a key, of which nothing is kept."""
    return " and ".join(_lost_values(keys, is_kept)[0])


def lost_populations(keys: pd.DataFrame, is_kept: np.ndarray) -> str:
    """All that are not kept: by a place or a year that is lost whole, or else one by one."""
    parts, is_named = _lost_values(keys, is_kept)
    others = some_of(describe(keys, i) for i in np.flatnonzero(~is_kept & ~is_named).tolist())
    return " and ".join(filter(None, [*parts, others]))


def birth_order_keys(keys: pd.DataFrame) -> list[str]:
    """Keys that split the births, by their header or their labels, and may not split the women."""
    return [
        name
        for name, key in keys.items()
        if key.nunique() > 1
        and words.mentions(" ".join(map(str, [name, *key.unique()[:12]])), words.BIRTH_ORDER)
    ]
