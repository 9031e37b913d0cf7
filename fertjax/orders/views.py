"""What the report shows of birth orders."""

from collections.abc import Iterator

import pandas as pd

from fertjax.orders.measures import ALL
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS, WORDS
from fertjax.results.views import (
    MOST_LINES,
    Contents,
    View,
    across_populations,
    answers,
    by_age,
    chart,
    interval,
    labels,
    mark,
    population_table,
    through_time,
    timeline,
)

ADJUSTED = "tempo_adjusted_tfr"
HEADLINES = {
    "tfr": ("Total fertility", AXIS_LABELS["tfr"]),
    ADJUSTED: ("Total fertility, had births not moved in age", "Adjusted TFR (births per woman)"),
    "childlessness": ("Childlessness at the year's rates", "Share of women"),
}
NOTE = (
    "Where the adjusted TFR stays and the TFR falls, births are being postponed. Where both fall, "
    "women have fewer. The adjustment assumes that each order's births move alike at all ages, and "
    "it does not say that postponed births will take place."
)


def _through_time(record: Record) -> tuple[pd.DataFrame, View]:
    """The page draws a chart of each `parameter` of this table, over a place's years."""
    summary = record.tables["summary"][
        ["population", "order", "parameter", "mean", "lower", "upper"]
    ]
    is_whole, name = summary["order"] == ALL, summary["parameter"]
    rows = {
        "beside": summary[is_whole & name.isin(["tfr", ADJUSTED])].assign(label=name.map(WORDS)),
        "parts": summary[~is_whole & (name == "tfr")],
        "adjusted_parts": summary[~is_whole & (name == ADJUSTED)],
        "ages": summary[~is_whole & (name == "mean_age")],
        "progression": summary[name == "progression"],
        "tfr": summary[is_whole & (name == "tfr")],
    }
    titles = {
        "beside": ("The TFR beside the adjusted one", AXIS_LABELS["tfr"]),
        "parts": ("Each order's part of the TFR", AXIS_LABELS["tfr"]),
        "adjusted_parts": ("Each order's part of the adjusted TFR", AXIS_LABELS["tfr"]),
        "ages": ("Each order's mean age", AXIS_LABELS["mean_age"]),
        "progression": ("Progression to each order", "Share of those with one child fewer"),
    }
    layers = interval(record), mark("line", "Estimate", "mean")
    charts = {
        name: chart(title, "summary", "year", ("Year", axis), *layers, series="label")
        for name, (title, axis) in titles.items()
        if len(rows[name])
    }
    table = pd.concat(part.assign(parameter=name) for name, part in rows.items())
    table["label"] = table["label"].fillna("Order " + table.pop("order"))
    return table, through_time(record, "estimate") | {"charts": charts}


def _cohorts(record: Record) -> Iterator[tuple[str, pd.DataFrame, View]]:
    if (cohorts := record.tables.get("cohorts")) is None:
        return
    cohorts = cohorts[cohorts["order"] == ALL]
    names = labels(cohorts.iloc[:, : list(cohorts).index("cohort")])
    for name, axis in (
        ("completed_fertility", "Births per woman"),
        ("childlessness", "Share of women"),
    ):
        rows = cohorts.assign(label=names)[cohorts["parameter"] == name]
        if names.nunique() <= MOST_LINES and rows["cohort"].nunique() > 1:
            layers, title = (
                (interval(record), mark("line", "Estimate", "mean")),
                name.replace("_", " "),
            )
            view = chart(
                f"The cohorts' {title}",
                f"cohort_{name}",
                "cohort",
                ("Women's year of birth", axis),
                *layers,
                series="label",
            )
            yield view["table"], rows[["label", "cohort", "mean", "lower", "upper"]], view


def orders_contents(record: Record) -> Contents:
    summary, rates, time = record.tables["summary"], record.tables["rates"], timeline(record.keys)
    populations, whole = (
        population_table(record, "ess", "r_hat").copy(),
        summary[summary["order"] == ALL],
    )
    known = set(whole.dropna(subset="mean")["parameter"])
    figures = list(answers(record, ADJUSTED if ADJUSTED in known else "tfr", order=ALL))
    for place, name in enumerate(filter(known.__contains__, HEADLINES), 1):
        rows = whole[whole["parameter"] == name].reset_index(drop=True)
        populations.insert(place, name, rows["mean"])
        if time is None or time.place.any():  # One place's years are drawn with its details.
            figures += across_populations(
                HEADLINES[name][0], name, HEADLINES[name][1], record, rows
            )
    figures += _cohorts(record)
    over_years, drawn_over_years = _through_time(record)
    rates = rates.assign(age=rates["age"] + 0.5)
    tables = {name: table for name, table, _ in figures} | {
        "populations": populations,
        "summary": over_years,
        "figures": summary[["population", "parameter", "order", "mean", "lower", "upper"]].dropna(),
        "rates": rates.groupby(["population", "age"], as_index=False)["estimate"].sum(),
        "by_order": rates.drop(columns="observed").assign(order="Order " + rates["order"]),
    }
    if time is not None:
        tables["timeline"] = populations[["population"]].assign(year=time.year, place=time.place)
    drawn = by_age(
        "Each order's rates", "by_order", interval(record), mark("line", "Estimate", "estimate")
    )
    return Contents(
        "Fertility by birth order",
        tables,
        [view for *_, view in figures],
        [drawn | {"series": "order"}, {"title": "Posterior", "table": "figures"}],
        note=NOTE if ADJUSTED in known else "",
        rough=("rates", "by_order"),
        through_time=drawn_over_years,
    )
