"""Samplers' speed against the batch size."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from fertjax.results.figures import PALETTE, legend_below, panels


def speeds(table: pd.DataFrame) -> Figure:
    figure, axes = panels(table["curve"].nunique())
    sizes = sorted(set(table["populations"]))
    for panel, (curve, rows) in zip(axes, table.groupby("curve", sort=False), strict=True):
        styles = zip(cycle(PALETTE), cycle("osD^vP"))
        for (sampler, own), (colour, marker) in zip(
            rows.groupby("sampler", sort=False), styles, strict=False
        ):
            label, line = ("laplace (approximate)", ":") if sampler == "laplace" else (sampler, "-")
            own = own.sort_values("populations")
            panel.loglog(
                own["populations"], own["ess_per_s"], line, color=colour, marker=marker, label=label
            )
        panel.set(
            title=curve, xlabel="Populations in the batch", ylabel="Effective draws per second"
        )
        panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
        panel.set_xticks([], minor=True)
    figure.suptitle("Speed of each sampler, compiled, from table to summary")
    legend_below(figure, axes)
    return figure
