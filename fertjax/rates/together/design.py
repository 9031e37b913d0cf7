"""The levels of the places' keys and covariates, which `latent.keys` gives effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.inputs.coding import coded
from fertjax.latent.keys import Levels, PlaceDesign
from fertjax.reading.labels import as_text
from fertjax.results.keys import MOSTLY, groups_of

MOST_VALUES = 400
"""A key with more values gets no main effect, since all levels are solved for in one system."""
USUAL_SD = np.array([0.6, 0.2, 0.1, 0.05, 0.03, 0.02])
"""Of a value's effect in each direction, before the table's own values are seen."""
SLOPE_SD = np.array([1.0, 0.2, 0.1, 0.05, 0.03, 0.02])
"""Of a numeric covariate's effect, for one sd of the covariate."""


class Family(NamedTuple):
    """The levels of one key or covariate."""

    name: str
    values: list[str]
    unit: float | None = None
    """Of a numeric covariate: the sd by which it was divided."""


class Families(NamedTuple):
    with_levels: list[Family]
    design: PlaceDesign
    finest: list[Family]
    """Keys whose values are the places themselves, and so have only their departures."""

    @classmethod
    def none(cls, places: int, years: int) -> "Families":
        return cls([], PlaceDesign(np.zeros((places, 0), int), np.zeros((places, years, 0))), [])

    @property
    def family_of(self) -> Int[np.ndarray, " levels"]:
        sizes = [len(family.values) for family in self.with_levels]
        return np.repeat(np.arange(len(sizes)), sizes)

    def levels(self) -> Levels:
        """With the usual variances."""
        family = self.family_of[:, None]
        is_key = np.array([each.unit is None for each in self.with_levels], bool)[family]
        usual = np.where(is_key, USUAL_SD, SLOPE_SD) ** 2
        return Levels(is_key & (family == family.T), usual, usual, np.ones(family.shape))


def families_of(
    keys: pd.DataFrame,
    of_place: Sequence[str],
    covariates: pd.DataFrame,
    members: Int[np.ndarray, "places years"],
) -> Families:
    """For one problem. `of_place` has one name for each key that tells its places apart."""
    is_seen: Bool[np.ndarray, "places years"] = members >= 0
    places, families, finest = keys.iloc[members.max(axis=1)], list[Family](), []
    levels, values = [np.zeros((len(members), 0), int)], [np.zeros((*members.shape, 0))]

    def add(family: Family, level: np.ndarray, value: np.ndarray) -> None:
        first = sum(len(earlier.values) for earlier in families)
        families.append(family)
        levels.append(first + np.broadcast_to(level, (len(members), value.shape[2])))
        values.append(value)

    for name in of_place:
        labels, codes = places[name].map(as_text).to_numpy(object), groups_of(places, [name])
        if codes.max() + 1 > MOSTLY * len(places):
            finest.append(Family(name, list(labels)))
        elif 0 < codes.max() < MOST_VALUES:
            family = Family(name, list(pd.unique(labels)))
            add(family, codes[:, None], np.ones((*members.shape, 1)))
    for name, (categories, unit, columns) in coded(covariates, members[is_seen]).items():
        value = np.zeros((*members.shape, len(categories)))
        value[is_seen] = columns
        add(Family(name, categories, unit), np.arange(len(categories)), value)
    return Families(
        families, PlaceDesign(np.hstack(levels), np.concatenate(values, axis=2)), finest
    )
