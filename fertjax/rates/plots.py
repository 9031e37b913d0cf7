"""Observed against estimated rates."""

import numpy as np
from jaxtyping import Int
from matplotlib.figure import Figure

from fertjax.results.figures import BLUE, heading, legend_below, panel_title, panels
from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, RATE_AXIS
from fertjax.results.views import level_of


def estimates(record: Record, shown: Int[np.ndarray, " populations"], total: int) -> Figure:
    figure, axes = panels(len(shown))
    rates, label = record.tables["rates"], f"{level_of(record)} interval"
    for panel, population in zip(axes, shown, strict=True):
        rows = rates[rates["population"] == population]
        age, middle = rows["age"], rows["age"] + 0.5
        panel.fill_between(
            middle, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0, label=label
        )
        panel.plot(middle, rows["estimate"], color=BLUE, label="Estimate")
        panel.hlines(rows["observed"], age, age + 1, color="black", lw=1.2, label="Observed")
        panel.set_title(panel_title(record, population), fontsize=10)
        panel.set(xlabel=AGE_AXIS, ylabel=RATE_AXIS, ylim=(0, None))
    figure.suptitle(heading("Observed and estimated rates", len(shown), total))
    legend_below(figure, axes)
    return figure
