"""Effects that places share besides the surface: those of their keys' values, and of covariates.

Each value of a key or category, and each numeric covariate, is one *term*. A term has an effect in
each of a place's smooth directions over age: the first moves the level, and the others the shape.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from fertjax.errors import InputError
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together import model
from fertjax.reading.labels import as_text
from fertjax.results.keys import MOSTLY, groups_of
from fertjax.wording import option_name

DIRECTIONS = model.PLACE_DIRECTIONS
MOST_VALUES, MOST_CATEGORIES = 400, 30
"""A key with more values gets no main effect, since all terms are solved for in one system."""
USUAL_SD = np.array([0.6, 0.2, 0.1, 0.05, 0.03, 0.02])
"""Of a value's effect in each direction, before the table's own values are seen."""
SLOPE_SD = np.array([1.0, 0.2, 0.1, 0.05, 0.03, 0.02])
"""Of a numeric covariate's effect, for one sd of the covariate."""
FAMILY_FIRMNESS, VALUE_FIRMNESS = 1.0, 4.0
"""How many observations it takes to change the variance of all a key's values, and of one."""
LEAST_NEW_VARIANCE = 1e-3
"""The share of a covariate's variance that the others must leave unexplained."""


class TermDesign(NamedTuple):
    """How the terms enter each place."""

    term: Int[Any, "*places own"]
    value: Float[Any, "*places years own"]

    def slots(self, surface_size: int) -> Int[Any, "*places effects"]:
        """Where a place's effects stand among all shared ones: the surface's, then its terms'."""
        of_terms = surface_size + DIRECTIONS * self.term[..., None] + np.arange(DIRECTIONS)
        of_terms = of_terms.reshape(*self.term.shape[:-1], self.term.shape[-1] * DIRECTIONS)
        of_surface = np.zeros((*self.term.shape[:-1], 1), int) + np.arange(surface_size)
        return of_terms.__array_namespace__().concatenate([of_surface, of_terms], axis=-1)

    def columns(self) -> Float[Array, "years ages own_effects"]:
        """What each of one place's term effects adds to its log rates."""
        each = self.value[:, None, :, None] * model.directions(DIRECTIONS)[:, None]
        return each.reshape(len(self.value), AGE_COUNT, self.value.shape[1] * DIRECTIONS)


def shifts(basis: Array, design: TermDesign, effects: Float[Array, "effects *draws"]) -> Array:
    """What one place's shared effects add to its log rates, by year and age."""
    columns = design.columns()
    size = len(effects) - columns.shape[2]
    of_terms = jnp.einsum("tak,k...->ta...", columns, effects[size:])
    return model.by_age(basis, effects[:size]) + of_terms


def between_shared(
    basis: Array, design: TermDesign, information: Float[Array, "years ages ages"], other: Array
) -> Float[Array, "effects other_effects"]:
    """The information between one place's shared effects, and the effects of another basis."""
    on_terms = model.by_effect(other, information @ design.columns())
    return jnp.vstack([model.between_effects(basis, information, other), on_terms.T])


class Family(NamedTuple):
    """The terms of one key or covariate."""

    name: str
    values: list[str]
    unit: float | None = None
    """Of a numeric covariate: the sd by which it was divided."""


class Terms(NamedTuple):
    families: list[Family]
    design: TermDesign
    finest: list[Family]
    """Keys whose values are the places themselves, and so have no terms beside their departures."""

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum([len(family.values) for family in self.families]).tolist()
        return [
            slice(end - len(own.values), end) for own, end in zip(self.families, ends, strict=True)
        ]

    def usual_variances(self) -> Float[np.ndarray, "terms directions"]:
        sds = [
            USUAL_SD if own.unit is None else SLOPE_SD for own in self.families for _ in own.values
        ]
        return np.reshape(sds, (-1, DIRECTIONS)) ** 2

    def adapted(
        self, variances: np.ndarray, mean: np.ndarray, posterior: np.ndarray
    ) -> Float[np.ndarray, "terms directions"]:
        """The next prior variances, from the effects' posterior means and variances.

        A family has its own variance in each direction. A value that is unlike the others scales
        that up for itself, so that a rare and different group is not pulled to the mean.
        """
        new, freedom = self.usual_variances(), (1 - posterior / variances).clip(0)
        for family, span in zip(self.families, self.spans, strict=True):
            if family.unit is None:
                squares, common = mean[span] ** 2, np.median(variances[span], axis=0)
                own = (VALUE_FIRMNESS + (squares / common).sum(1)) / (
                    VALUE_FIRMNESS + freedom[span].sum(1)
                )
                total = FAMILY_FIRMNESS * USUAL_SD**2 + (squares / own[:, None]).sum(axis=0)
                new[span] = own[:, None] * total / (FAMILY_FIRMNESS + freedom[span].sum(axis=0))
        return new


def _check_covariates(columns: dict[str, Float[np.ndarray, "cells own"]]) -> None:
    """Each must vary in a way that those before it do not."""

    def new_share(own: np.ndarray, others: list[np.ndarray]) -> float:
        known = np.column_stack([np.ones(len(own)), *others])
        left = own - known @ np.linalg.lstsq(known, own)[0]
        return (left**2).sum() / ((own - own.mean(axis=0)) ** 2).sum()

    for place, (name, own) in enumerate(columns.items()):
        earlier = dict(list(columns.items())[:place])
        if earlier and new_share(own, list(earlier.values())) < LEAST_NEW_VARIANCE:
            twins = [
                n for n, other in earlier.items() if new_share(own, [other]) < LEAST_NEW_VARIANCE
            ]
            raise InputError(
                f"The covariate {name} says the same as {' and '.join(twins or earlier)}, so their "
                "effects cannot be told apart: leave one out."
            )


def _covariate(name: str, cells: pd.Series) -> tuple[Family, Float[np.ndarray, "cells own"]]:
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


def terms_of(
    keys: pd.DataFrame,
    of_place: Sequence[str],
    covariates: pd.DataFrame,
    members: Int[np.ndarray, "places years"],
) -> Terms:
    """For one problem. `of_place` has one name for each key that tells its places apart."""
    is_seen: Bool[np.ndarray, "places years"] = members >= 0
    places, families, finest = keys.iloc[members.max(axis=1)], list[Family](), []
    terms, values = [np.zeros((len(members), 0), int)], [np.zeros((*members.shape, 0))]

    def add(family: Family, term: np.ndarray, value: np.ndarray) -> None:
        first = sum(len(own.values) for own in families)
        families.append(family)
        terms.append(first + np.broadcast_to(term, (len(members), value.shape[2])))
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
    return Terms(families, TermDesign(np.hstack(terms), np.concatenate(values, axis=2)), finest)
