"""Forecast schedules, and completed cohorts."""

import numpy as np
from jaxtyping import Int
from matplotlib.figure import Figure

from fertjax.forecast.by_age.views import COHORT_AXES, chosen_years
from fertjax.results.figures import BLUE, ORANGE, heading, legend_below, panel_title, panels
from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, RATE_AXIS
from fertjax.results.views import level_of


def schedules(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    figure, axes = panels(len(shown))
    rates = chosen_years(record)
    for panel, series in zip(axes, shown, strict=True):
        by_year = rates[rates["population"] == series].groupby("year")
        for (year, rows), colour in zip(reversed(list(by_year)), (BLUE, ORANGE), strict=False):
            panel.fill_between(
                rows["age"], rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0
            )
            panel.plot(
                rows["age"],
                rows["median"],
                color=colour,
                label=f"{year}, with its {level_of(record)} band",
            )
        edges = (rows["age"] + side * rows["age_width"] / 2 for side in (-1, 1))
        panel.hlines(rows["observed"], *edges, color="black", lw=1.2, label="Last observed")
        panel.set_title(panel_title(record, series), fontsize=10)
        panel.set(xlabel=AGE_AXIS, ylabel=RATE_AXIS, ylim=(0, None))
    figure.suptitle(heading("Forecast rates by age", len(shown), total))
    legend_below(figure, axes)
    return figure


def cohorts(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    figure, axes = panels(len(shown))
    table, label = record.tables["cohorts"], f"{level_of(record)} band"
    for panel, series in zip(axes, shown, strict=True):
        rows = table[table["population"] == series].set_index("cohort")
        panel.fill_between(
            rows.index, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0, label=label
        )
        panel.plot(rows["median"], color=BLUE, label="Completed, median")
        panel.plot(rows["observed"], ".", color="black", markersize=4, label="So far")
        panel.set_title(panel_title(record, series), fontsize=10)
        panel.set(xlabel=COHORT_AXES[0], ylabel=COHORT_AXES[1], ylim=(0, None))
    figure.suptitle(heading("Completed fertility of cohorts", len(shown), total))
    legend_below(figure, axes)
    return figure
