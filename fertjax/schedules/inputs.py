"""Schedules that are ready to fit."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

from fertjax.inputs.api import Data, find_schedules
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.schedules import validation


def fittable_schedules(
    data: Data,
    reading: Reading,
    ages: Sequence[float] | None,
    exposure: Any,
    likelihood: str,
    pool: bool = False,
) -> tuple[Populations, dict[str, Any]]:
    """The schedules, checked; and the options that shaped them."""
    found = find_schedules(data, reading, exposure)
    women: Any = exposure if isinstance(exposure, Number) or "births" not in found.rows else None
    validation.keep_ages(found, ages)
    validation.to_rates(found, women, likelihood, pool)
    return found, {"ages": ages, "exposure": women}
