"""Simulated paths: their plausible range, and their summaries."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.compute.chunks import Columns
from fertjax.engine import summaries
from fertjax.forecast.panel import Panel

Paths = Float[np.ndarray, "series horizon draws"]

USUAL_RANGE = (0.8, 8.5)
MARGINS = (0.5, 0.15)
"""How far beyond that range the log TFR can go: to about 0.5 and 10."""


class Horizon(NamedTuple):
    years: int
    level: float
    keep_paths: bool


def within_reason(log_paths: Paths, panel: Panel) -> Paths:
    """The default models' TFR: unchanged in the range that humans, or this series, have shown,
    and bent smoothly to a limit outside it.
    """
    low = np.log(np.fmin(np.fmin.reduce(panel.tfr, axis=1), USUAL_RANGE[0]))[:, None, None]
    high = np.log(np.fmax(np.fmax.reduce(panel.tfr, axis=1), USUAL_RANGE[1]))[:, None, None]
    inside = np.clip(log_paths, low, high)
    beyond = log_paths - inside
    margin = np.where(beyond < 0, *MARGINS)
    return np.exp(inside + margin * np.tanh(beyond / margin))


def path_tables(paths: Paths, panel: Panel, horizon: Horizon) -> dict[str, Columns]:
    """`forecast`, and on request `paths`. Series in steps of several years need fewer steps."""
    ahead = np.arange(1, paths.shape[1] + 1)
    wanted = (ahead - 1) * panel.step[:, None] < horizon.years
    index = {
        "population": np.repeat(panel.population, wanted.sum(axis=1)),
        "year": (panel.last_year[:, None] + ahead * panel.step[:, None])[wanted],
    }
    values = paths[wanted]
    ordered = np.sort(values, axis=1)
    lower, upper = summaries.highest_density(ordered, horizon.level)
    centres = {
        "mean": values.mean(axis=1),
        "median": summaries.median(ordered),
        "mode": summaries.mode(ordered),
    }
    inner: Columns = {}
    for percent in (50, 80):
        band = summaries.highest_density(ordered, percent / 100)
        inner |= {f"lower_{percent}": band[0], f"upper_{percent}": band[1]}
    tables = {
        "forecast": index | centres | {"lower": lower, "upper": upper},
        "_inner_bands": index | inner,
    }
    return tables | ({"paths": index | {"values": values}} if horizon.keep_paths else {})
