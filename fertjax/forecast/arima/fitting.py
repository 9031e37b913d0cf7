"""Fit an ARIMA to each series of a chunk, and simulate its future."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from fertjax.compute.batching import over_populations, take, to_host
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine import samplers, tables
from fertjax.engine.automatic import sample_posteriors
from fertjax.engine.modes import all_modes
from fertjax.engine.randomness import Keys, child, random_keys
from fertjax.engine.reduction import Posteriors, Request, reduce
from fertjax.engine.settings import Sampling
from fertjax.engine.summaries import Summary, mode
from fertjax.engine.verdict import Verdicts, judge
from fertjax.forecast.arima.gibbs import gibbs
from fertjax.forecast.arima.groups import (
    ArimaSettings,
    Orders,
    SeriesGroup,
    groups,
    problems_of,
    to_levels,
)
from fertjax.forecast.arima.model import Arima, ArimaLikelihood, ArimaPosterior, simulate_paths
from fertjax.forecast.arima.selection import SEARCHED_LAGS, Order, best_orders
from fertjax.forecast.panel import Panel
from fertjax.forecast.paths import Horizon, Paths, path_tables, plausible_tfr
from fertjax.forecast.status import unfitted, with_model

DEFAULT_ORDER, SHORT_ORDER, SHORT_SERIES = (1, 1, 1), (0, 1, 0), 12
PATH_STREAM = 100
"""The random numbers of the paths, apart from every stream that the samplers use."""
ALONE = "Forecast from its own past alone: model='world' adds the experience of all countries."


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

    def _fit(self, group: SeriesGroup, keys: Keys) -> Posteriors:
        if self.sampling.sampler == "ml":
            estimates = self._estimates(group)[:, :, None, None]
            draws = np.tile(estimates, (self.sampling.chains, self.sampling.draws))
            run = samplers.Run(draws, np.full(len(keys), np.nan))
            return reduce(run, "ml", Request(self.sampling.level))
        model = ArimaPosterior(*group.shape)
        return sample_posteriors(model, group.data, keys, self.sampling, gibbs=gibbs)

    def _simulate(
        self, panel: Panel, d: int, group: SeriesGroup, draws: np.ndarray, keys: Keys, steps: int
    ) -> Paths:
        values = draws.reshape(*draws.shape[:2], -1)
        static = (Arima(*group.shape), steps)
        paths = over_populations(
            simulate_paths, static, group.data, child(keys, PATH_STREAM), values
        )
        paths = to_levels(paths, panel, d, group, self.settings)
        if self.is_default:
            return plausible_tfr(paths, panel)
        return np.exp(np.minimum(paths, 50)) if self.settings.log else paths

    def _fed_back(self, panel: Panel, orders: Orders, room: tuple[int, int]) -> Paths:
        """The paper's recursion: append each point forecast as if observed, and fit again."""
        count, years = len(orders), self.horizon.years
        panel = panel._replace(tfr=np.pad(panel.tfr, ((0, 0), (0, years)), constant_values=np.nan))
        paths = np.empty((count, years, self.sampling.chains * self.sampling.draws))
        for year in range(years):
            for group in groups(panel, orders, room, self.settings):
                own = take(panel, group.rows)
                keys = random_keys(self.sampling.seed, (f"{label} + {year}" for label in own.label))
                draws = self._fit(group, keys).draws
                paths[group.rows, year] = self._simulate(own, orders[0, 1], group, draws, keys, 1)[
                    :, 0
                ]
            is_ml = self.sampling.sampler == "ml"
            point = np.median(paths[:, year], axis=1) if is_ml else mode(np.sort(paths[:, year]))
            panel.tfr[np.arange(count), panel.length] = point
            panel = panel._replace(length=panel.length + 1)
        return paths

    def _verdicts(self, posteriors: Posteriors, paths: Paths, panel: Panel) -> Verdicts:
        if self.sampling.sampler == "ml":
            note = "Likelihood-based: the bands leave out the parameters' uncertainty."
            status = np.where(np.isfinite(paths).all(axis=(1, 2)), "ok", "failed").astype(object)
            unfinished = "The search for the maximum did not finish: choose a smaller order."
            verdicts = Verdicts(status, np.where(status == "ok", note, unfinished).astype(object))
        else:
            verdicts = judge(posteriors.checks, self.sampling)
        if self.is_default:
            verdicts.message[(verdicts.message == "") & (panel.step == 1)] = ALONE
        in_horizon = np.arange(paths.shape[1]) * panel.step[:, None] < self.horizon.years
        crossed = ((paths <= 0).mean(axis=2) > (1 - self.sampling.level) / 2) & in_horizon
        for row in np.flatnonzero(crossed.any(axis=1)):
            year = panel.last_year[row] + panel.step[row] * (crossed[row].argmax() + 1)
            verdicts.doubt(row, f"From {year}, the band would cross zero: use log=True.")
        for index in range(len(paths)) if self.plug_in else ():
            verdicts.doubt(
                index, "plug_in takes forecasts for data, so later bands are too narrow."
            )
        return verdicts

    def _tabulate(
        self, panel: Panel, orders: Orders, group: SeriesGroup, room: tuple[int, int]
    ) -> Tables:
        keys, model = random_keys(self.sampling.seed, panel.label), Arima(*group.shape)
        posteriors = self._fit(group, keys)
        if self.plug_in:
            paths = self._fed_back(panel, orders, room)
        else:
            paths = self._simulate(
                panel, orders[0, 1], group, posteriors.draws, keys, self.horizon.years
            )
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
            panel.population, self._verdicts(posteriors, paths, panel), posteriors.checks, {}
        )
        result = {"summary": {name: column[used.ravel() > 0] for name, column in rows.items()}}
        result |= with_model(status, names)
        return result | path_tables(paths, panel, self.horizon)
