"""Fan charts, and the plots that identify an ARIMA."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fertjax.forecast.scenarios import views as scenarios
from fertjax.results.figures import (
    BLUE,
    PALETTE,
    legend_below,
    literal,
    panels,
    population_panels,
    shade,
)
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS


def draw_scenarios(panel: Axes, record: Record, rows: pd.DataFrame) -> None:
    """`rows` are by year, with the columns of `beside`."""
    for heading, colour in zip(scenarios.headings(record).values(), cycle(PALETTE[1:])):
        panel.plot(rows[heading], "--", color=colour, label=literal(heading))


def fans(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    forecast = scenarios.beside(record, "forecast").merge(record.tables["_inner_bands"])
    bands = {record.options["level"] * 100: "", 80: "_80", 50: "_50"}

    def draw(panel: Axes, series: int) -> None:
        past = record.tables["observed"].query("population == @series")
        ahead = forecast[forecast["population"] == series].set_index("year")
        ahead.loc[past["year"].iloc[-1]] = [series, *[past["tfr"].iloc[-1]] * (ahead.shape[1] - 1)]
        ahead = ahead.sort_index()
        for percent, alpha in zip(sorted(bands, reverse=True), (0.15, 0.25, 0.4), strict=False):
            lower, upper = ahead[f"lower{bands[percent]}"], ahead[f"upper{bands[percent]}"]
            shade(panel, ahead.index, lower, upper, f"{percent:g}% band", alpha=alpha)
        panel.plot(ahead["median"], color=BLUE, label="Median")
        draw_scenarios(panel, record, ahead)
        panel.plot(past["year"], past["tfr"], ".", color="black", markersize=4, label="Observed")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))

    models = record.tables["status"]["model"].iloc[shown].unique()
    title = scenarios.titled(record, f"Forecast: {models[0]}" if len(models) == 1 else "Forecasts")
    return population_panels(record, shown, total, title, draw, ("Year", AXIS_LABELS["tfr"]))


def identification(
    series: pd.Series,
    differenced: pd.Series,
    correlations: Mapping[str, Float[np.ndarray, " lags"]],
    differences: str,
    title: str,
) -> Figure:
    figure, axes = panels(4, size=(4.6, 2.9))
    for panel, values, label in zip(
        axes, (series, differenced), (AXIS_LABELS["tfr"], differences), strict=False
    ):
        panel.plot(values, ".-", color=BLUE, linewidth=1)
        panel.set(xlabel="Year", ylabel=label)
    bound = 1.96 / np.sqrt(max(differenced.count(), 1))
    for panel, (name, values) in zip(axes[2:], correlations.items(), strict=True):
        panel.axhspan(-bound, bound, color="#dddddd", label="95% range of white noise")
        panel.bar(np.arange(1, len(values) + 1), values, width=0.35, color=BLUE)
        panel.axhline(0, color="black", linewidth=0.6)
        panel.set(xlabel="Lag (time steps)", ylabel=f"{name} of the differences", ylim=(-1, 1))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(literal(f"Identification: {title}" if title else "Identification", 90))
    legend_below(figure, axes)
    return figure
