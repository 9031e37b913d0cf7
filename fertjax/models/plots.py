"""Each parameter's interval, across the populations."""

import numpy as np
from matplotlib.figure import Figure

from fertjax.compute.columns import Indices
from fertjax.models.views import by_population, headlines
from fertjax.results.figures import BLUE, RED, legend_below, literal, panels
from fertjax.results.record import Record
from fertjax.results.result import MOST_PANELS
from fertjax.results.views import labels, level_of

MOST_NAMED, MOST_DRAWN = 15, 150


def intervals(record: Record, chosen: Indices) -> Figure:
    names, titles = headlines(record, MOST_PANELS), labels(record.keys)
    figure, axes = panels(len(names), size=(4.0, 3.2))
    step = -(-len(chosen) // MOST_DRAWN)
    for panel, name in zip(axes, names, strict=True):
        rows = by_population(record, name).iloc[chosen].sort_values("mean").iloc[::step]
        is_ok = (record.tables["status"]["status"].iloc[rows.index] == "ok").to_numpy()
        rank, label = np.arange(len(rows)), f"{level_of(record)} interval"
        for is_chosen, colour, words in ((is_ok, BLUE, label), (~is_ok, RED, "Not ok")):
            if is_chosen.any():
                ends = rows["lower"][is_chosen], rows["upper"][is_chosen]
                panel.hlines(rank[is_chosen], *ends, color=colour, alpha=0.6, label=words)
        panel.plot(rows["mean"], rank, ".", color="black", markersize=4, label="Mean")
        panel.set(xlabel=literal(name), yticks=[], ylabel="Populations, lowest first")
        panel.locator_params(axis="x", nbins=4)
        if len(rows) <= MOST_NAMED:
            panel.set(
                ylabel="", yticks=rank, yticklabels=[literal(t, 22) for t in titles[rows.index]]
            )
    some = f" (one in {step} of {len(chosen):,} populations)" if step > 1 else ""
    figure.suptitle(literal(f"The model {record.options['model']}{some}", 90))
    legend_below(figure, axes)
    return figure
