"""Mean parities in the seven five-year groups, and Brass's P/F ratios."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.errors import InputError
from fertjax.inputs.splitting import split_groups
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.prior import AGE_COUNT, AGES
from fertjax.reading.populations import Populations

FIRST_AGES = np.arange(15, 50, 5)
IN_GROUP = (FIRST_AGES[:, None] <= AGES) & (FIRST_AGES[:, None] + 5 > AGES)
CUMULATE = IN_GROUP / 5 @ np.tri(AGE_COUNT)
"""From rates by age at the census to F. A woman of that age has lived through all of its year."""
YOUNG = slice(1, 3)
"""The groups from 20 to 29, whose ratios are the most to be believed."""
HIGHEST_MEAN = 15.0
FIRST_NEEDED_AGE = 16
"""Rates that start later lack births that the parities have."""


class Parities(NamedTuple):
    mean: Float[np.ndarray, "populations groups"]
    """NaN where a group is not known whole."""
    women: Float[np.ndarray, "populations groups"]
    """Infinite where they are not known."""
    implied: Float[np.ndarray, "populations groups"]
    """F, from a spline through the observed rates."""

    @property
    def ratios(self) -> Float[np.ndarray, "populations groups"]:
        return self.mean / np.where(self.implied > 0, self.implied, np.nan)

    def table(self) -> pd.DataFrame:
        population, group = np.nonzero(~np.isnan(self.mean))
        own = {"parity": self.mean, "cumulated": self.implied, "ratio": self.ratios}
        index = {"population": population, "age": 1.0 * FIRST_AGES[group], "age_width": 5.0}
        return pd.DataFrame(index | {name: x[population, group] for name, x in own.items()})


def _implied(cases: ScheduleGrid) -> Float[np.ndarray, "populations groups"]:
    singles = np.zeros_like(cases.rate)
    for start in np.unique(cases.start, axis=0):
        alike = (cases.start == start).all(axis=1)
        edges = np.flatnonzero(np.diff(start, prepend=-1, append=-1))
        if len(edges) > 2:
            rates = cases.rate[alike][:, edges[:-1]]
            split = split_groups(edges, np.nan_to_num(rates))
            singles[alike, edges[0] : edges[-1]] = split + np.repeat(0 * rates, np.diff(edges), 1)
            singles[alike, np.searchsorted(AGES, FIRST_NEEDED_AGE) : edges[0]] = np.nan
    lacks_rates = np.isnan(singles) @ CUMULATE.T > 0
    return np.where(lacks_rates, np.nan, np.nan_to_num(singles) @ CUMULATE.T)


def parities_of(found: Populations, cases: ScheduleGrid, values: pd.Series) -> Parities:
    """`values` has a total or a mean for each row. Only totals can be large."""
    rows, values = found.rows, values.to_numpy()
    width, first = rows["age_width"].to_numpy(), np.ceil(rows["age"].to_numpy())
    women = rows["women"].to_numpy() * width
    if np.nanmax(values, initial=0) > HIGHEST_MEAN:
        if np.isnan(women).all():
            raise InputError(
                f"{found.source} has totals of children ever born, and no women to divide them by: "
                "give the women, or the mean parities."
            )
        values = values / np.where(women > 0, women, np.nan)
    group = np.searchsorted(FIRST_AGES, first, "right") - 1
    is_used = (group >= 0) & (first + width <= FIRST_AGES[group] + 5) & ~np.isnan(values)
    weight, cell = np.where(np.isnan(women), width, women), found.owner * len(FIRST_AGES) + group
    years, total, weights, counted = (
        np.bincount(cell[is_used], own[is_used], len(found.keys) * len(FIRST_AGES)).reshape(-1, 7)
        for own in (width, weight * values, weight, women)
    )
    mean = np.where(years == 5, total / weights.clip(1e-300), np.nan)
    return Parities(mean, np.nan_to_num(counted, nan=np.inf), _implied(cases))


def problems_of(parities: Parities) -> dict[int, str]:
    faults = {
        "It has no children ever born at ages 20 to 24 or 25 to 29: give them, by single ages or "
        "five-year groups, or leave parities out.": ~(parities.mean[:, YOUNG] > 0).any(axis=1),
        f"A mean parity is negative, or over {HIGHEST_MEAN:g}: check the children ever born and "
        "the women.": ((parities.mean < 0) | (parities.mean > HIGHEST_MEAN)).any(axis=1),
    }
    return {int(row): text for text, rows in faults.items() for row in np.flatnonzero(rows)}


def unused(parities: Parities, tfr: np.ndarray, name: str) -> dict[int, str]:
    """What the parities imply, for a run that does not use them."""
    ratios, doubts = parities.ratios[:, YOUNG], {}
    for row in np.flatnonzero((ratios > 0).any(axis=1)).tolist():
        ratio = np.nanmean(ratios[row])
        doubts[row] = (
            f"Its children ever born at ages 20 to 29 are {ratio:.2f} times what its rates imply, "
            f"which would make the TFR about {ratio * tfr[row]:.1f} and not {tfr[row]:.2f}, if "
            f"fertility had not changed. To correct the births by them, give parities={name!r}."
        )
    return doubts
