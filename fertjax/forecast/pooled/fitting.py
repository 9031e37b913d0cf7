"""Fit the pooled model to a panel, and simulate each series' future."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from fertjax.compute import devices
from fertjax.compute.batching import concatenate, in_blocks, put, stage, take, to_host
from fertjax.compute.blocks import cpu_block
from fertjax.compute.columns import Tables
from fertjax.datasets import path_of
from fertjax.engine import tables
from fertjax.engine.automatic import sample_posteriors
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Derived, Posteriors, reduced
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge
from fertjax.forecast.arima.groups import LENGTH_STEP
from fertjax.forecast.evidence import FEW_RECENT_YEARS, have_few_recent_years, present_of, this_year
from fertjax.forecast.panel import Panel, to_panel
from fertjax.forecast.paths import Horizon, path_tables, plausible_range
from fertjax.forecast.pooled import model
from fertjax.forecast.pooled.model import Changes, PooledDraws, PooledModel, SeriesStart
from fertjax.forecast.status import shared_by, with_model
from fertjax.inputs.api import yearly_series
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.wording import option_value

FEWEST_VALUES = 5
FEWEST_SERIES, FEWEST_CHANGES = 20, 400
"""Below either, `auto` gives each series an ARIMA instead."""
LEAST_WEIGHT = 1 / 256
ROW_STEP = 2048
PATH_BLOCK = 4
"""Series whose paths stay in a CPU's cache until they are summarised."""
SPAN, SPAN_HALF_LIFE = 5, 20.0
"""Shocks are summed over so many years before they are compared, which removes passing noise."""
USUAL_CORRELATION, USUAL_CORRELATION_WEIGHT = 0.5, 2.0
"""For a table with little past. The weight is in years."""


