"""The orders' posteriors as tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Shaped

from fertjax.compute.batching import take
from fertjax.compute.columns import Columns, Tables
from fertjax.engine import tables
from fertjax.engine.reduction import Posteriors
from fertjax.engine.summaries import Summary
from fertjax.engine.verdict import Verdicts
from fertjax.orders.grid import OrderGrid
from fertjax.orders.measures import OF_COHORT, Figure, Measures
from fertjax.orders.years import Timing
from fertjax.rates.observations import USUAL_AGES
from fertjax.rates.prior import AGE_COUNT, AGES
from fertjax.reading.populations import with_keys
from fertjax.results.keys import arrange
from fertjax.results.record import Record

BORN = "_born"
"""The table of the cohorts, each under the year in which its women reach 15."""


class OrderCases(NamedTuple):
    grid: OrderGrid
    timing: Timing
    has_life_table: Bool[np.ndarray, " populations"]

    @property
    def label(self) -> Shaped[np.ndarray, " populations"]:
        return self.grid.label

    def has(self, figures: list[Figure]) -> Bool[np.ndarray, "populations figures"]:
        always, timing = np.ones(len(self.label), bool), self.timing
        needs = {"tfr": always, "mean_age": always, "tempo_adjusted_tfr": timing.has_other_years}
        needs |= {name: timing.starts_cohort for _, name in figures if name.startswith(OF_COHORT)}
        return np.column_stack([needs.get(name, self.has_life_table) for _, name in figures])


def _figure_columns(populations: np.ndarray, figures: list[Figure], summary: Summary) -> Columns:
    names = [figure.name.removeprefix(OF_COHORT) for figure in figures]
    columns = tables.summary_columns(populations, names, summary, summary.mean)
    orders = np.tile(np.array([figure.order for figure in figures], object), len(populations))
    first = {"population": columns["population"], "order": orders}
    return first | {name: values for name, values in columns.items() if name not in ("ml", "mode")}


def _rate_columns(grid: OrderGrid, measures: Measures, summary: Summary) -> Columns:
    totals, shape = grid.totals, (len(grid.label), grid.last_order, AGE_COUNT)
    observed = np.where(grid.hidden.below > 0, np.nan, totals.rate[:, :, None] * grid.shares)
    rates = (
        x[:, -shape[1] * AGE_COUNT :].reshape(shape)
        for x in (summary.mean, summary.lower, summary.upper)
    )
    columns = {
        "population": totals.population[:, None, None],
        "order": np.array(measures.orders, object)[:, None],
        "age": AGES - 0.5 * totals.reached[:, None, None],
        "observed": observed.mT,
    } | dict(zip(("estimate", "lower", "upper"), rates, strict=True))
    shown = np.broadcast_to((totals.shown & grid.is_valid[:, None])[:, None], shape)
    return {name: np.broadcast_to(values, shape)[shown] for name, values in columns.items()}


def _within_bounds(columns: Columns) -> Columns:
    """Births are Poisson, so a small cohort's draws can have more mothers than women."""
    is_share = np.isin(columns["parameter"], ["progression", "childlessness"])
    names = "mean", "median", "lower", "upper"
    return columns | {n: np.where(is_share, columns[n].clip(0, 1), columns[n]) for n in names}


def _estimates(cases: OrderCases, measures: Measures, summary: Summary) -> Tables:
    populations, figures = cases.grid.totals.population, measures.figures
    count = sum(not figure.name.startswith(OF_COHORT) for figure in figures)
    result = {
        "summary": _figure_columns(populations, figures[:count], take(summary, np.s_[:, :count])),
        "rates": _rate_columns(cases.grid, measures, summary),
    }
    if of_cohorts := figures[count:]:
        chosen = cases.timing.starts_cohort
        found = take(summary, np.s_[chosen, count : len(figures)])
        born = np.floor(cases.timing.year[chosen]).astype(int) - USUAL_AGES[0]
        result[BORN] = {"population": populations[chosen], "cohort": born}
        result["cohorts"] = _within_bounds(_figure_columns(populations[chosen], of_cohorts, found))
    return result


def order_tables(
    cases: OrderCases, measures: Measures, found: Posteriors, verdicts: Verdicts
) -> Tables:
    totals, result = cases.grid.totals, _estimates(cases, measures, found.summary)
    result["status"] = tables.status_columns(totals.population, verdicts, found.checks, {}) | {
        "noise": totals.noise
    }
    if found.draws is not None:
        result["draws"] = {"population": totals.population, "values": found.draws}
    return result


def unestimated(cases: OrderCases, measures: Measures) -> Tables:
    totals, size = (
        cases.grid.totals,
        len(measures.figures) + measures.last_order * AGE_COUNT,
    )
    blank = Summary(*np.full((len(Summary._fields), len(totals.label), size), np.nan))
    status = tables.invalid_status(totals.population, list(totals.problem), [])
    return _estimates(cases, measures, blank) | {
        "status": status | {"noise": np.full(len(totals.label), "", object)}
    }


def with_cohorts(record: Record, rows: pd.DataFrame, born: pd.DataFrame) -> pd.DataFrame:
    """Under the keys of their places and their cohorts, which stand in for the years."""
    where = arrange(record.keys, record.options["together"])
    places = record.keys.drop(columns=where.of_time)
    return with_keys(places, born.merge(rows, on="population"))
