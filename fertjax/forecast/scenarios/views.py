"""Scenarios beside the forecast, for the terminal, the plots and the report."""

import pandas as pd

from fertjax.forecast.scenarios.tables import of_scenarios
from fertjax.results.record import Record
from fertjax.results.text import printable
from fertjax.results.views import View, mark

ASSUMPTIONS = "Scenarios are assumptions, and not forecasts."


def headings(record: Record) -> dict[str, str]:
    """By the name of each scenario that stands beside the forecast."""
    names = [] if "scenario" in record.options else record.options.get("scenarios", [])
    return {name: printable(f"If {name}") for name in names}


def beside(record: Record, table: str, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """A table, or some of its rows, with a column of medians for each scenario."""
    rows = record.tables[table] if rows is None else rows
    if (every := record.tables.get(of_scenarios(table))) is None:
        return rows
    index = list(every.columns[: list(every).index("year") + 1])
    for name, heading in headings(record).items():
        medians = every.loc[every["scenario"] == name, [*index, "median"]]
        rows = rows.merge(medians.rename(columns={"median": heading}), "left", index)
    return rows


def lines(record: Record) -> list[View]:
    """A chart's layers for the columns of `beside`."""
    numbered = enumerate(headings(record).values(), 1)
    return [mark("dashes", heading, heading, colour=number) for number, heading in numbered]


def notes(record: Record) -> list[str]:
    """That they are assumptions, and where each lies in the forecast."""
    if (about := record.tables.get("_assumptions")) is None:
        return []
    return [ASSUMPTIONS, *(printable(f"{x.scenario}: {x.headline}") for x in about.itertuples())]


def titled(record: Record, title: str) -> str:
    name = record.options.get("scenario")
    return title if name is None else f"{title}, assuming the scenario {name!r}"
