"""What the report shows of tabulated birth histories."""

from fertjax.results.record import Record
from fertjax.results.text import AGE_AXIS, RATE_AXIS
from fertjax.results.views import Contents, band, chart, mark, population_table


def tabulate_contents(record: Record) -> Contents:
    rates = record.tables["schedules"]
    shown = rates.assign(
        age=rates["age"] + rates["age_width"] / 2,
        lower=(rates["rate"] - 2 * rates["se"]).clip(0),
        upper=rates["rate"] + 2 * rates["se"],
    )
    layers = (
        band("Two standard errors", "lower", "upper", mark="bars"),
        mark("dots", "Rate", "rate"),
    )
    tables = {
        "populations": population_table(record).merge(record.tables["totals"]),
        "shown": shown,
        "rates": rates,
    }
    drawn = chart("Rates", "shown", "age", (AGE_AXIS, RATE_AXIS), *layers, zero=True)
    return Contents(
        "Rates from birth histories", tables, [], [drawn, {"title": "By age", "table": "rates"}]
    )
