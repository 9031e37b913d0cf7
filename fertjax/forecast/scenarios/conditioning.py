"""Move each path so that it meets a scenario.

    log y'(t) = log y(t) + K(t, g) K(g, g)^-1 (log fixed(g) - log y(g)),

where g are the fixed years, and K is the covariance of the log paths. Were the paths normal, these
would be exact draws given the fixed values. So they lead there, and go on, as the model's do.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.compute.columns import Columns

ByYear = Float[np.ndarray, "years draws"]
Fixed = Float[np.ndarray, " years"]
"""NaN in the years that are left free."""

VARIANTS = {"low": -1, "high": 1, "constant": 0}
VARIANT_YEARS, VARIANT_GAPS = (5, 10), np.array([0.25, 0.4, 0.5])
"""The UN's low and high variants lie so far from the median: up to these years ahead, and later."""
LOWEST_VARIANT = 0.1
SMALLEST = 1e-3
MOST_MOMENTUM = 0.25
"""In the log. A far scenario's own pace would otherwise carry the free years to any height."""


class Scenario(NamedTuple):
    name: str
    quantity: str
    """`tfr` or `births`."""
    of_wholes: bool
    """Whether its units are the wholes, or else the series."""
    values: Float[np.ndarray, "units years"] | None = None
    """None for one of the `VARIANTS`."""

    @property
    def is_constant(self) -> bool:
        return self.values is None and self.name == "constant"

    def fixed(self, unit: int, median: Fixed, last_tfr: float, step: int = 1) -> Fixed:
        """`median` is the unit's in the forecast itself, and `step` the years between two."""
        if self.values is not None:
            return self.values[unit, : len(median)]
        if self.is_constant:
            return np.full(len(median), last_tfr, float)
        gaps = VARIANT_GAPS[np.searchsorted(VARIANT_YEARS, step * np.arange(1, len(median) + 1))]
        return (median + VARIANTS[self.name] * gaps).clip(LOWEST_VARIANT)


def factor_to(fixed: Fixed, paths: ByYear) -> ByYear:
    """What each path's rates are multiplied by."""
    if not len(given := np.flatnonzero(~np.isnan(fixed))):
        return np.ones(paths.shape)
    factor = fixed[given, None] / paths[given].clip(SMALLEST)
    if len(given) == len(paths):
        return factor
    logs, gaps = np.nan_to_num(np.log(paths.astype(float).clip(SMALLEST)), posinf=0), np.log(factor)
    logs -= logs.mean(axis=1, keepdims=True)
    covariance = logs[given] @ logs.T
    by_model = np.linalg.lstsq(covariance[:, given], covariance, rcond=1e-10)[0].T @ gaps
    # In straight lines from no gap in the last observed year, and level after the last fixed one.
    knots, units = np.append(-1, given), np.eye(len(given) + 1)[1:]
    straight = np.array([np.interp(np.arange(len(paths)), knots, x) for x in units]).T @ gaps
    return np.exp(straight + MOST_MOMENTUM * np.tanh((by_model - straight) / MOST_MOMENTUM))


def placed_in(paths: ByYear, fixed: Fixed, year: Any) -> Columns:
    """Each fixed value, and the share of the forecast's own paths below it. Ties count half."""
    given = np.flatnonzero(~np.isnan(fixed))
    below = (np.sign(fixed[given, None] - paths[given]).mean(axis=1) + 1) / 2
    return {"year": year[given], "value": fixed[given], "percentile": (100 * below).round(3)}
