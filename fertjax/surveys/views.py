"""What the report shows of tabulated birth histories."""

from fertjax.results.record import Record
from fertjax.results.views import Contents, band, by_age, mark, population_table


def tabulate_contents(record: Record) -> Contents:
    rates = record.tables["schedules"]
    shown = rates.assign(
        age=rates["age"] + rates["age_width"] / 2,
        lower=(rates["rate"] - 2 * rates["se"]).clip(0),
        upper=rates["rate"] + 2 * rates["se"],
    )
    layers = (
        band("Two standard errors, or about 95%", "lower", "upper", mark="bars"),
        mark("dots", "Rate", "rate"),
    )
    tables = {
        "populations": population_table(record).merge(record.tables["totals"]),
        "shown": shown,
        "rates": rates,
    }
    drawn = by_age("Rates", "shown", *layers)
    return Contents(
        "Rates from birth histories", tables, [], [drawn, {"title": "By age", "table": "rates"}]
    )
