"""The levels of the places' keys and covariates, which `latent.keys` gives effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.errors import InputError
from fertjax.latent.keys import Levels, PlaceDesign
from fertjax.reading.labels import as_text
from fertjax.results.keys import MOSTLY, groups_of
from fertjax.wording import option_name

MOST_VALUES, MOST_CATEGORIES = 400, 30
"""A key with more values gets no main effect, since all levels are solved for in one system."""
USUAL_SD = np.array([0.6, 0.2, 0.1, 0.05, 0.03, 0.02])
"""Of a value's effect in each direction, before the table's own values are seen."""
SLOPE_SD = np.array([1.0, 0.2, 0.1, 0.05, 0.03, 0.02])
"""Of a numeric covariate's effect, for one sd of the covariate."""
LEAST_NEW_VARIANCE = 1e-3
"""The share of a covariate's variance that the others must leave unexplained."""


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


def _check_covariates(columns: dict[str, Float[np.ndarray, "cells levels"]]) -> None:
    """Each must vary in a way that those before it do not."""

    def is_explained(column: np.ndarray, others: list[np.ndarray]) -> bool:
        known = np.column_stack([np.ones(len(column)), *others])
        left = column - known @ np.linalg.lstsq(known, column)[0]
        return (left**2).sum() < LEAST_NEW_VARIANCE * ((column - column.mean(axis=0)) ** 2).sum()

    for position, (name, column) in enumerate(columns.items()):
        earlier = dict(list(columns.items())[:position])
        if earlier and is_explained(column, list(earlier.values())):
            twins = [twin for twin, other in earlier.items() if is_explained(column, [other])]
            raise InputError(
                f"The covariate {name} says the same as {' and '.join(twins or earlier)}, so their "
                "effects cannot be told apart: leave one out."
            )


def _covariate(name: str, cells: pd.Series) -> tuple[Family, Float[np.ndarray, "cells levels"]]:
    if cells.nunique() < 2:
        raise InputError(
            f"The covariate {name} is {as_text(cells.iloc[0])!r} for all the populations that are "
            "estimated together, so it explains nothing: leave it out."
        )
    if cells.dtype.kind == "f":
        sd = float(cells.std(ddof=0))
        return Family(name, [""], sd), ((cells - cells.mean()) / sd).to_numpy()[:, None]
    codes, values = pd.factorize(cells, sort=True)
    if len(values) > MOST_CATEGORIES:
        raise InputError(
            f"The covariate {name} has {len(values):,} categories, and the limit is "
            f"{MOST_CATEGORIES}: join some, or make it a key and name it in "
            f"{option_name('together')}."
        )
    return Family(name, list(values)), np.eye(len(values))[codes]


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
    columns = {}
    for name in covariates:
        family, columns[name] = _covariate(name, covariates[name].iloc[members[is_seen]])
        value = np.zeros((*members.shape, len(family.values)))
        value[is_seen] = columns[name]
        add(family, np.arange(len(family.values)), value)
    _check_covariates(columns)
    return Families(
        families, PlaceDesign(np.hstack(levels), np.concatenate(values, axis=2)), finest
    )
