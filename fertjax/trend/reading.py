"""Any table of TFRs or schedules to dated figures, each with its population and its source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.labels import as_text, describe
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.keys import number_populations
from fertjax.reading.layouts.series import tidy_figures
from fertjax.reading.options import Reading, Source, as_list
from fertjax.reading.populations import WIDTH, Populations
from fertjax.reading.sources import read_table
from fertjax.trend.prior import UNKNOWN, kind_of

SOURCE_COLUMNS = ("source", "datasource", "method", "survey", "fuente", "quelle", "méthode")
MOST_FIGURES, MOST_YEARS = 1024, 320


class Sourced(NamedTuple):
    found: Populations
    """Its rows have `source`, an index into `sources`; `date`; `tfr`; and `standard_error`."""
    sources: pd.DataFrame
    """`population`, `kind` and `trusted`, in the order of the populations."""
    names: pd.DataFrame
    """The user's own columns for each source."""


def _of_tabulations(data: Source | Sequence[pd.DataFrame]) -> Source:
    """A survey's window has no year among its keys, but its totals have a date."""
    if isinstance(data, list | tuple):
        if not (
            data and all(isinstance(own, pd.DataFrame) and "totals" in own.attrs for own in data)
        ):
            raise InputError(
                "A list must hold tables from tabulate_births. Join any others into one."
            )
        parts = [pd.DataFrame(own.attrs["totals"]) if "year" not in own else own for own in data]
        return pd.concat(
            [own if "survey" in own else own.assign(survey=n + 1) for n, own in enumerate(parts)]
        )
    if isinstance(data, pd.DataFrame) and "totals" in data.attrs and "age" in data:
        totals = pd.DataFrame(data.attrs["totals"])
        keys = list(data.columns[: list(data).index("age")])
        is_unchanged = set(data.columns[-1:]) == {"effective_exposure"} and set(keys) <= set(totals)
        if "date" in totals and is_unchanged:
            totals = totals.merge(data[keys].drop_duplicates()) if keys else totals
            return totals[[*keys, "date", "tfr", "tfr_se"]]
    return data  # type: ignore[return-value]


def _trusted(names: pd.DataFrame, wanted: list[str], table: str) -> np.ndarray:
    texts = names.map(lambda value: as_text(value).casefold())
    texts["all"] = [describe(texts, row) for row in range(len(texts))]
    is_trusted = np.zeros(len(names), bool)
    for name in wanted:
        if not (matches := (texts == as_text(name).strip().casefold()).any(axis=1)).any():
            known = headers.listed(pd.unique(names.map(as_text).to_numpy().ravel("F")))
            raise InputError(
                f"trusted names {name!r}, and {table} has no such source: it has {known}."
            )
        is_trusted |= matches.to_numpy()
    return is_trusted


def _dates(rows: pd.DataFrame) -> pd.Series:
    """Whole years are calendar years, and periods stand at their middle."""
    width = rows.get(WIDTH, 1)
    return rows["year"] + width / 2 * ((rows["year"] % 1 == 0).all() | (width > 1))


def _note_problems(found: Populations) -> Populations:
    date, tfr, error = (found.rows[name].to_numpy() for name in ("date", "tfr", "standard_error"))
    found = found.flagged(
        tfr <= 0,
        lambda row: f"A TFR of {date[row] // 1:.0f} is {tfr[row]:g}: correct it or leave it blank.",
    )
    found = found.flagged(
        error < 0, lambda row: f"A standard error of {date[row] // 1:.0f} is negative."
    )
    dates = found.rows.groupby("population")["date"]
    is_large = (dates.transform("size") > MOST_FIGURES) | (
        dates.transform("max") - date >= MOST_YEARS - 2
    )
    found = found.flagged(
        is_large.to_numpy(),
        lambda _: (
            f"A trend takes up to {MOST_FIGURES:,} figures over {MOST_YEARS - 2} years: keep some "
            "with where."
        ),
    )
    empty = np.flatnonzero(found.sums() == 0).tolist()
    return found.with_problems(dict.fromkeys(empty, "No values."))


def read(
    data: Source | Sequence[pd.DataFrame], reading: Reading, trusted: Sequence[str] | str | None
) -> Sourced:
    table = read_table(_of_tabulations(data), reading)
    usual = [name for name in table.frame if headers.plain(name) in SOURCE_COLUMNS]
    columns = [table.column(name) for name in as_list(reading.source)] or [
        n for n in usual if n not in as_list(reading.by)
    ]
    if axes.year_column(table) in columns:
        raise InputError("source names what made a figure, such as a survey, and not its year.")
    series = tidy_figures(replace(table, options=reading.changed(source=columns)))
    columns = [name for name in columns if name in series.keys]
    owner, keys = number_populations(series.keys.drop(columns=columns), is_text=False)
    # A row of totals or of units has a label and no figure, and is no source.
    is_source = (series.sums() > 0) | ~np.isin(owner, owner[series.owner])
    order = np.flatnonzero(is_source)[np.argsort(owner[is_source], kind="stable")]
    number = np.zeros(len(owner), int)
    number[order] = np.arange(len(order))
    names = series.keys[columns].iloc[order].reset_index(drop=True)
    rows = series.rows.assign(
        population=owner[series.owner],
        source=number[series.owner],
        date=_dates(series.rows),
    )
    rows = rows.reindex(columns=["population", "source", "date", "tfr", "standard_error"])
    notes = [
        f"{len(keys):,} population{'s' * (len(keys) != 1)}, {len(rows):,} figures",
        *series.notes[1:],
    ]
    notes.append(f"sources in {', '.join(columns)}" if columns else "no sources named")
    found = Populations(keys, rows.sort_values(list(rows), ignore_index=True), series.source, notes)
    problems, doubts = (
        {int(owner[index]): text for index, text in reversed(list(messages.items()))}
        for messages in (series.problems, series.doubts)
    )
    found = found.with_doubts(doubts).with_problems(problems)
    found = _note_problems(found)
    kinds = [kind_of(describe(names, row)) for row in range(len(names))]
    if any(headers.plain(name) == "survey" for name in columns) or "totals" in getattr(
        data, "attrs", ()
    ):
        kinds = [kind_of("survey") if kind == UNKNOWN else kind for kind in kinds]
    is_trusted = _trusted(names, as_list(trusted), series.source)
    return Sourced(
        found,
        pd.DataFrame({"population": owner[order], "kind": kinds, "trusted": is_trusted}),
        names,
    )
