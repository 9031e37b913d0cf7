"""What the report shows of a forecast by age."""

import numpy as np
import pandas as pd

from fertjax.forecast.scenarios import views as scenarios
from fertjax.forecast.views import forecast_contents
from fertjax.results.keys import named
from fertjax.results.record import Record
from fertjax.results.text import AXIS_LABELS, printable
from fertjax.results.views import Contents, by_age, chart, interval, labels, mark

COHORT_AXES = ("Year of the women's birth", "Children per woman")
BIRTHS_AXES = ("Year", "Births")


def past_and_future(past: pd.DataFrame | None, future: pd.DataFrame) -> pd.DataFrame:
    """The observed `births`, and then the forecast's columns."""
    return future.assign(births=np.nan) if past is None else pd.concat([past, future])


def _of_wholes(title: str, rows: pd.DataFrame) -> pd.DataFrame:
    """With a panel for each whole, in place of the keys that stand before `year`."""
    rows = rows.reset_index(drop=True)
    keys = rows.iloc[:, : list(rows).index("year")]
    names = ": " + labels(keys) if keys.shape[1] else ""
    return rows.drop(columns=keys.columns).assign(panel=title + names)


def _with_whole(record: Record, of_places: Contents) -> Contents:
    whole, title = (
        scenarios.beside(record, "aggregate").drop(columns="mode"),
        "Total fertility of the whole",
    )
    layers = interval(record, "band"), mark("line", "Median", "median"), *scenarios.lines(record)
    left_out = len(record.keys) - len(record.tables["_summed"])
    note = "Each age is weighted by its women in the last observed year."
    note += f" {left_out:,} of the populations are left out." * bool(left_out)
    is_doubted = record.tables["status"]["status"][record.tables["_summed"]["population"]] != "ok"
    note += f" {is_doubted.sum():,} in it are not ok, which carries over." * bool(is_doubted.any())
    overview = [
        chart("", "whole_fan", "year", ("Year", AXIS_LABELS["tfr"]), *layers),
        {"title": f"{title}, by year", "table": "aggregate", "note": note},
    ]
    tables = of_places.tables | {"aggregate": whole, "whole_fan": _of_wholes(title, whole)}
    return of_places._replace(tables=tables, overview=overview + of_places.overview)


def _with_births(record: Record, of_rates: Contents) -> Contents:
    """Those of the wholes come first, and a population's before its rates."""
    saved, tables, overview = record.tables, dict(of_rates.tables), []
    layers = (
        interval(record, "band"),
        mark("line", "Median", "median"),
        *scenarios.lines(record),
        mark("dots", "Observed", "births"),
    )
    if len(record.keys) > 1:
        total = scenarios.beside(record, "total_births")
        whole = past_and_future(saved.get("_past_total_births"), total)
        tables["total_births"] = total.round()
        tables["whole"] = _of_wholes("Births of the whole", whole)
        twice = named(record.keys, saved["_counted_twice"]["population"].to_numpy())
        note = f"These look like totals of others, and so count twice: {twice}." * bool(twice)
        overview = [
            chart("", "whole", "year", BIRTHS_AXES, *layers, zero=True),
            {
                "title": "Births of the whole, by year",
                "table": "total_births",
                "note": printable(note),
            },
        ]
    births = scenarios.beside(record, "births")
    all_births = past_and_future(saved.get("_past_births"), births).drop(columns="mean")
    tables["all_births"] = all_births.sort_values(["population", "year"], kind="stable")
    tables["births"] = births.round()
    detail = [
        chart("Births", "all_births", "year", BIRTHS_AXES, *layers, zero=True),
        {"title": "Births by year", "table": "births"},
    ]
    if "decomposition" in saved:
        tables["decomposition"] = saved["decomposition"].round()
        title = "Why the mean births differ from the last observed ones"
        detail.append({"title": title, "table": "decomposition"})
    return of_rates._replace(
        tables=tables, overview=overview + of_rates.overview, detail=detail + of_rates.detail
    )


def chosen_years(record: Record) -> pd.DataFrame:
    """The rates half-way to the horizon and at it, beside the last observed ones."""
    rates = record.tables["rates"]
    ahead = rates["year"] - rates.groupby("population")["year"].transform("min") + 1
    horizon = ahead.groupby(rates["population"]).transform("max")
    chosen = rates[(ahead == (horizon + 1) // 2) | (ahead == horizon)]
    chosen = chosen.merge(record.tables["_last_rates"])
    return chosen.assign(age=chosen["age"] + chosen["age_width"] / 2)


def schedule_forecast_contents(record: Record) -> Contents:
    title = scenarios.titled(record, "Forecasts of fertility by age")
    of_tfr = forecast_contents(record)._replace(title=title)
    if "rates" not in record.tables:
        return of_tfr
    rates = chosen_years(record)
    rates["panel"] = "Rates in " + rates.pop("year").map(str)
    layers = (interval(record, "band"), mark("line", "Median", "median"))
    last = mark("steps", "Last observed", "observed", width="age_width")
    fan, by_year = of_tfr.detail
    tables, detail = (
        of_tfr.tables | {"rates": rates},
        [fan, by_age("", "rates", *layers, last), by_year],
    )
    if "cohorts" in record.tables:  # A scenario has none.
        tables["cohorts"], so_far = record.tables["cohorts"], mark("dots", "So far", "observed")
        about = "Completed fertility of cohorts", "cohorts", "cohort", COHORT_AXES
        detail.insert(1, chart(*about, *layers, so_far, zero=True))
    of_rates = of_tfr._replace(tables=tables, detail=detail)
    if "aggregate" in record.tables and len(record.keys) > 1:
        of_rates = _with_whole(record, of_rates)
    contents = _with_births(record, of_rates) if "births" in record.tables else of_rates
    if not scenarios.headings(record):
        return contents
    # The wholes' charts stand side by side, above tables that need the page's width.
    views = sorted(
        contents.overview, key=lambda view: 2 if "rule" in view else "layers" not in view
    )
    return contents._replace(overview=[view | {"wide": True} for view in views])
