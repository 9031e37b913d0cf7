"""Schedules as rates and exposures, with what is impossible in each."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from fertjax.errors import InputError, check_between, number_pair
from fertjax.inputs.api import Data, find_schedules
from fertjax.inputs.splitting import allow_for_uneven_women
from fertjax.reading.findings import Kind
from fertjax.reading.gate.values import flag_impossible_values
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.wording import option_name

NOTABLE_SHARE = 0.01
LEAST_ERROR = 1e-6
"""Of a rate. A smaller standard error is what rounding leaves of 0."""
HIGH_TFR, LEAST_SD_OF_HIGH_FERTILITY, MANY_BIRTHS = 6.0, 6.35, 1000
"""No schedule of `wpp2022` above that TFR has an sd of the age at birth under 6.45 years."""


def keep_ages(found: Populations, ages: Sequence[float] | None) -> Populations:
    """Keep the rows that lie within the first and last age, both included."""
    if ages is None:
        return found
    first, last = number_pair("ages", ages, "(15, 49)")
    start = np.ceil(found.rows["age"].to_numpy())
    inside = (start >= first) & (start + found.rows["age_width"].to_numpy() <= last + 1)
    if not inside.any():
        raise InputError(f"{found.source} has no ages from {first:g} to {last:g}.")
    return found.without(~inside, f"rows outside ages {first:g} to {last:g}")


def _rates_from_counts(found: Populations) -> Populations:
    age, births, exposure = (found.rows[name].to_numpy() for name in ("age", "births", "exposure"))

    unexposed = np.bincount(found.owner, exposure != 0, len(found.keys)) == 0
    found = found.flagged(
        unexposed[found.owner], lambda _: "Zero exposure at every age: nothing to fit."
    )
    found = found.with_remarks(
        found.first_of(
            exposure == 0,
            lambda row: f"Ages with zero exposure were left out, the first at {age[row]:g}.",
        )
    )
    rates = births / np.where(exposure == 0, 1, exposure)
    found = found.with_rows(found.rows.drop(columns="births").assign(rate=rates))
    found = replace(found, without_women=found.rows[exposure == 0])
    return found.without(exposure == 0, "rows with zero exposure")


def _doubt_a_multiplied_schedule(found: Populations) -> Populations:
    """Women who have many children have them over many ages. Too few women give no such spread."""
    age, width, rate, women = found.rows[["age", "age_width", "rate", "exposure"]].to_numpy().T
    middle = age + width / 2
    tfr, first, second, births = (
        np.bincount(found.owner, rate * weight, len(found.keys))
        for weight in (width, width * middle, width * (middle**2 - width**2 / 12), women)
    )
    is_narrow = second * tfr - first**2 < (LEAST_SD_OF_HIGH_FERTILITY * tfr) ** 2
    is_told = found.has_doubt(Kind.SEVERAL_YEARS)
    return found.doubted(
        (tfr > HIGH_TFR) & is_narrow & (births > MANY_BIRTHS) & ~is_told,
        lambda i: (
            f"A TFR of {tfr[i]:.2f} is not found with births at so few ages. If the births "
            "are those of several years, multiply the women by that number."
        ),
    )


def _exposure_from_standard_errors(found: Populations, errors: pd.Series) -> Populations:
    """The women whose Poisson births would be as precise: rate / se^2.

    A rate without an error, such as a zero, gets the typical women of its population's others.
    """
    women = (found.rows["rate"] / errors**2).where(
        errors > LEAST_ERROR * found.rows["rate"].clip(1e-3)
    )
    women = women.fillna(women.groupby(found.owner).transform("median"))
    found = found.with_columns(exposure=women.fillna(found.rows["exposure"]))
    if women.notna().any():
        found = found.with_notes("the precision of the rates taken from their standard errors")
    return found.doubted(
        found.sums(found.rows["exposure"].isna()) > 0,
        "Its standard errors are all blank or zero, so they were not used.",
    )


def doubt_births_outside(found: Populations, first: int, end: int) -> Populations:
    """For a model of the ages from `first` up to `end`: say how much of the TFR lies elsewhere."""
    start, width, rate = (found.rows[name].to_numpy() for name in ("age", "age_width", "rate"))
    inside = np.clip(np.ceil(start + width), first, end) - np.clip(np.ceil(start), first, end)
    tfr, lost, moved = (
        np.bincount(found.owner, rate * years, len(found.keys))
        for years in (width, width * (inside == 0), (width - inside) * (inside > 0))
    )
    for amount, fate in ((lost, "is left out"), (moved, "is counted at the nearest ages within")):
        found = found.with_doubts(
            {
                i: f"{amount[i] / tfr[i]:.0%} of the TFR, {amount[i]:.2f} of {tfr[i]:.2f}, lies "
                f"outside ages {first} to {end - 1}, and {fate}. A curve from fit takes all ages."
                for i in np.flatnonzero(amount > NOTABLE_SHARE * tfr).tolist()
            }
        )
    return found


def to_rates(found: Populations, exposure: float | None) -> Populations:
    """Leave the columns `rate` and `exposure`, which is NaN where unknown.

    The exposure can stand for a precision alone, so `women` has their real numbers, or NaN.
    """
    found = flag_impossible_values(found)
    found = found.with_rows(found.rows.reset_index(drop=True))
    errors, found = found.rows.get("standard_error"), found.without_columns("standard_error")
    if "births" in found.rows:
        if exposure is not None:
            raise InputError(f"{found.source} has its own exposure: leave that option out.")
        found = _rates_from_counts(found)
        found = _doubt_a_multiplied_schedule(found)
    else:
        if exposure is not None:
            check_between("exposure", exposure, 0)
        found = found.with_columns(exposure=np.nan if exposure is None else float(exposure))
    if "women" not in found.rows:
        found = found.with_columns(women=np.nan if found.is_effective else found.rows["exposure"])
    found = allow_for_uneven_women(found)
    if errors is not None and exposure is None:
        found = _exposure_from_standard_errors(found, errors[found.rows.index])
    age, rate = found.rows["age"].to_numpy(), found.rows["rate"].to_numpy()
    found = found.flagged(
        rate > 1,
        lambda row: (
            f"The rate at age {age[row]:g} is {rate[row]:g} births per woman, so births "
            "exceed exposure: check the value and its unit."
        ),
    )
    found = found.flagged(
        (age < 1) & (rate > 0),
        lambda _: f"There are births at age 0: check the age column, or set {option_name('ages')}.",
    )
    return found.without(age < 1, "rows from age 0")


def checked_schedules(
    data: Data, reading: Reading, ages: Sequence[float] | None, exposure: Any
) -> tuple[Populations, dict[str, Any]]:
    """The schedules; and the options that shaped them."""
    found = find_schedules(data, reading, exposure)
    women: Any = exposure if isinstance(exposure, Number) or "births" not in found.rows else None
    found = keep_ages(found, ages)
    found = to_rates(found, women)
    return found, {"ages": ages, "exposure": women}