def problems_of(panel: Panel) -> Shaped[np.ndarray, " series"]:
    """Why each series cannot join the pool; empty where it can."""
    problems = panel.problem.copy()
    for row in np.flatnonzero(problems == ""):
        if (count := (~np.isnan(panel.tfr[row])).sum()) < FEWEST_VALUES:
            problems[row] = f"Too few values: {count}, and the pooled model needs {FEWEST_VALUES}."
        elif panel.step[row] > 1:
            problems[row] = (
                f"The values are {panel.step[row]} years apart, and the pooled model needs yearly "
                f"ones: use {option_value(model='arima')}."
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


def _bridged(panel: Panel) -> Float[np.ndarray, "series time"]:
    """The log TFRs. Gaps are bridged by straight lines, for the memory only."""
    time = np.arange(-(-panel.tfr.shape[1] // LENGTH_STEP) * LENGTH_STEP)
    seen = [np.flatnonzero(~np.isnan(row)) for row in panel.tfr]
    filled = [np.interp(time, at, np.log(row[at])) for at, row in zip(seen, panel.tfr, strict=True)]
    return np.array(filled)


def _regressors(panel: Panel) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Those of the trend and of the scale, for a block of the series at a time."""
    done = 0
    for features, _ in in_blocks(model.history, (), _bridged(panel), panel.length):
        trend, scale = (feature[:, : panel.tfr.shape[1] - 1] for feature in to_host(features))
        yield slice(done, done + len(trend)), trend, scale
        done += len(trend)


def starts_of(panel: Panel, seed: int) -> SeriesStart:
    state = stage(model.last_state, (), _bridged(panel), panel.length)
    return SeriesStart(state, random_keys(seed, panel.label), plausible_range(panel))


@cache
def _world() -> Populations:
    return yearly_series(path_of("wpp2022"), Reading())


def world_until(year: int) -> Panel:
    world = to_panel(_world(), until=year)
    return take(world, problems_of(world) == "")


def _joined(*parts: Panel) -> Panel:
    width = max(part.tfr.shape[1] for part in parts)
    return concatenate(
        [
            p._replace(
                tfr=np.pad(p.tfr, ((0, 0), (0, width - p.tfr.shape[1])), constant_values=np.nan)
            )
            for p in parts
        ]
    )


def _posterior(panel: Panel, sampling: Sampling) -> Posteriors:
    age = present_of(panel.last_year) - _years_of_changes(panel)
    weight = 0.5 ** (np.maximum(age, 0) / model.HALF_LIFE)
    is_used, change = _informative(panel) & (weight >= LEAST_WEIGHT), np.diff(np.log(panel.tfr))
    count, done = is_used.sum(), 0
    size = count + ROW_STEP - count % ROW_STEP
    widths = (len(model.TREND_NAMES),), (len(model.SCALE_NAMES),), (), ()
    data = Changes(*(np.zeros((1, size, *width)) for width in widths))
    for series, trend, scale in _regressors(panel):
        rows = take(Changes(trend, scale, change[series], weight[series]), is_used[series])
        put(data, np.s_[0, done : done + len(rows.weight)], rows)
        done += len(rows.weight)
    return sample_posteriors(
        PooledModel(), data, random_keys(sampling.seed, ["pool"]), sampling, block=1
    )


@lru_cache(maxsize=16)
def world_posterior(until: int, today: int, sampling: Sampling, device: Any) -> Posteriors:
    """It is remembered, so its arguments name all that it depends on."""
    return _posterior(world_until(until), sampling)


def _posterior_with_world(panel: Panel, sampling: Sampling) -> Posteriors:
    """Also from the UN's series, up to the panel's own last year.

    A few series weigh next to nothing beside the world's, so they take its posterior as it is.
    """
    world = world_until(int(panel.last_year.max()))
    if is_large_enough(panel) or not is_large_enough(world):
        return _posterior(_joined(panel, world), sampling)
    return world_posterior(int(world.last_year.max()), this_year(), sampling, devices.in_use())


def shock_correlation(panel: Panel, values: Float[np.ndarray, " quantity"]) -> float:
    """The mean correlation between two series' past departures from their trends."""
    trends = [trend @ values[: len(model.TREND_NAMES)] for _, trend, _ in _regressors(panel)]
    shocks = np.diff(np.log(panel.tfr), axis=1) - np.concatenate(trends)
    shocks = np.where(_informative(panel), shocks, np.nan)
    shocks = shocks.clip(-model.LARGEST_CHANGE, model.LARGEST_CHANGE)
    shocks = np.pad(shocks, ((0, 0), (SPAN, 0)), constant_values=np.nan)
    sums = np.lib.stride_tricks.sliding_window_view(shocks, SPAN, axis=1)[:, 1:].sum(axis=2)
    series, time = np.nonzero(~np.isnan(sums))
    age = panel.last_year.max() - _years_of_changes(panel)[series, time]
    sums, weight = sums[series, time], 0.5 ** (age / SPAN_HALF_LIFE)
    squares, weights = (np.bincount(series, x)[series] for x in (weight * sums**2, weight))
    scores = sums / np.sqrt(squares / weights + 1e-12)
    # Each score is multiplied by the mean of the others in its year.
    count, total = np.bincount(age)[age], np.bincount(age, scores)[age]
    others, weight = (total - scores) / np.maximum(count - 1, 1), weight * (count > 1) / count
    products = weight @ (scores * others) + USUAL_CORRELATION_WEIGHT * USUAL_CORRELATION
    return float(np.clip(products / (weight @ scores**2 + USUAL_CORRELATION_WEIGHT), 0, 1))


class Pool(NamedTuple):
    """What the series share."""

    posterior: Posteriors
    correlation: float

    @classmethod
    def fit(cls, panel: Panel, sampling: Sampling, with_world: bool) -> "Pool":
        posterior = (_posterior_with_world if with_world else _posterior)(panel, sampling)
        return cls(posterior, shock_correlation(panel, posterior.summary.mean[0]))

    def shared_draws(self, seed: int) -> PooledDraws:
        values = self.posterior.draws.reshape(len(PooledModel.quantities), -1)
        return PooledDraws(values, np.array(self.correlation), random_keys(seed, ["\0shared"])[0])


@dataclass(frozen=True)
class PooledTask:
    pool: Pool
    sampling: Sampling
    horizon: Horizon
    name: str = "pooled"

    def __call__(self, panel: Panel) -> Tables:
        starts = (starts_of(panel, self.sampling.seed),)
        return self.tabulate(panel, Derived(model.simulate_paths, (self.horizon.years,), starts))

    def tabulate(self, panel: Panel, paths: Derived) -> Tables:
        horizon, shared = self.horizon, (self.pool.shared_draws(self.sampling.seed),)
        paths = paths._replace(statistic=horizon.statistic)
        found = to_host(reduced(paths, horizon.level, shared=shared, block=cpu_block(PATH_BLOCK)))
        checks = shared_by(self.pool.posterior.checks, panel.population)
        verdicts = judge(checks, self.sampling)
        for row in np.flatnonzero(have_few_recent_years(~np.isnan(panel.tfr))):
            verdicts.doubt(row, FEW_RECENT_YEARS)
        status = tables.status_columns(panel.population, verdicts, checks, {})
        return with_model(status, self.name) | path_tables(found, panel, horizon)
