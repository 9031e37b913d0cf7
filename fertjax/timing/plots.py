"""Samplers' speed: against the batch size, or side by side."""

from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.results.figures import BLUE, PALETTE, RED, legend_below, literal, panels

SPEED, DOUBTFUL = "Effective draws per second", "Not all ok, or too far from the long run"


def _by_size(panel: Axes, rows: pd.DataFrame) -> None:
    styles = zip(cycle(PALETTE), cycle("osD^vP"))
    for (sampler, runs), (colour, marker) in zip(
        rows.groupby("sampler", sort=False), styles, strict=False
    ):
        label, line = ("laplace (approximate)", ":") if sampler == "laplace" else (sampler, "-")
        runs = runs.sort_values("populations")
        panel.plot(
            runs["populations"],
            runs["ess_per_s"],
            line,
            color=colour,
            marker=marker,
            label=literal(label),
        )
    if len(doubtful := rows[rows["is_doubtful"]].dropna(subset="ess_per_s")):
        ring = {"markersize": 13, "fillstyle": "none", "color": RED, "label": DOUBTFUL}
        panel.plot(doubtful["populations"], doubtful["ess_per_s"], "o", **ring)  # type: ignore[arg-type]
    sizes = sorted(set(rows["populations"]))
    panel.set(xlabel="Populations in the batch", ylabel=SPEED, xscale="log")
    panel.set_yscale("log" if rows["ess_per_s"].notna().any() else "linear")
    panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
    panel.set_xticks([], minor=True)


def _side_by_side(panel: Axes, rows: pd.DataFrame) -> None:
    rows = rows.assign(place=range(len(rows)))
    for is_doubtful, runs in rows.groupby("is_doubtful"):
        colour, label = (RED, DOUBTFUL) if is_doubtful else (BLUE, "All ok")
        bars = panel.barh(runs["place"], runs["ess_per_s"].fillna(0), color=colour, label=label)
        texts = ["failed" if pd.isna(speed) else f"{speed:,.0f}" for speed in runs["ess_per_s"]]
        panel.bar_label(bars, texts, padding=3, fontsize=9)
    panel.set_yticks(rows["place"], [literal(name, 18) for name in rows["sampler"]])
    panel.set(xlabel=SPEED, ylim=(len(rows) - 0.4, -0.6), xmargin=0.2)
    panel.locator_params(axis="x", nbins=4)
    panel.grid(False, axis="y")


def speeds(table: pd.DataFrame) -> Figure:
    figure, axes = panels(table["curve"].nunique())
    is_far = table["quantile_distance"] > table["chance_distance"]
    table = table.assign(is_doubtful=(table["share_ok"] < 1) | is_far)
    table["ess_per_s"] = table["ess_per_s"].where(table["ess_per_s"] > 0)
    draw = _by_size if table["populations"].nunique() > 1 else _side_by_side
    for panel, (curve, rows) in zip(axes, table.groupby("curve", sort=False), strict=True):
        draw(panel, rows)
        panel.set_title(literal(curve))
    figure.suptitle("Speed of each sampler, compiled, from table to summary")
    legend_below(figure, axes)
    return figure
