"""The parts that a job builds its report from. The page's script only draws what they list.

A view is a table or a chart of one of the tables; in `detail`, of the chosen population's rows.
The table `populations` has one row for each, and is the one that users search and sort.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.reading import headers
from fertjax.reading.layouts.series import restates_year
from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, AXIS_LABELS, RATE_AXIS

View = dict[str, Any]


class Contents(NamedTuple):
    title: str
    tables: dict[str, pd.DataFrame]
    overview: list[View]
    detail: list[View]
    precise: tuple[str, ...] = ()
    """Columns that need more than the seven digits of the others."""
    note: str = ""
    rough: tuple[str, ...] = ()
    """Tables that are only drawn, so that three digits will do."""
    through_time: View | None = None
    """How to show all the years of the chosen population's place."""


def chart(
    title: str, table: str, x: str, axes: tuple[str, str], *layers: View, **more: Any
) -> View:
    return {"title": title, "table": table, "x": x, "axes": axes, "layers": layers, **more}


def band(label: str, lower: str, upper: str, **more: Any) -> View:
    return {"mark": "band", "label": label, "y": [lower, upper], **more}


def mark(mark: str, label: str, y: str, **more: Any) -> View:
    return {"mark": mark, "label": label, "y": [y], **more}


def by_age(title: str, table: str, *layers: View) -> View:
    return chart(title, table, "age", (AGE_AXIS, RATE_AXIS), *layers, zero=True)


def interval(record: Record, word: str = "interval", **more: Any) -> View:
    """The columns `lower` and `upper`, labelled with the run's level."""
    return band(f"{level_of(record)} {word}", "lower", "upper", **more)


def level_of(record: Record) -> str:
    return f"{record.options['level'] * 100:g}%"


def population_table(record: Record, *names: str) -> pd.DataFrame:
    return record.tables["status"][["population", "status", *names, "message"]]


def spread_by_year(values: pd.Series, years: pd.Series) -> pd.DataFrame:
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    table = values.groupby(years.to_numpy(float)).quantile(shares).unstack()
    return table.set_axis(["p5", "p25", "median", "p75", "p95"], axis=1).reset_index(names="year")


def over_time(title: str, table: str, label: str, spread: pd.DataFrame) -> View:
    bands = (band("90% of populations", "p5", "p95"), band("Middle half", "p25", "p75"))
    if (spread["p5"] == spread["p95"]).all():
        return chart(title, table, "year", ("Year", label), mark("line", "Estimate", "median"))
    return chart(title, table, "year", ("Year", label), *bands, mark("line", "Median", "median"))


def years_of(keys: pd.DataFrame) -> pd.Series | None:
    for name, column in keys.items():
        if (
            headers.plain(name) in (*headers.NAMES["year"], "column1")
            and column.dtype.kind in "if"
            and column.nunique() > 2
        ):
            return column.astype(float)
    return None


def through_time(record: Record, rate: str) -> View | None:
    """The summary's TFR and mean age by year, and a heat map of a column of the table `rates`."""
    years = years_of(record.keys)
    if years is None or not years.notna().all():
        return None
    layers = (interval(record), mark("line", "Estimate", "mean"))
    charts = {
        name: chart(
            f"{title} through time", "summary", "year", ("Year", AXIS_LABELS[name]), *layers
        )
        for name, title in (("tfr", "Total fertility"), ("mean_age", "Mean age"))
    }
    ids = [
        name
        for name in record.keys
        if name == years.name or restates_year(record.keys[name], years.to_numpy())
    ]
    return {
        "year": years.name,
        "ids": ids,
        "charts": charts,
        "rate": rate,
        "axes": ("Year", AGE_AXIS),
        "unit": RATE_AXIS,
    }


def totals_overview(
    record: Record, populations: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[View]]:
    """Tables and charts of the summary's TFR and mean age, which `populations` gains too."""
    summary, years = record.tables["summary"], years_of(record.keys)
    tables, overview = {}, []
    usable = populations["status"].isin(["ok", "warning"]).to_numpy()
    for place, name, title in ((2, "tfr", "Total fertility"), (5, "mean_age", "Mean age at birth")):
        rows = summary[summary["parameter"] == name].reset_index(drop=True)
        populations.insert(place, name, rows["mean"])
        for end in ("upper", "lower") if name == "tfr" else ():
            populations.insert(place + 1, end, rows[end])
        if usable.sum() > 1 and years is not None:
            tables[name] = spread_by_year(rows["mean"][usable], years[usable])
            overview.append(over_time(f"{title} over time", name, AXIS_LABELS[name], tables[name]))
        elif usable.sum() > 1:
            ordered = rows[usable].sort_values("mean").assign(rank=np.arange(usable.sum()) + 1)
            tables[name] = ordered.iloc[:: -(-len(ordered) // 200)][
                ["population", "rank", "mean", "lower", "upper"]
            ]
            layers = (interval(record, mark="bars"), mark("dots", "Estimate", "mean"))
            overview.append(
                chart(
                    f"{title} by population",
                    name,
                    "rank",
                    ("Populations, lowest first", AXIS_LABELS[name]),
                    *layers,
                )
            )
    return tables, overview
