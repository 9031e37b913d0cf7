"""The TFR beside the adjusted one, and the orders' parts and rates."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fertjax.orders.measures import ALL
from fertjax.orders.views import ADJUSTED
from fertjax.results.figures import (
    PALETTE,
    RED,
    legend_below,
    literal,
    panels,
    population_panels,
    shade,
)
from fertjax.results.keys import arrange, groups_of
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS
from fertjax.results.views import labels, level_of

MOST_PLACES = 6


def _over_years(panel: Axes, rows: pd.DataFrame, label: str, colour: str, style: str = "-") -> None:
    if rows["mean"].isna().all():
        return
    if len(rows) == 1:
        panel.vlines(rows["year"], rows["lower"], rows["upper"], color=colour)
    shade(panel, rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.18)
    panel.plot(
        rows["year"], rows["mean"], style if len(rows) > 1 else "o", color=colour, label=label
    )


def totals_and_parts(record: Record, chosen: Int[np.ndarray, " populations"]) -> Figure:
    """Two panels for each place."""
    where, status = (
        arrange(record.keys, record.options["together"]),
        record.tables["status"]["status"],
    )
    places = record.keys.drop(columns=where.of_time)
    place, names = groups_of(places, list(places)), labels(places)
    every, summary = pd.unique(place[chosen]), record.tables["summary"]
    if len(every) > MOST_PLACES and (sizes := record.tables.get("_sizes")) is not None:
        every = sizes["women"].iloc[chosen].groupby(place[chosen]).mean().nlargest(len(every)).index
    figure, axes = panels(2 * min(len(every), MOST_PLACES), columns=2, size=(4.6, 3.0))
    for number, whole, parts in zip(every, axes[::2], axes[1::2], strict=False):
        members = chosen[place[chosen] == number]
        rows = summary[summary["population"].isin(members)]
        rows = rows.assign(year=where.year[rows["population"]]).sort_values("year", kind="stable")
        of: Any = dict(list(rows.groupby(["order", "parameter"], sort=False)))
        _over_years(whole, of[ALL, "tfr"], "TFR", "black")
        _over_years(whole, of[ALL, ADJUSTED], "Tempo-adjusted", RED, "--")
        doubtful = of[ALL, "tfr"][status[of[ALL, "tfr"]["population"]].to_numpy() != "ok"]
        if len(doubtful):
            whole.plot(
                doubtful["year"], doubtful["mean"], "^", mfc="white", mec="black", label="Not ok"
            )
        for order, colour in zip(rows["order"].unique()[:-1], cycle(PALETTE)):
            _over_years(parts, of[order, "tfr"], f"Order {order}", colour)
            parts.plot(
                of[order, ADJUSTED]["year"], of[order, ADJUSTED]["mean"], "--", color=colour, lw=1
            )
        name = "" if places.columns.empty else f"{names[members[0]]}: "
        for panel, title in ((whole, "all births"), (parts, "by order")):
            panel.set_title(literal(name + title if name else title.capitalize(), 48), fontsize=10)
            panel.set(xlabel="Year" * bool(where.of_time), ylabel=AXIS_LABELS["tfr"])
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
            if len(members) == 1:
                panel.set_xticks(rows["year"].unique() if where.of_time else [])
        parts.set_ylim(0)
    count = f" ({MOST_PLACES} of {len(every):,} places)" * (len(every) > MOST_PLACES)
    figure.suptitle(f"The TFR and its tempo adjustment, with {level_of(record)} intervals{count}")
    legend_below(figure, axes)
    return figure


def rates(record: Record, shown: Int[np.ndarray, " populations"], total: int) -> Figure:
    def draw(panel: Axes, population: int) -> None:
        of_population = record.tables["rates"].query("population == @population")
        for (order, rows), colour in zip(
            of_population.groupby("order", sort=False), cycle(PALETTE)
        ):
            middle = rows["age"] + 0.5
            shade(panel, middle, rows["lower"], rows["upper"], color=colour)
            panel.plot(middle, rows["estimate"], color=colour, label=f"Order {order}")
            panel.hlines(rows["observed"], rows["age"], rows["age"] + 1, color=colour, lw=0.8)
        panel.set_ylim(0)

    title = f"Each order's rates, observed and estimated, with {level_of(record)} intervals"
    return population_panels(record, shown, total, title, draw)
