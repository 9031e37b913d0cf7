"""What the report shows of a user's model."""

from collections.abc import Iterator

import pandas as pd

from fertjax.engine.model import Axis, Labels, Outputs, element_names
from fertjax.models.assessment import PREDICTIONS
from fertjax.results.record import Record
from fertjax.results.text import printable
from fertjax.results.views import (
    Contents,
    View,
    across_populations,
    answers,
    chart,
    interval,
    mark,
    population_table,
)

SHOWN = ["population", "parameter", "mean", "median", "sd", "lower", "upper", "ess", "r_hat"]
MOST_HEADLINES = 4


def outputs_of(record: Record) -> Outputs:
    return tuple((name, tuple(shape)) for name, shape in record.options["outputs"])


def labels_of(record: Record) -> Labels:
    saved = record.options.get("labels", {})
    return {name: [axis and Axis(*axis) for axis in axes] for name, axes in saved.items()}


def headlines(record: Record, most: int = MOST_HEADLINES) -> list[str]:
    """The first parameters, with single numbers before the elements of arrays."""
    outputs = tuple(sorted(outputs_of(record), key=lambda output: bool(output[1])))
    return element_names(outputs, labels_of(record))[:most]


def by_population(record: Record, parameter: str) -> pd.DataFrame:
    """One parameter's summary, with a row for every population."""
    summary = record.tables["summary"]
    rows = summary[summary["parameter"] == parameter].set_index("population")
    return rows.reindex(range(len(record.keys))).reset_index(drop=True)


def _predictions(record: Record) -> Iterator[tuple[str, pd.DataFrame, View]]:
    """A chart for each observed site."""
    table, along = record.tables.get(PREDICTIONS), record.options.get("_axis")
    for place, (site, rows) in enumerate(
        () if table is None else table.groupby("site", sort=False)
    ):
        name, shown = f"predictions{place}", printable(site)
        band = interval(record, "interval of new data")
        layers = band, mark("line", "Predicted", "mean"), mark("dots", "Observed", "observed")
        axes = printable(along or "Rows, from the lowest prediction"), shown
        view = chart(f"{shown}: the data and the model", name, "position", axes, *layers)
        note = "" if along else "Many rows, or rows of 0 and 1, are shown as the means of groups."
        yield (
            name,
            rows.drop(columns="site").sort_values(["population", "position"]),
            view | {"note": note},
        )


def model_contents(record: Record) -> Contents:
    populations, names = population_table(record, "ess", "r_hat").copy(), headlines(record)
    figures, words = list(answers(record, names[0])), {}
    for place, name in enumerate(names):
        # A parameter can be called anything, so its column has a name of ours.
        column, rows, shown = f"parameter{place}", by_population(record, name), printable(name)
        populations.insert(place + 1, column, rows["mean"])
        words[column] = shown
        figures += across_populations(shown, column, shown, record, rows)
    if "loo" in record.tables:
        populations = populations.merge(record.tables["loo"][["population", "elpd"]], "left")
    fits = list(_predictions(record))
    summary = record.tables["summary"][SHOWN].rename(columns={"parameter": "site"})
    return Contents(
        f"The model {record.options['model']}",
        {"populations": populations, "summary": summary}
        | {n: table for n, table, _ in figures + fits},
        [view for *_, view in figures],
        [*(view for *_, view in fits), {"title": "Posterior", "table": "summary"}],
        words=words | {"site": "Parameter", "elpd": "ELPD (LOO)"},
    )
