"""Forecast schedules, completed cohorts, and births."""

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fertjax.forecast.by_age.views import BIRTHS_AXES, COHORT_AXES, chosen_years, past_and_future
from fertjax.forecast.plots import draw_scenarios
from fertjax.forecast.scenarios.views import beside, titled
from fertjax.results.figures import BLUE, ORANGE, population_panels, shade
from fertjax.results.record import Record
from fertjax.results.views import level_of


def schedules(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    rates = chosen_years(record)

    def draw(panel: Axes, series: int) -> None:
        by_year = rates[rates["population"] == series].groupby("year")
        for (year, rows), colour in zip(reversed(list(by_year)), (BLUE, ORANGE), strict=False):
            label = f"{year}, with its {level_of(record)} band"
            shade(panel, rows["age"], rows["lower"], rows["upper"], color=colour, alpha=0.2)
            panel.plot(rows["age"], rows["median"], color=colour, label=label)
        edges = (rows["age"] + side * rows["age_width"] / 2 for side in (-1, 1))
        panel.hlines(rows["observed"], *edges, color="black", lw=1.2, label="Last observed")
        panel.set_ylim(0)

    return population_panels(record, shown, total, titled(record, "Forecast rates by age"), draw)


def cohorts(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    def draw(panel: Axes, series: int) -> None:
        rows = record.tables["cohorts"].query("population == @series").set_index("cohort")
        shade(panel, rows.index, rows["lower"], rows["upper"], f"{level_of(record)} band")
        panel.plot(rows["median"], color=BLUE, label="Completed, median")
        panel.plot(rows["observed"], ".", color="black", markersize=4, label="So far")
        panel.set_ylim(0)

    title = "Completed fertility of cohorts"
    return population_panels(record, shown, total, title, draw, COHORT_AXES)


def births(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    every = past_and_future(record.tables.get("_past_births"), beside(record, "births"))

    def draw(panel: Axes, series: int) -> None:
        rows = every[every["population"] == series].set_index("year")
        shade(panel, rows.index, rows["lower"], rows["upper"], f"{level_of(record)} band")
        panel.plot(rows["median"], color=BLUE, label="Median")
        draw_scenarios(panel, record, rows)
        if rows["births"].notna().any():
            panel.plot(rows["births"], ".", color="black", markersize=4, label="Observed")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter("{x:,.0f}")
        panel.set_ylim(0)

    return population_panels(record, shown, total, titled(record, "Births"), draw, BIRTHS_AXES)
