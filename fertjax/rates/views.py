"""What the report shows of estimated rates."""

from fertjax.results.record import Record
from fertjax.results.views import (
    Contents,
    by_age,
    interval,
    mark,
    population_table,
    through_time,
    totals_overview,
)

SHOWN = ["population", "parameter", "mean", "sd", "lower", "upper", "ess", "r_hat"]


def estimate_contents(record: Record) -> Contents:
    rates, populations = record.tables["rates"], population_table(record, "ess", "r_hat").copy()
    tables, overview = totals_overview(record, populations)
    tables |= {
        "populations": populations,
        "summary": record.tables["summary"][SHOWN],
        "rates": rates.assign(age=rates["age"] + 0.5),
    }
    layers = (
        interval(record),
        mark("line", "Estimate", "estimate"),
        mark("steps", "Observed", "observed"),
    )
    drawn = by_age("Observed and estimated rates", "rates", *layers)
    detail = [drawn, {"title": "Posterior", "table": "summary"}]
    return Contents(
        "Fertility rates by single year of age",
        tables,
        overview,
        detail,
        rough=("rates",),
        through_time=through_time(record, "estimate"),
    )
