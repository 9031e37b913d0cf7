"""What the report shows of a user's model."""

import pandas as pd

from fertjax.engine.model import Axis, Labels, Outputs, element_names
from fertjax.results.record import Record
from fertjax.results.text import printable
from fertjax.results.views import Contents, across_populations, answers, population_table

SHOWN = ["population", "parameter", "mean", "median", "sd", "lower", "upper", "ess", "r_hat"]
MOST_HEADLINES = 4


def outputs_of(record: Record) -> Outputs:
    return tuple((name, tuple(shape)) for name, shape in record.options["outputs"])


def labels_of(record: Record) -> Labels:
    saved = record.options.get("labels", {})
    return {name: [axis and Axis(*axis) for axis in axes] for name, axes in saved.items()}


def headlines(record: Record, most: int = MOST_HEADLINES) -> list[str]:
    """The first parameters, with single numbers before the elements of arrays."""
    outputs = tuple(sorted(outputs_of(record), key=lambda own: bool(own[1])))
    return element_names(outputs, labels_of(record))[:most]


def by_population(record: Record, parameter: str) -> pd.DataFrame:
    """One parameter's summary, with a row for every population."""
    summary = record.tables["summary"]
    rows = summary[summary["parameter"] == parameter].set_index("population")
    return rows.reindex(range(len(record.keys))).reset_index(drop=True)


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
    summary = record.tables["summary"][SHOWN].rename(columns={"parameter": "site"})
    return Contents(
        f"The model {record.options['model']}",
        {"populations": populations, "summary": summary} | {n: table for n, table, _ in figures},
        [view for *_, view in figures],
        [{"title": "Posterior", "table": "summary"}],
        words=words | {"site": "Parameter", "elpd": "ELPD (LOO)"},
    )
