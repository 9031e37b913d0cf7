"""Fit an ARIMA to each series of a chunk, and simulate its future."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.compute.batching import take, to_host
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine import samplers, tables
from fertjax.engine.automatic import sample_posteriors
from fertjax.engine.modes import all_modes
from fertjax.engine.randomness import Keys, child, random_keys
from fertjax.engine.reduction import Derived, Posteriors, Request, complete, reduce
from fertjax.engine.settings import Sampling
from fertjax.engine.summaries import Summary, mode
from fertjax.engine.verdict import Verdicts, judge
from fertjax.forecast.arima.gibbs import gibbs
from fertjax.forecast.arima.groups import (
    ArimaSettings,
    Orders,
    SeriesGroup,
    groups,
    last_levels,
    problems_of,
)
from fertjax.forecast.arima.model import (
    Arima,
    ArimaLikelihood,
    ArimaPosterior,
    Series,
    simulate_paths,
)
from fertjax.forecast.arima.selection import SEARCHED_LAGS, Order, best_orders
from fertjax.forecast.panel import Panel
from fertjax.forecast.paths import (
    Horizon,
    Paths,
    Statistics,
    path_tables,
    plausible_range,
    plausible_tfr,
)
from fertjax.forecast.status import unfitted, with_model
from fertjax.wording import option_name, option_value

DEFAULT_ORDER, SHORT_ORDER, SHORT_SERIES = (1, 1, 1), (0, 1, 0), 12
PATH_STREAM = 100
"""The random numbers of the paths, apart from every stream that the samplers use."""


def _alone() -> str:
    return (
        f"Forecast from its own past alone: {option_value(model='world')} adds the experience of "
        "all countries."
    )


def tfr_paths(
    model: Arima,
    horizon: int,
    is_log: bool,
    is_bounded: bool,
    draws: Float[Array, "quantity chains draws"],
    data: Series,
    key: PRNGKeyArray,
    levels: Float[Array, " d"],
    ends: Float[Array, " 2"],
) -> Paths:
    paths = simulate_paths(model, horizon, data, key, draws.reshape(len(draws), -1))
    for level in levels:
        paths = level + (paths if model.d else jnp.cumsum(paths, axis=0))
    if is_bounded:
        return plausible_tfr(paths, ends)
    return jnp.exp(jnp.minimum(paths, 50)) if is_log else paths


def _derived(posteriors: Posteriors) -> Any:
    assert posteriors.derived
    return posteriors.derived[0]


@dataclass(frozen=True)
class ArimaTask:
    order: Order | None
    settings: ArimaSettings
    sampling: Sampling
    horizon: Horizon
    plug_in: bool = False
    is_default: bool = False
    """The model that `auto` gives to a few series: its own order, and a plausible range."""

    def _orders(self, panel: Panel) -> tuple[Orders, tuple[int, int]]:
        if self.is_default:
            is_short = panel.observed[:, None] < SHORT_SERIES
            return np.where(is_short, SHORT_ORDER, DEFAULT_ORDER), DEFAULT_ORDER[::2]
        if self.order is None:
            return best_orders(panel, self.settings), (SEARCHED_LAGS, SEARCHED_LAGS)
        return np.tile(self.order, (len(panel.tfr), 1)), self.order[::2]

    def __call__(self, everyone: Panel) -> Tables:
        orders, room = self._orders(everyone)
        problems = problems_of(everyone, orders, self.settings)
        panel, orders = take((everyone, orders), problems == "")
        parts = [
            self._tabulate(take(panel, group.rows), orders[group.rows], group, room)
            for group in groups(panel, orders, room, self.settings)
        ]
        return stack_tables([*parts, unfitted(everyone.population, problems)])

    def _estimates(self, group: SeriesGroup) -> Float[np.ndarray, "series quantity"]:
        """NaN where the search did not finish."""
        modes = to_host(all_modes(ArimaLikelihood(*group.shape), group.data))
        return np.where(modes.converged[:, :1], modes.found, np.nan)

    def _fit(self, group: SeriesGroup, keys: Keys, paths: Derived) -> Posteriors:
        request = Request(self.sampling.level, draws=False, derived=(paths,))
        if self.sampling.sampler == "ml":
            estimates = self._estimates(group)[:, :, None, None]
            draws = np.tile(estimates, (self.sampling.chains, self.sampling.draws))
            run = samplers.Run(draws, np.full(len(keys), np.nan))
            return complete(reduce(run, "ml", request), request)
        model = ArimaPosterior(*group.shape)
        return sample_posteriors(model, group.data, keys, self.sampling, request, gibbs=gibbs)

    def _paths(self, panel: Panel, d: int, group: SeriesGroup, keys: Keys, steps: int) -> Derived:
        static = (Arima(*group.shape), steps, self.settings.log, self.is_default)
        starts = last_levels(panel, d, group, self.settings), plausible_range(panel)
        return Derived(tfr_paths, static, (group.data, child(keys, PATH_STREAM), *starts))

    def _fed_back(self, panel: Panel, orders: Orders, room: tuple[int, int]) -> Paths:
        """The paper's recursion: append each point forecast as if observed, and fit again."""
        count, years = len(orders), self.horizon.years
        panel = panel._replace(tfr=np.pad(panel.tfr, ((0, 0), (0, years)), constant_values=np.nan))
        paths = np.empty((count, years, self.sampling.chains * self.sampling.draws))
        for year in range(years):
            for group in groups(panel, orders, room, self.settings):
                group_panel = take(panel, group.rows)
                keys = random_keys(
                    self.sampling.seed, (f"{label} + {year}" for label in group_panel.label)
                )
                step = self._paths(group_panel, orders[0, 1], group, keys, 1)
                paths[group.rows, year] = _derived(self._fit(group, keys, step))[:, 0]
            is_ml = self.sampling.sampler == "ml"
            point = np.median(paths[:, year], axis=1) if is_ml else mode(np.sort(paths[:, year]))
            panel.tfr[np.arange(count), panel.length] = point
            panel = panel._replace(length=panel.length + 1)
        return paths

    def _verdicts(self, posteriors: Posteriors, found: Statistics, panel: Panel) -> Verdicts:
        if self.sampling.sampler == "ml":
            note = "Likelihood-based: the bands leave out the parameters' uncertainty."
            status = np.where(np.isfinite(found["mean"]).all(axis=1), "ok", "failed").astype(object)
            unfinished = (
                "The search for the maximum did not finish: choose a smaller "
                f"{option_name('order')}."
            )
            verdicts = Verdicts(status, np.where(status == "ok", note, unfinished).astype(object))
        else:
            verdicts = judge(posteriors.checks, self.sampling)
        if self.is_default:
            verdicts.message[(verdicts.message == "") & (panel.step == 1)] = _alone()
        in_horizon = np.arange(found["mean"].shape[1]) < self.horizon.steps(panel)[:, None]
        crossed = (found["not_positive"] > (1 - self.sampling.level) / 2) & in_horizon
        for row in np.flatnonzero(crossed.any(axis=1)):
            year = panel.last_year[row] + panel.step[row] * (crossed[row].argmax() + 1)
            verdicts.doubt(
                row,
                f"From {year}, the band would cross zero: use {option_value(log=True)}.",
                cause="band crosses zero",
            )
        for index in range(len(panel.tfr)) if self.plug_in else ():
            verdicts.doubt(
                index,
                f"{option_name('plug_in')} takes forecasts for data, so later bands are too "
                "narrow.",
            )
        return verdicts

    def _tabulate(
        self, panel: Panel, orders: Orders, group: SeriesGroup, room: tuple[int, int]
    ) -> Tables:
        keys, model = random_keys(self.sampling.seed, panel.label), Arima(*group.shape)
        horizon = self.horizon
        paths = self._paths(panel, orders[0, 1], group, keys, horizon.years)
        posteriors = self._fit(group, keys, paths._replace(statistic=horizon.statistic))
        found = _derived(posteriors)
        if self.plug_in:
            found = horizon.statistic(self._fed_back(panel, orders, room), horizon.level)
        summary = posteriors.summary
        if self.sampling.sampler == "ml":
            summary = Summary(*np.full_like(summary, np.nan))
        rows = tables.summary_columns(
            panel.population, model.quantities, summary, self._estimates(group)
        )
        used = np.pad(group.data.used, ((0, 0), (int(model.intercept), 1)), constant_values=1)
        suffix = " with an intercept" if model.intercept else ""
        suffix += " on the log" if self.settings.log else ""
        names = np.array([f"ARIMA({p},{d},{q}){suffix}" for p, d, q in orders], object)
        status = tables.status_columns(
            panel.population, self._verdicts(posteriors, found, panel), posteriors.checks, {}
        )
        result = {"summary": {name: column[used.ravel() > 0] for name, column in rows.items()}}
        result |= with_model(status, names)
        return result | path_tables(found, panel, horizon)
