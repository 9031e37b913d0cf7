"""Mean parities in the seven five-year groups, and Brass's P/F ratios."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.engine.arrays import namespace
from fertjax.errors import InputError
from fertjax.inputs.splitting import split_groups
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.prior import AGE_COUNT, AGES
from fertjax.reading import words
from fertjax.reading.layouts.counts import multiplier
from fertjax.reading.layouts.units import stated_unit
from fertjax.reading.populations import Populations
from fertjax.wording import option_name, option_value

FIRST_AGES = np.arange(15, 50, 5)
IN_GROUP = (FIRST_AGES[:, None] <= AGES) & (FIRST_AGES[:, None] + 5 > AGES)
CUMULATE = IN_GROUP / 5 @ np.tri(AGE_COUNT)
"""From rates by age at the census to F. A woman of that age has lived through all of its year."""
YOUNG = slice(1, 3)
"""The groups from 20 to 29, whose ratios are the most to be believed."""
HIGHEST_MEAN = 15.0
USUAL_RATIOS = (0.4, 3.0)
"""Parities that leave P/F outside these are in another unit, if one brings it within."""
MOST_EXCESS, LEAST_EXCESS_SHARE = 1.6, 0.03
"""Of P/F at 15 to 19 over that at 20 to 24; and of the parities at 20 to 29, for it to matter."""
FIRST_NEEDED_AGE = 16
"""Rates that start later lack births that the parities have."""


class Parities(NamedTuple):
    mean: Float[np.ndarray, "populations groups"]
    """NaN where a group is not known whole."""
    women: Float[np.ndarray, "populations groups"]
    """Infinite where they are not known."""
    implied: Float[np.ndarray, "populations groups"]
    """F, from a spline through the observed rates."""
    is_completed: Bool[np.ndarray, " populations"]
    """Whether the rates are by the age at the birth."""

    @property
    def ratios(self) -> Float[np.ndarray, "populations groups"]:
        return self.mean / np.where(self.implied > 0, self.implied, np.nan)

    def table(self) -> pd.DataFrame:
        population, group = np.nonzero(~np.isnan(self.mean))
        columns = {"parity": self.mean, "cumulated": self.implied, "ratio": self.ratios}
        index = {"population": population, "age": 1.0 * FIRST_AGES[group], "age_width": 5.0}
        return pd.DataFrame(index | {name: x[population, group] for name, x in columns.items()})


def at_the_census(rates: Float[Any, "ages draws"], is_completed: Any) -> Float[Any, "ages draws"]:
    """From rates by age at the birth: half of the women of an age had theirs at the age before."""
    earlier = namespace(rates).concatenate([0 * rates[:1], rates[:-1]])
    return rates + is_completed * (earlier - rates) / 2


def _implied(cases: ScheduleGrid, is_completed: bool) -> Float[np.ndarray, "populations groups"]:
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
    implied = CUMULATE @ at_the_census(np.nan_to_num(singles).T, is_completed)
    return np.where(lacks_rates, np.nan, implied.T)


def _in_groups(found: Populations, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each group that is known whole, and its women."""
    rows = found.rows
    width, first = rows["age_width"].to_numpy(), np.ceil(rows["age"].to_numpy())
    women, group = rows["women"].to_numpy() * width, np.searchsorted(FIRST_AGES, first, "right") - 1
    is_used = (group >= 0) & (first + width <= FIRST_AGES[group] + 5) & ~np.isnan(values)
    weight, cell = np.where(np.isnan(women), width, women), found.owner * len(FIRST_AGES) + group
    years, total, weights, counted = (
        np.bincount(cell[is_used], summand[is_used], len(found.keys) * len(FIRST_AGES)).reshape(
            -1, 7
        )
        for summand in (width, weight * values, weight, women)
    )
    mean = np.where(years == 5, total / weights.clip(1e-300), np.nan)
    return mean, np.nan_to_num(counted, nan=np.inf)


