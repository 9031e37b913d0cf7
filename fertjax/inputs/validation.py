"""Schedules as rates and exposures, with what is impossible in each."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from fertjax.errors import InputError, check_between, number_pair
from fertjax.inputs.api import Data, find_schedules
from fertjax.reading.options import Reading
from fertjax.reading.plausibility import flag_impossible_values
from fertjax.reading.populations import Populations


def keep_ages(found: Populations, ages: Sequence[float] | None) -> None:
    """Keep the rows that lie within the first and last age, both included."""
    if ages is None:
        return
    first, last = number_pair("ages", ages, "(15, 49)")
    start = np.ceil(found.rows["age"].to_numpy())
    inside = (start >= first) & (start + found.rows["age_width"].to_numpy() <= last + 1)
    if not inside.any():
        raise InputError(f"{found.source} has no ages from {first:g} to {last:g}.")
    found.leave_out(~inside, f"rows outside ages {first:g} to {last:g}")


def _rates_from_counts(found: Populations) -> None:
    age, births, exposure = (found.rows[name].to_numpy() for name in ("age", "births", "exposure"))

    unexposed = np.bincount(found.owner, exposure != 0, len(found.keys)) == 0
    found.flag(unexposed[found.owner], lambda _: "Zero exposure at every age: nothing to fit.")
    found.flag(
        exposure == 0,
        lambda row: f"Ages with zero exposure were left out, the first at {age[row]:g}.",
        found.remarks,
    )
    rates = births / np.where(exposure == 0, 1, exposure)
    found.rows = found.rows.drop(columns="births").assign(rate=rates)
    found.leave_out(exposure == 0, "rows with zero exposure")


def to_rates(found: Populations, exposure: float | None) -> None:
    """Leave the columns `rate` and `exposure`, which is NaN where unknown."""
    flag_impossible_values(found)
    if "births" in found.rows:
        if exposure is not None:
            raise InputError(f"{found.source} has its own exposure: leave that option out.")
        _rates_from_counts(found)
    else:
        if exposure is not None:
            check_between("exposure", exposure, 0)
        found.rows = found.rows.assign(exposure=np.nan if exposure is None else float(exposure))
    age, rate = found.rows["age"].to_numpy(), found.rows["rate"].to_numpy()
    found.flag(
        rate > 1,
        lambda row: (
            f"The rate at age {age[row]:g} is {rate[row]:g} births per woman, so births "
            "exceed exposure: check the value and its unit."
        ),
    )
    found.flag(
        (age < 1) & (rate > 0),
        lambda _: "There are births at age 0: check the age column, or set ages.",
    )
    found.leave_out(age < 1, "rows from age 0")


def checked_schedules(
    data: Data, reading: Reading, ages: Sequence[float] | None, exposure: Any
) -> tuple[Populations, dict[str, Any]]:
    """The schedules; and the options that shaped them."""
    found = find_schedules(data, reading, exposure)
    women: Any = exposure if isinstance(exposure, Number) or "births" not in found.rows else None
    keep_ages(found, ages)
    to_rates(found, women)
    return found, {"ages": ages, "exposure": women}
