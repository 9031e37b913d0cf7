"""Simulated paths: their plausible range, and their summaries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.compute.columns import Columns, of_population, stack_tables
from fertjax.engine import summaries
from fertjax.engine.arrays import PerRow, Rows, in_rising_order, namespace
from fertjax.forecast.panel import Panel
from fertjax.forecast.scenarios.conditioning import SMALLEST, Scenario, factor_to, placed_in
from fertjax.forecast.scenarios.tables import PLACED, under

Paths = Float[Any, "*series horizon draws"]
Statistics = dict[str, Any]
"""By name, each with the shape of the paths without their draws."""

USUAL_RANGE = (0.8, 8.5)
MARGINS = (0.5, 0.15)
"""How far beyond that range the log TFR can go: to about 0.5 and 10."""
REPORTED = ("mean", "median", "mode", "lower", "upper")
INNER_BANDS = ("lower_50", "upper_50", "lower_80", "upper_80")


def plausible_range(panel: Panel) -> Float[np.ndarray, "series 2"]:
    """The log TFRs that humans, or this series, have shown."""
    low = np.fmin(np.fmin.reduce(panel.tfr, axis=1), USUAL_RANGE[0])
    high = np.fmax(np.fmax.reduce(panel.tfr, axis=1), USUAL_RANGE[1])
    return np.log(np.column_stack([low, high]))


def plausible_tfr(log_paths: Paths, ends: Float[Any, " 2"]) -> Paths:
    """The default models' TFR: unchanged in the range, and bent smoothly to a limit outside it."""
    xp = namespace(log_paths)
    inside = xp.clip(log_paths, ends[0], ends[1])
    beyond = log_paths - inside
    margin = xp.where(beyond < 0, *MARGINS)
    return xp.exp(inside + margin * xp.tanh(beyond / margin))


def _with_neighbours(ordered: Rows, places: Int[np.ndarray, " places"]) -> Rows:
    xp, size = namespace(ordered), ordered.shape[1]
    reach = np.minimum(np.minimum(places, size - 1 - places) // 3, size // 100)
    first, end = places - reach, places + reach + 1
    stretch = ordered[:, first.min() : end.max()].astype(float)
    sums = xp.cumulative_sum(stretch, axis=1, include_initial=True)
    return (sums[:, end - first.min()] - sums[:, first - first.min()]) / (end - first)


def band(ordered: Rows, level: float) -> tuple[PerRow, PerRow]:
    """The highest-density band, from draws averaged with their neighbours so that it is smooth."""
    starts, span = summaries.interval_starts(ordered.shape[1], level)
    return summaries.narrowest(*(_with_neighbours(ordered, at) for at in (starts, starts + span)))


def _ordered(paths: Paths) -> Rows:
    return in_rising_order(paths.reshape(-1, paths.shape[-1]))


def _named(names: tuple[str, ...], columns: tuple[PerRow, ...], paths: Paths) -> Statistics:
    shaped = (column.astype(float).reshape(paths.shape[:-1]) for column in columns)
    return dict(zip(names, shaped, strict=True))


def median_and_band(paths: Paths, level: float) -> Statistics:
    ordered = _ordered(paths)
    columns = summaries.median(ordered), *band(ordered, level)
    return _named(("median", "lower", "upper"), columns, paths)


def statistics_of(paths: Paths, level: float) -> Statistics:
    """Also `not_positive`, the share of such paths."""
    ordered = _ordered(paths)
    centres = ordered.mean(axis=1, dtype=float), summaries.median(ordered), summaries.mode(ordered)
    bands = (end for share in (level, 0.5, 0.8) for end in band(ordered, share))
    columns = *centres, *bands, (ordered <= 0).mean(axis=1)
    return _named((*REPORTED, *INNER_BANDS, "not_positive"), columns, paths)


def _statistics_and_paths(paths: Paths, level: float) -> Statistics:
    return statistics_of(paths, level) | {"paths": paths}


class Horizon(NamedTuple):
    years: int
    level: float
    keep_paths: bool = False
    until: int | None = None
    """The last year wanted. `years` are then those of the series that ends first."""
    scenarios: Sequence[Scenario] = ()

    def steps(self, panel: Panel) -> Int[np.ndarray, " series"]:
        """How many each series needs. The last may pass the end, if they are several years long."""
        years = self.years if self.until is None else self.until - panel.last_year
        return -(-years // panel.step)

    @property
    def statistic(self) -> Any:
        return _statistics_and_paths if self.keep_paths or self.scenarios else statistics_of


def summary_tables(index: Columns, found: Statistics) -> dict[str, Columns]:
    """`forecast` and its inner bands, with one row for each row of `index`."""
    return {
        table: index | {name: found[name].ravel() for name in names}
        for table, names in (("forecast", REPORTED), ("_inner_bands", INNER_BANDS))
    }


def _under_scenario(
    scenario: Scenario, found: Statistics, panel: Panel, horizon: Horizon
) -> tuple[Statistics, Columns]:
    """Its statistics, and where it lies in the forecast."""
    paths, placed, steps = found["paths"].astype(float), [], horizon.steps(panel)
    for row, series in enumerate(panel.population):
        own, step = paths[row, : steps[row]], panel.step[row]
        last_tfr = panel.tfr[row, panel.length[row] - 1]
        fixed = scenario.fixed(series, found["median"][row, : len(own)], last_tfr, step)
        year = panel.last_year[row] + step * np.arange(1, len(own) + 1)
        placed.append(of_population(series, {PLACED: placed_in(own, fixed, year)}))
        own[:] = own.clip(SMALLEST) * factor_to(fixed, own) if np.isfinite(fixed).any() else own
    return statistics_of(paths, horizon.level), stack_tables(placed)[PLACED]


def path_tables(found: Statistics, panel: Panel, horizon: Horizon) -> dict[str, Columns]:
    """`forecast`, and on request `paths` and the tables of scenarios."""
    ahead = np.arange(1, found["median"].shape[1] + 1)
    wanted = ahead <= horizon.steps(panel)[:, None]
    index = {
        "population": np.repeat(panel.population, wanted.sum(axis=1)),
        "year": (panel.last_year[:, None] + ahead * panel.step[:, None])[wanted],
    }

    def summaries_of(statistics: Statistics) -> dict[str, Columns]:
        return summary_tables(index, {x: statistics[x][wanted] for x in (*REPORTED, *INNER_BANDS)})

    parts = [summaries_of(found)]
    if horizon.keep_paths:
        parts.append({"paths": index | {"values": found["paths"][wanted]}})
    for number, scenario in enumerate(horizon.scenarios):
        statistics, placed = _under_scenario(scenario, found, panel, horizon)
        parts.append(under(number, summaries_of(statistics) | {PLACED: placed}))
    return stack_tables(parts)