def _readings(found: Populations, header: str) -> dict[str, np.ndarray]:
    """Each row's mean parity in every unit that the header allows. The likeliest come first."""
    rows = found.rows
    values, women = rows["parities"].to_numpy(), (rows["women"] * rows["age_width"]).to_numpy()
    of_totals = (
        values * np.asarray(rows.get("parities_factor", 1)) / np.where(women > 0, women, np.nan)
    )
    if unit := stated_unit(header):
        return {f"means per {unit:,.0f} women": values / unit}
    if size := multiplier(header):
        return {f"totals in units of {size:,.0f}": of_totals * size}
    means = {"means": values, "means per 1,000 women": values / 1000}
    if words.mentions(header, words.MEAN):
        return means
    if np.isnan(women).all():  # Large values could then be totals just as well.
        return {"means": values}
    totals = {"totals": of_totals, "totals in thousands": of_totals * 1000}
    return {"means": values, "totals": of_totals} | means | totals


def _medians(values: Float[np.ndarray, "populations groups"]) -> Float[np.ndarray, " populations"]:
    return pd.DataFrame(values).median(axis=1).to_numpy()


def parities_of(
    found: Populations, cases: ScheduleGrid, is_completed: bool
) -> tuple[Parities, list[str]]:
    """Also the units that they were read in. Each population's own figures show its unit."""
    header = next(name for name, role in found.roles.items() if role == "parities")
    readings, implied = _readings(found, header), _implied(cases, is_completed)
    means, women = np.array([_in_groups(found, x) for x in readings.values()]).swapaxes(0, 1)
    ratios = np.array([_medians(mean / np.where(implied > 0, implied, np.nan)) for mean in means])
    is_usual = (ratios > USUAL_RATIOS[0]) & (ratios < USUAL_RATIOS[1])
    is_possible = np.array([_medians(mean) for mean in means]) <= HIGHEST_MEAN
    unit = np.where(is_usual.any(axis=0), is_usual.argmax(axis=0), is_possible.argmax(axis=0))
    if found.rows["women"].isna().all() and not is_usual.any() and not is_possible[0].any():
        raise InputError(
            f"{found.source} has totals of children ever born, and no women to divide them by: "
            "give the women, or the mean parities. If they are per 1,000 women, say so in their "
            "header."
        )
    chosen = unit, np.arange(len(unit))
    units = [name for number, name in enumerate(readings) if number in unit]
    return Parities(means[chosen], women[chosen], implied, np.full(len(unit), is_completed)), units


def doubts_about(parities: Parities) -> dict[int, str]:
    """A code for an unknown parity adds as much at every age, and so shows among the youngest."""
    ratios, implied = parities.ratios, parities.implied
    excess = (ratios[:, 0] - ratios[:, 1]) * implied[:, 0]
    noise = np.sqrt(np.abs(ratios[:, 1] * implied[:, 0]) / parities.women[:, 0].clip(1))
    is_odd = (ratios[:, 0] > MOST_EXCESS * ratios[:, 1]) & (excess > 4 * noise)
    is_odd &= excess > LEAST_EXCESS_SHARE * _medians(parities.mean[:, YOUNG])
    return {
        row: f"Its P/F ratio is {ratios[row, 0]:.2f} at ages 15 to 19, and {ratios[row, 1]:.2f} at "
        "20 to 24. If a code such as 99 for an unknown parity was added up with the children, the "
        "TFR is too high: leave those women's parities out."
        for row in np.flatnonzero(is_odd).tolist()
    }


def problems_of(parities: Parities) -> dict[int, str]:
    faults = {
        "It has no children ever born at ages 20 to 24 or 25 to 29: give them, by single ages or "
        f"five-year groups, or leave {option_name('parities')} out.": ~(
            parities.mean[:, YOUNG] > 0
        ).any(axis=1),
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
            "fertility had not changed. To correct the births by them, give "
            f"{option_value(parities=name)}."
        )
    return doubts
