"""Fit the pooled model to a panel, and simulate each series' future."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Float, Shaped

from fertjax.compute.batching import concatenate, over_populations, take
from fertjax.compute.columns import Tables
from fertjax.datasets import path_of
from fertjax.engine import tables
from fertjax.engine.automatic import sample_posteriors
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Posteriors
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge
from fertjax.forecast.arima.groups import LENGTH_STEP
from fertjax.forecast.evidence import present_of, this_year
from fertjax.forecast.panel import Panel, to_panel
from fertjax.forecast.paths import Horizon, path_tables, plausible_tfr
from fertjax.forecast.pooled import model
from fertjax.forecast.pooled.model import Changes, PooledModel, SeriesState
from fertjax.forecast.status import shared_by, with_model
from fertjax.inputs.api import yearly_series
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations

FEWEST_VALUES = 5
FEWEST_SERIES, FEWEST_CHANGES = 20, 400
"""Below either, `auto` gives each series an ARIMA instead."""
LEAST_WEIGHT = 1 / 256
ROW_STEP = 2048


def problems_of(panel: Panel) -> Shaped[np.ndarray, " series"]:
    """Why each series cannot join the pool; empty where it can."""
    problems = panel.problem.copy()
    for row in np.flatnonzero(problems == ""):
        if (count := (~np.isnan(panel.tfr[row])).sum()) < FEWEST_VALUES:
            problems[row] = f"Too few values: {count}, and the pooled model needs {FEWEST_VALUES}."
        elif panel.step[row] > 1:
            problems[row] = (
                f"The values are {panel.step[row]} years apart, and the pooled model needs yearly "
                "ones: use model='arima'."
            )
    return problems


def _years_of_changes(panel: Panel) -> Shaped[np.ndarray, "series changes"]:
    return (panel.last_year - panel.length + 2)[:, None] + np.arange(panel.tfr.shape[1] - 1)


def _informative(panel: Panel) -> Shaped[np.ndarray, "series changes"]:
    """Past changes between two observed years, once the series has some past."""
    changes = np.diff(panel.tfr, axis=1)
    # A series that never varies would pull every volatility towards zero.
    varies = (
        np.fmax.reduce(changes, axis=1, initial=-np.inf)
        - np.fmin.reduce(changes, axis=1, initial=np.inf)
        > 1e-9
    )
    is_past = _years_of_changes(panel) <= this_year()
    varies &= ~panel.is_aggregate
    return (
        ~np.isnan(changes)
        & is_past
        & (np.arange(changes.shape[1]) >= model.BURN_IN)
        & varies[:, None]
    )


def is_large_enough(panel: Panel) -> bool:
    return len(panel.tfr) >= FEWEST_SERIES and _informative(panel).sum() >= FEWEST_CHANGES


def _histories(panel: Panel) -> tuple[tuple[np.ndarray, np.ndarray], SeriesState]:
    """Gaps are bridged by straight lines, for the memory only."""
    time = np.arange(-(-panel.tfr.shape[1] // LENGTH_STEP) * LENGTH_STEP)
    seen = [np.flatnonzero(~np.isnan(row)) for row in panel.tfr]
    filled = [np.interp(time, at, np.log(row[at])) for at, row in zip(seen, panel.tfr, strict=True)]
    return over_populations(model.history, (), np.array(filled), panel.length)


@cache
def _world() -> Populations:
    return yearly_series(path_of("wpp2022"), Reading())


def with_world(panel: Panel) -> Panel:
    """Also the UN's series, up to the panel's own last year."""
    world = to_panel(_world(), until=int(panel.last_year.max()))
    parts = [panel, take(world, problems_of(world) == "")]
    width = max(part.tfr.shape[1] for part in parts)
    return concatenate(
        [
            p._replace(
                tfr=np.pad(p.tfr, ((0, 0), (0, width - p.tfr.shape[1])), constant_values=np.nan)
            )
            for p in parts
        ]
    )


def fit_pool(panel: Panel, sampling: Sampling) -> Posteriors:
    features, _ = _histories(panel)
    series, time = np.nonzero(_informative(panel))
    age = present_of(panel.last_year) - _years_of_changes(panel)[series, time]
    weight = 0.5 ** (np.maximum(age, 0) / model.HALF_LIFE)
    trend, scale, change = (
        x[series, time] for x in (*features, np.diff(np.log(panel.tfr), axis=1))
    )
    rows = take(Changes(trend, scale, change, weight), weight >= LEAST_WEIGHT)
    padding = (0, ROW_STEP - len(rows.weight) % ROW_STEP)
    data = Changes(*(np.pad(x, (padding, *[(0, 0)] * (x.ndim - 1)))[None] for x in rows))
    return sample_posteriors(
        PooledModel(), data, random_keys(sampling.seed, ["pool"]), sampling, block=1
    )


@dataclass(frozen=True)
class PooledTask:
    posterior: Posteriors
    sampling: Sampling
    horizon: Horizon
    name: str = "pooled"

    def __call__(self, panel: Panel) -> Tables:
        count, draws = len(panel.tfr), self.posterior.draws
        values: Float[np.ndarray, "series quantity draws"] = np.broadcast_to(
            draws.reshape(draws.shape[1], -1), (count, draws.shape[1], draws[0, 0].size)
        )
        keys = random_keys(self.sampling.seed, panel.label)
        log_paths = over_populations(
            model.simulate_paths, (self.horizon.years,), _histories(panel)[1], keys, values
        )
        checks = shared_by(self.posterior.checks, panel.population)
        status = tables.status_columns(panel.population, judge(checks, self.sampling), checks, {})
        return with_model(status, self.name) | path_tables(
            plausible_tfr(log_paths, panel), panel, self.horizon
        )
