"""What the report shows of a forecast by age."""

import pandas as pd

from fertjax.forecast.views import forecast_contents
from fertjax.results.record import Record
from fertjax.results.views import Contents, by_age, chart, interval, mark

COHORT_AXES = ("Year of the women's birth", "Children per woman")


def chosen_years(record: Record) -> pd.DataFrame:
    """The rates half-way to the horizon and at it, beside the last observed ones."""
    rates, horizon = record.tables["rates"], record.options["horizon"]
    ahead = rates["year"] - rates.groupby("population")["year"].transform("min") + 1
    chosen = rates[ahead.isin([(horizon + 1) // 2, horizon])].merge(record.tables["_last_rates"])
    return chosen.assign(age=chosen["age"] + chosen["age_width"] / 2)


def schedule_forecast_contents(record: Record) -> Contents:
    of_tfr = forecast_contents(record)._replace(title="Forecasts of fertility by age")
    if "rates" not in record.tables:
        return of_tfr
    rates = chosen_years(record)
    rates["panel"] = "Rates in " + rates.pop("year").map(str)
    layers = (interval(record, "band"), mark("line", "Median", "median"))
    last = mark("steps", "Last observed", "observed", width="age_width")
    fan, by_year = of_tfr.detail
    return of_tfr._replace(
        tables=of_tfr.tables | {"rates": rates, "cohorts": record.tables["cohorts"]},
        detail=[
            fan,
            chart(
                "Completed fertility of cohorts",
                "cohorts",
                "cohort",
                COHORT_AXES,
                *layers,
                mark("dots", "So far", "observed"),
                zero=True,
            ),
            by_age("", "rates", *layers, last),
            by_year,
        ],
    )
