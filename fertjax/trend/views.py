"""What the report shows of trends."""

import pandas as pd

from fertjax.reading.labels import describe
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS
from fertjax.results.views import (
    Contents,
    Timeline,
    chart,
    interval,
    mark,
    population_table,
    years_across,
)

TITLE = "Total fertility from several sources"


def figures_by_source(record: Record) -> pd.DataFrame:
    """`year` is the date less half a year, so that a calendar year's figure stands at that year."""
    sources, figures = record.tables["sources"], record.tables["_figures"]
    names = sources.iloc[:, 1 : list(sources).index("kind")]
    labels = pd.Series([describe(names, row) or "Figures" for row in range(len(names))])
    labels = labels + sources["trusted"].map({True: " (trusted)", False: ""})
    columns = {"year": figures["date"] - 0.5, "source": labels[figures["source"]].to_numpy()}
    return figures[["population", "tfr"]].assign(**columns)


def trend_contents(record: Record) -> Contents:
    populations, axes = population_table(record, "ess", "r_hat"), ("Year", AXIS_LABELS["tfr"])
    if "tfr" not in record.tables:
        return Contents(TITLE, {"populations": populations}, [], [])
    tfr, overview = record.tables["tfr"], []
    last = tfr.groupby("population").tail(1).drop(columns="mean")
    tables = {
        "populations": populations.merge(
            last.rename(columns={"year": "last_year", "median": "tfr"}), "left"
        ),
        "tfr": tfr,
        "figures": figures_by_source(record),
        "sources": record.tables["sources"],
    }
    if len(last) > 1:
        time = Timeline(tfr["year"].to_numpy(float), record.keys.iloc[tfr["population"]])
        tables["all"], drawn = years_across(
            "Total fertility", "all", axes[1], time, tfr, interval(record)
        )
        overview.append(drawn)
    layers = interval(record), mark("line", "Trend", "median")
    figures = mark("dots", "Figures", "tfr", table="figures", series="source")
    detail = [
        chart("The trend, and the figures by source", "tfr", "year", axes, *layers, figures),
        {"title": "By year", "table": "tfr"},
        {
            "title": "Sources: biases and noise, as shares of the TFR",
            "table": "sources",
        },
    ]
    return Contents(TITLE, tables, overview, detail)
