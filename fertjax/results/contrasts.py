"""Differences between populations, draw by draw."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.compute.columns import Indices
from fertjax.engine.summaries import highest_density
from fertjax.errors import InputError
from fertjax.reading.layouts.selection import selected_rows
from fertjax.results.clusters import SharedClusters
from fertjax.results.draws import Draws
from fertjax.results.keys import groups_of, named, other_names

COLUMNS = ("difference", "lower", "upper", "probability_higher")


def partners(keys: pd.DataFrame, key: str, against: Any) -> Int[np.ndarray, " populations"]:
    """The population that each is compared with: itself if it has the value, and -1 without one.

    Keys that follow from `key`, such as a place's code or its region, need not be the same.
    """
    if pd.api.types.is_list_like(against):
        raise InputError(f"against must be one value of {key}, not {against!r}.")
    bases = np.flatnonzero(selected_rows(keys, {key: against}, "The result"))
    values = keys[key].nunique(dropna=False)
    if values < 2 or keys[key].iloc[bases].nunique() > 1:
        raise InputError(f"against must be one value of {key}, and the table must have others.")
    following = [name for name in keys if groups_of(keys, [key, name]).max() < values]
    group = groups_of(keys, list(keys.columns.drop([*following, *other_names(keys, key)])))
    if len(np.unique(group[bases])) < len(bases):
        raise InputError(
            f"Several populations have the {key} {against!r}, such as {named(keys, bases, 2)}: "
            "contrast by a key that tells them apart."
        )
    partner = np.full(group.max() + 1, -1)
    partner[group[bases]] = bases
    if np.isin(partner[group], [-1]).sum() + len(bases) == len(keys):
        raise InputError(
            f"No population has the same other keys as one with the {key} {against!r}."
        )
    return partner[group]


def differences(
    batches: Iterable[Indices],
    partner: Int[np.ndarray, " populations"],
    draws_of: Callable[[Indices], Draws],
    names: list[str],
    level: float,
    clusters: SharedClusters,
) -> pd.DataFrame:
    """`draws_of` gives the parameters `names`. Those of a partner are held while it is needed."""
    held: dict[int, Draws] = {}
    rows = []
    for batch in batches:
        needed = set(partner[batch].tolist())
        held = {index: draws for index, draws in held.items() if index in needed}
        wanted = np.union1d(batch, np.array([*(needed - held.keys())], int))
        held |= {
            index: values.copy()
            for index, values in zip(wanted.tolist(), draws_of(wanted), strict=True)
        }
        for index in batch.tolist():
            gaps = (held[index] - held[partner[index]]).reshape(len(names), -1)
            gaps = clusters.rescaled(
                gaps, names, [index, partner[index]], np.array([[1.0], [-1.0]])
            )
            ends = highest_density(np.sort(gaps, axis=1), level)
            figures = gaps.mean(axis=1), *ends, np.heaviside(gaps, 0).mean(axis=1)
            rows += [(index, *row) for row in zip(names, *figures, strict=True)]
    return pd.DataFrame(rows, columns=["population", "parameter", *COLUMNS]).astype(
        {"population": int}
    )
