"""What the report shows of forecasts and back-tests."""

import pandas as pd

from fertjax.forecast.scenarios import views as scenarios
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS
from fertjax.results.views import (
    Contents,
    Timeline,
    band,
    chart,
    interval,
    mark,
    population_table,
    years_across,
)

DRAWN = ("population", "year", "tfr", "median", "lower", "upper", "lower_50", "upper_50")


def forecast_contents(record: Record) -> Contents:
    observed, populations = record.tables["observed"], population_table(record, "model")
    if "forecast" not in record.tables:
        return Contents("Forecasts of total fertility", {"populations": populations}, [], [])
    ahead = scenarios.beside(record, "forecast").merge(record.tables["_inner_bands"])
    last = observed.groupby("population").tail(1)
    final = ahead.groupby("population").tail(1)[["population", "year", "median", "lower", "upper"]]
    ends = (
        last[["population", "tfr"]]
        .rename(columns={"tfr": "last_tfr"})
        .merge(final.rename(columns={"year": "forecast_year"}))
    )
    start = last.assign(**dict.fromkeys(ahead.columns[2:], last["tfr"]))
    series = pd.concat([observed, start.drop(columns="tfr"), ahead]).sort_values(
        ["population", "year"], kind="stable"
    )
    both = pd.concat([observed, ahead.rename(columns={"median": "tfr"})])
    both = both[both["population"].isin(final["population"])]
    tables = {
        "populations": populations.merge(ends, "left"),
        "series": series[[*DRAWN, *scenarios.headings(record).values()]],
        "forecast": scenarios.beside(record, "forecast").drop(columns="mode"),
    }
    points = both.assign(mean=both["tfr"]).reset_index(drop=True)
    time = Timeline(points["year"].to_numpy(float), record.keys.iloc[points["population"]])
    tables["all"], in_one = years_across(
        "Total fertility, observed and forecast", "all", AXIS_LABELS["tfr"], time, points
    )
    fan = chart(
        "Forecast",
        "series",
        "year",
        ("Year", AXIS_LABELS["tfr"]),
        interval(record, "band"),
        band("50% band", "lower_50", "upper_50"),
        mark("line", "Median", "median"),
        *scenarios.lines(record),
        mark("dots", "Observed", "tfr"),
    )
    overview = [in_one | {"rule": int(last["year"].max())}] if len(final) > 1 else []
    return Contents(
        scenarios.titled(record, "Forecasts of total fertility"),
        tables,
        overview,
        [fan, {"title": "By year", "table": "forecast"}],
        note="\n".join(scenarios.notes(record)),
    )


def backtest_contents(record: Record) -> Contents:
    rows = record.tables["forecasts"].sort_values(["population", "origin", "year"])
    status = record.tables["status"]
    worst = status.sort_values("status", key=lambda s: s == "ok", kind="stable").drop_duplicates(
        "population"
    )
    errors = (rows["median"] - rows["tfr"]).abs().groupby(rows["population"]).mean().rename("mae")
    populations = (
        worst[["population", "status", "model", "message"]]
        .join(errors, "population")
        .sort_values("population")
    )
    tables = {
        "populations": populations,
        "overall": record.tables["overall"],
        "scores": record.tables["backtest"].assign(
            panel=lambda t: "Error from " + t["origin"].astype(str)
        ),
        "forecasts": rows.assign(panel="Forecast from " + rows["origin"].astype(str)),
    }
    layers = (mark("line", "Forecast", "mae"), mark("dots", "Last value frozen", "frozen_mae"))
    by_horizon = chart(
        "",
        "scores",
        "horizon",
        ("Years ahead", "Mean absolute error (births per woman)"),
        *layers,
        zero=True,
    )
    fan = chart(
        "",
        "forecasts",
        "year",
        ("Year", AXIS_LABELS["tfr"]),
        interval(record, "band"),
        mark("line", "Median", "median"),
        mark("dots", "Observed", "tfr"),
    )
    return Contents(
        "Back-test of forecasts",
        tables,
        [by_horizon, {"title": "Over all horizons", "table": "overall"}],
        [fan],
    )
