"""Any table of TFRs or schedules to dated figures, each with its population and its source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.gate.admission import admit
from fertjax.reading.gate.changes import FIGURE_FACTOR, jumps_in_tfr
from fertjax.reading.labels import as_text, describe
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.keys import number_populations
from fertjax.reading.layouts.series import tidy_figures
from fertjax.reading.options import Reading, Source, as_list
from fertjax.reading.populations import WIDTH, Holds, Populations
from fertjax.reading.table import Table
from fertjax.trend.prior import UNKNOWN, kind_of
from fertjax.wording import option_name

SOURCE_COLUMNS = (
    "source", "datasource", "method", "survey", "surveytype", "fuente", "quelle", "méthode",
)  # fmt: skip
THREE_YEAR_KINDS, SURVEY_LAG = [kind_of(name) for name in ("DHS", "MICS", "MIS")], 1.5
"""These surveys report the three years before their interviews."""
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
            data and all(isinstance(part, pd.DataFrame) and "totals" in part.attrs for part in data)
        ):
            raise InputError(
                "A list must hold tables from tabulate_births. Join any others into one."
            )
        parts = [
            pd.DataFrame(part.attrs["totals"]) if "year" not in part else part for part in data
        ]
        return pd.concat(
            [
                part if "survey" in part else part.assign(survey=n + 1)
                for n, part in enumerate(parts)
            ]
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


def _dates(rows: pd.DataFrame, population: np.ndarray) -> pd.Series:
    """Whole years are calendar years, unless the population has decimal dates too. Periods stand at
    their middle.
    """
    width, has_decimals = rows.get(WIDTH, 1), np.bincount(population, rows["year"] % 1) > 0
    return rows["year"] + width / 2 * (~has_decimals[population] | (width > 1))


def _before_the_surveys(found: Populations, kinds: list[str]) -> Populations:
    """For figures whose only date is the year of their survey."""
    looks_back = np.isin(kinds, THREE_YEAR_KINDS)[found.rows["source"]]
    if not looks_back.any():
        return found
    found = found.with_columns(date=found.rows["date"] - SURVEY_LAG * looks_back)
    note = "a survey's figures stand at the middle of the three years before it"
    remarks = found.first_of(looks_back, lambda _: f"{note.capitalize()}.")
    return found.with_notes(note).with_remarks(remarks)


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
            f"with {option_name('where')}."
        ),
    )
    empty = np.flatnonzero(found.sums() == 0).tolist()
    return found.with_problems(dict.fromkeys(empty, "No values."))


def _source_columns(table: Table) -> list[str]:
    if named := as_list(table.options.source):
        return [table.column(name) for name in named]
    free = [name for name in table.frame if name not in as_list(table.options.by)]
    usual = [name for name in free if headers.plain(name) in SOURCE_COLUMNS]
    return usual or [name for name in free if headers.names_a_source(name)][:1]


def _figures_by_source(table: Table) -> Populations:
    columns = _source_columns(table)
    if axes.year_column(table) in columns:
        raise InputError("source names what made a figure, such as a survey, and not its year.")
    series = tidy_figures(table.with_options(source=columns))
    sources = {name: "source" for name in columns if name in series.keys}
    return replace(series, roles={**series.roles, **sources})


def _kinds(names: pd.DataFrame, are_surveys: bool) -> list[str]:
    kinds = [kind_of(describe(names, row)) for row in range(len(names))]
    are_surveys |= any(headers.plain(name).startswith("survey") for name in names)
    return [kind_of("survey") if are_surveys and kind == UNKNOWN else kind for kind in kinds]


def _by_population(series: Populations, owner: np.ndarray, found: Populations) -> Populations:
    """With the first of its sources' messages of each kind."""
    problems, doubts, remarks = (
        {int(owner[index]): text for index, text in reversed(list(messages.items()))}
        for messages in (series.problems, series.doubts, series.remarks)
    )
    return found.with_doubts(doubts).with_remarks(remarks).with_problems(problems)


def read(
    data: Source | Sequence[pd.DataFrame], reading: Reading, trusted: Sequence[str] | str | None
) -> Sourced:
    series = admit(_of_tabulations(data), reading, _figures_by_source)
    columns = [name for name in series.roles if series.roles[name] == "source"]
    wanted = [name.casefold() for name in as_list(reading.source)]
    columns.sort(key=lambda name: wanted.index(name.casefold()) if name.casefold() in wanted else 0)
    owner, keys = number_populations(series.keys.drop(columns=columns), is_text=False)
    # A row of totals or of units has a label and no figure, and is no source.
    is_source = (series.sums() > 0) | ~np.isin(owner, owner[series.owner])
    order = np.flatnonzero(is_source)[np.argsort(owner[is_source], kind="stable")]
    number = np.zeros(len(owner), int)
    number[order] = np.arange(len(order))
    names = series.keys[columns].iloc[order].reset_index(drop=True)
    population = owner[series.owner]
    rows = series.rows.assign(
        population=population, source=number[series.owner], date=_dates(series.rows, population)
    )
    rows = rows.reindex(columns=["population", "source", "date", "tfr", "standard_error"])
    notes = [
        f"{len(keys):,} population{'s' * (len(keys) != 1)}, {len(rows):,} figures",
        *series.notes[1:],
        f"sources in {', '.join(columns)}" if columns else "no sources named",
    ]
    rows = rows.sort_values(list(rows), ignore_index=True)
    found = Populations(keys, rows, series.source, notes, Holds.FIGURES, context=series.context)
    found = _by_population(series, owner, found)
    kinds = _kinds(names, are_surveys="totals" in getattr(data, "attrs", ()))
    if any(headers.is_of_the_source(n) for n, role in series.roles.items() if role == "year"):
        found = _before_the_surveys(found, kinds)
    found = _note_problems(found)
    if not series.is_summed:
        dates = found.rows["date"].to_numpy()
        found = found.with_warning(jumps_in_tfr(found, dates, FIGURE_FACTOR))
    is_trusted = _trusted(names, as_list(trusted), series.source)
    sources = pd.DataFrame({"population": owner[order], "kind": kinds, "trusted": is_trusted})
    return Sourced(found, sources, names)
