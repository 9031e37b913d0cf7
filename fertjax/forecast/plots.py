"""Fan charts, and the plots that identify an ARIMA."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fertjax.results.figures import BLUE, heading, legend_below, literal, panel_title, panels
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS


def fans(record: Record, shown: Int[np.ndarray, " series"], total: int) -> Figure:
    figure, axes = panels(len(shown))
    forecast = record.tables["forecast"].merge(record.tables["_inner_bands"])
    for panel, series in zip(axes, shown, strict=True):
        past = record.tables["observed"].query("population == @series")
        ahead = forecast[forecast["population"] == series].set_index("year")
        ahead.loc[past["year"].iloc[-1]] = [series, *[past["tfr"].iloc[-1]] * (ahead.shape[1] - 1)]
        ahead = ahead.sort_index()
        bands = {record.options["level"] * 100: "", 80: "_80", 50: "_50"}
        for percent, alpha in zip(sorted(bands, reverse=True), (0.15, 0.25, 0.4), strict=False):
            edges = (ahead[f"lower{bands[percent]}"], ahead[f"upper{bands[percent]}"])
            panel.fill_between(
                ahead.index, *edges, color=BLUE, alpha=alpha, lw=0, label=f"{percent:g}% band"
            )
        panel.plot(ahead["median"], color=BLUE, label="Median")
        panel.plot(past["year"], past["tfr"], ".", color="black", markersize=4, label="Observed")
        panel.set_title(panel_title(record, series), fontsize=10)
        panel.set(xlabel="Year", ylabel=AXIS_LABELS["tfr"])
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    models = record.tables["status"]["model"].iloc[shown].unique()
    figure.suptitle(
        heading(f"Forecast: {models[0]}" if len(models) == 1 else "Forecasts", len(shown), total)
    )
    legend_below(figure, axes)
    return figure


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
