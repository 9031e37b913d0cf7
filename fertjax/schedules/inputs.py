"""Decide which schedules a curve can be fitted to, and say why the others cannot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fertjax.errors import InputError
from fertjax.inputs.api import Data
from fertjax.inputs.validation import checked_schedules
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.wording import option_name, option_value, with_cause


def fittable_schedules(
    data: Data, options: Mapping[str, Any], pool: bool = False
) -> tuple[Populations, dict[str, Any]]:
    """The schedules, checked; and the options that shaped them."""
    reading, likelihood = Reading.of(options), options["likelihood"]
    found, recorded = checked_schedules(data, reading, options["ages"], options["exposure"])
    if likelihood in ("binomial", "poisson") and found.rows["exposure"].isna().any():
        raise InputError(
            f"A {likelihood} fit needs the number of women, and {found.source} has only rates. "
            f"Give {option_name('exposure')}, as in {option_value(exposure=1000)}, or use "
            f"{option_value(likelihood='quasi')}."
        )
    any_births = np.bincount(found.owner, found.rows["rate"] > 0, len(found.keys)) > 0
    # In a pool, women without births are evidence like any other.
    is_evidence = pool and likelihood != "normal" and any_births.any()
    empty = ~any_births[found.owner] & (
        found.rows["exposure"].isna().to_numpy() | (not is_evidence)
    )
    found = found.flagged(empty, lambda _: "No births at any age: there is no curve to fit.")
    return found, recorded


def too_few_ages(count: int, curve: str, parameters: int) -> str:
    """The complaint, if any. One age to spare is the least that can show a misfit."""
    if count > parameters:
        return ""
    return with_cause(
        "too few ages",
        f"Too few ages: {count} observed, and {curve} is not estimable from fewer than "
        f"{parameters + 1}. Add ages or choose a simpler curve.",
    )
