"""Simulated paths: their plausible range, and their summaries."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.compute.columns import Columns
from fertjax.engine import summaries
from fertjax.engine.arrays import PerRow, Rows
from fertjax.forecast.panel import Panel

Paths = Float[np.ndarray, "series horizon draws"]

USUAL_RANGE = (0.8, 8.5)
MARGINS = (0.5, 0.15)
"""How far beyond that range the log TFR can go: to about 0.5 and 10."""


class Horizon(NamedTuple):
    years: int
    level: float
    keep_paths: bool


def plausible_tfr(log_paths: Paths, panel: Panel) -> Paths:
    """The default models' TFR: unchanged in the range that humans, or this series, have shown,
    and bent smoothly to a limit outside it.
    """
    low = np.log(np.fmin(np.fmin.reduce(panel.tfr, axis=1), USUAL_RANGE[0]))[:, None, None]
    high = np.log(np.fmax(np.fmax.reduce(panel.tfr, axis=1), USUAL_RANGE[1]))[:, None, None]
    inside = np.clip(log_paths, low, high)
    beyond = log_paths - inside
    margin = np.where(beyond < 0, *MARGINS)
    return np.exp(inside + margin * np.tanh(beyond / margin))


def band(ordered: Rows, level: float) -> tuple[PerRow, PerRow]:
    """The highest-density band, from draws averaged with their neighbours so that it is smooth."""
    size = ordered.shape[1]
    reach = np.minimum(np.minimum(np.arange(size), np.arange(size)[::-1]) // 3, size // 100)
    tails = np.flatnonzero(np.abs(np.arange(size) - (size - 1) / 2) >= (level - 0.5) * size - 2)
    sums = np.pad(np.cumsum(ordered, axis=1, dtype=float), ((0, 0), (1, 0)))
    blurred = ordered.astype(float)
    blurred[:, tails] = (sums[:, tails + reach[tails] + 1] - sums[:, tails - reach[tails]]) / (
        2 * reach[tails] + 1
    )
    return summaries.highest_density(blurred, level)


def summary_tables(index: Columns, values: Rows, level: float) -> dict[str, Columns]:
    """`forecast` and its inner bands, from one row of draws for each row of `index`."""
    ordered = np.sort(values, axis=1)
    centres = {
        "mean": values.mean(axis=1),
        "median": summaries.median(ordered),
        "mode": summaries.mode(ordered),
    }
    inner: Columns = {}
    for percent in (50, 80):
        inner |= zip(
            (f"lower_{percent}", f"upper_{percent}"), band(ordered, percent / 100), strict=True
        )
    ends = dict(zip(("lower", "upper"), band(ordered, level), strict=True))
    return {"forecast": index | centres | ends, "_inner_bands": index | inner}


def path_tables(paths: Paths, panel: Panel, horizon: Horizon) -> dict[str, Columns]:
    """`forecast`, and on request `paths`. Series in steps of several years need fewer steps."""
    ahead = np.arange(1, paths.shape[1] + 1)
    wanted = (ahead - 1) * panel.step[:, None] < horizon.years
    index = {
        "population": np.repeat(panel.population, wanted.sum(axis=1)),
        "year": (panel.last_year[:, None] + ahead * panel.step[:, None])[wanted],
    }
    values = paths[wanted]
    tables = summary_tables(index, values, horizon.level)
    return tables | ({"paths": index | {"values": values}} if horizon.keep_paths else {})
