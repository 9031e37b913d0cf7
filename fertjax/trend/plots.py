"""The figures by source, around the trend."""

from typing import Any

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fertjax.results.figures import BLUE, PALETTE, literal, population_panels, shade
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS
from fertjax.results.views import level_of
from fertjax.trend.views import TITLE, figures_by_source

MARKERS, MOST_SOURCES = "o^sDv", 14
"""With the palette's six other colours, the markers make a style for each source."""


def trends(record: Record, shown: Int[np.ndarray, " populations"], total: int) -> Figure:
    figures = figures_by_source(record).query("population in @shown")
    named = list(figures["source"].value_counts().index[:MOST_SOURCES])
    figures["source"] = figures["source"].where(figures["source"].isin(named), "Other sources")

    def draw(panel: Axes, population: int) -> None:
        rows = record.tables["tfr"].query("population == @population").set_index("year")
        shade(panel, rows.index, rows["lower"], rows["upper"], f"{level_of(record)} interval")
        panel.plot(rows["median"], color=BLUE, label="Trend")
        for name, of_source in figures[figures["population"] == population].groupby("source"):
            at = named.index(name) if name in named else None
            style: dict[str, Any] = {"color": "grey", "marker": "x"}
            if at is not None:
                style = {"color": PALETTE[1:][at % 6], "marker": MARKERS[at % len(MARKERS)]}
            label = literal(name).replace("_", " ")  # A legend skips labels with a leading one.
            panel.plot(
                of_source["year"], of_source["tfr"], ls="", markersize=3.5, label=label, **style
            )
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))

    return population_panels(record, shown, total, TITLE, draw, ("Year", AXIS_LABELS["tfr"]))
