"""What a table's keys mean: which is the year, which are names of one thing, and how they read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.reading import headers
from fertjax.reading.layouts.series import parse_year

MOSTLY = 0.7
"""A key with this share of another's distinct values is its name, though some names repeat."""
EARLIEST, LATEST = 1700, 2200


def groups_of(keys: pd.DataFrame, names: Sequence[str]) -> Int[np.ndarray, " populations"]:
    """Populations numbered by their values of these keys, in order of appearance."""
    if not names:
        return np.zeros(len(keys), int)
    return keys.groupby(list(names), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def years_in(key: pd.Series, role: str | None = None) -> Float[np.ndarray, " populations"] | None:
    """The key as years; None if it holds something else."""
    codes, values = pd.factorize(key, use_na_sentinel=False)
    years, name = np.array([parse_year(value) for value in values]), headers.plain(key.name)
    if role == "year" or name in headers.NAMES["year"]:
        if key.dtype.kind in "if":
            return key.to_numpy(float, na_value=np.nan)
        return years[codes] if np.isfinite(years).sum() > 1 else None
    is_code = name in headers.IDENTIFIERS or name.endswith(("code", "id"))
    return years[codes] if ((years >= EARLIEST) & (years <= LATEST)).all() and not is_code else None


def other_names(keys: pd.DataFrame, name: str) -> list[str]:
    """The keys that stand for the same thing as this one, such as a place's code and its name."""
    count, same = keys[name].nunique(dropna=False), []
    for other in keys.columns.drop(name):
        own, pairs = keys[other].nunique(dropna=False), groups_of(keys, [name, other]).max() + 1
        if count > 1 and pairs == max(count, own) and min(count, own) > MOSTLY * pairs:
            same.append(other)
    return same
