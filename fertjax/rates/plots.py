"""Observed against estimated rates."""

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.results.figures import BLUE, population_panels, shade
from fertjax.results.record import Record
from fertjax.results.views import level_of


def estimates(record: Record, shown: Int[np.ndarray, " populations"], total: int) -> Figure:
    def draw(panel: Axes, population: int) -> None:
        rows = record.tables["rates"].query("population == @population")
        age, middle = rows["age"], rows["age"] + 0.5
        shade(panel, middle, rows["lower"], rows["upper"], f"{level_of(record)} interval")
        panel.plot(middle, rows["estimate"], color=BLUE, label="Estimate")
        panel.hlines(rows["observed"], age, age + 1, color="black", lw=1.2, label="Observed")
        panel.set_ylim(0)

    return population_panels(record, shown, total, "Observed and estimated rates", draw)
