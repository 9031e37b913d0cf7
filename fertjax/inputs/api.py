"""Public readers."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd

from fertjax.declarations import takes
from fertjax.errors import InputError, warn_of_data
from fertjax.inputs.covariates import read_with_covariates
from fertjax.options import ReadingOptions
from fertjax.reading.findings import Kind, is_of
from fertjax.reading.gate.admission import admit
from fertjax.reading.gate.values import flag_impossible_values
from fertjax.reading.labels import lost_labels
from fertjax.reading.layouts.mothers import is_list_of_ages, tidy_list_of_ages
from fertjax.reading.layouts.schedules import tidy_schedules
from fertjax.reading.layouts.series import by_calendar_year, tidy_series
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import WIDTH, Populations
from fertjax.reading.second_look import Read
from fertjax.reading.sources import read_table
from fertjax.reading.table import Table
from fertjax.surveys import birth_histories
from fertjax.surveys.variables import is_birth_history, needed_columns

Data: TypeAlias = Source | Sequence[float] | pd.Series | np.ndarray
"""As `Source`, or a list of mothers' ages."""

RARE_SHARE = 0.01


def find_schedules(
    data: Data, reading: Reading, exposure: Source | float | None = None
) -> Populations:
    """Schedules from any kind of data. `exposure` is a second table, or a number of women."""
    if isinstance(data, list | tuple | pd.Series | np.ndarray):
        if np.ndim(data) != 1:
            raise InputError("A list of mothers' ages must be flat; give tables as a DataFrame.")
        data = pd.DataFrame({"age": np.asarray(data)})
    read: Read = partial(schedules_of, exposure=exposure)
    read = partial(read_with_covariates, read=read) if reading.covariates else read
    return admit(data, reading, read, needed_columns(reading))


def schedules_of(table: Table, exposure: Source | float | None = None) -> Populations:
    options = table.options
    if (options.years is not None or options.births is not None) and not is_birth_history(table):
        raise InputError(
            f"years and births are for a survey's birth histories, and {table.name} has no dates "
            "of interviews and of women's births. To pick a table's years, use where."
        )
    if isinstance(exposure, str | os.PathLike | pd.DataFrame):
        women = read_table(exposure, table.options.for_another_file)
        for_births, theirs = table.options.for_two_files(list(women.frame.columns))
        return tidy_schedules(replace(table, options=for_births), replace(women, options=theirs))
    if is_birth_history(table):
        return birth_histories.effective_counts(table)
    found = tidy_list_of_ages(table) if is_list_of_ages(table) else tidy_schedules(table)
    is_number = isinstance(exposure, Real) and float(exposure) > 0
    return replace(found, stated_women=exposure) if is_number else found


def find_series(data: Source, reading: Reading) -> Populations:
    return admit(data, reading, tidy_series)


def yearly_series(data: Source, reading: Reading) -> Populations:
    return by_calendar_year(find_series(data, reading))


def _leave_out_rare_slips(found: Populations) -> Populations:
    """One mistyped cell in an agency's large file costs its own population, with a warning."""
    slips = {
        index: text for index, text in found.problems.items() if is_of(Kind.NOT_A_NUMBER, text)
    }
    if slips and len(slips) <= RARE_SHARE * len(found.keys):
        found = found.without(
            np.isin(found.owner, list(slips)), "rows of populations with a mistyped cell"
        )
        found = replace(
            found, problems=({i: text for i, text in found.problems.items() if i not in slips})
        )
        found.with_warning({i: f"{text} Its rows were left out." for i, text in slips.items()})
    return found


def _tidy(found: Populations) -> pd.DataFrame:
    places = found.keys.drop(columns=found.year_key, errors="ignore")
    if lost := lost_labels(places, (found.sums() > 0) | (found.problem_texts != "")):
        warn_of_data(f"{found.source}: left out, having no values: {lost}.")
    found = _leave_out_rare_slips(found)
    found.raise_first_problem()
    found = found.with_rows(found.rows.drop(columns=["women", "first_single"], errors="ignore"))
    if found.period_widths and "age" in found.rows:
        found = found.with_columns(**{WIDTH: found.dated_keys[WIDTH].to_numpy()[found.owner]})
    table = found.tidy()
    table.attrs["account"] = found.account
    return table


@takes
def read_schedules(
    path: Source, *, exposure: Source | None = None, **reading: Unpack[ReadingOptions]
) -> pd.DataFrame:
    """Read fertility by age, as every fitting function would.

    What is impossible raises ``InputError``, and what is doubtful gives a ``DataWarning``.

    Parameters
    ----------
    path : DataFrame, path or str
        A table, a file in any format that fertjax reads, or the name of a bundled data set.
    exposure : DataFrame or path, optional
        The women at each age, if the first table has only births.

    Returns
    -------
    DataFrame
        Keys, ``age``, ``age_width``, then ``rate`` per woman, or ``births`` and ``exposure``;
        last, the rate's ``standard_error`` if the table has one.
        ``attrs["account"]`` says how the file was read.

    Examples
    --------
    >>> list(fj.read_schedules("ethiopia2011"))
    ['region', 'age', 'age_width', 'rate']
    """
    found = find_schedules(path, Reading.of(reading), exposure)
    found = flag_impossible_values(found)
    return _tidy(found)


@takes
def read_series(path: Source, **reading: Unpack[ReadingOptions]) -> pd.DataFrame:
    """Read the TFR by year. A table of schedules is summed.

    Parameters
    ----------
    path : DataFrame, path or str
        A table, a file in any format that fertjax reads, or the name of a bundled data set.

    Returns
    -------
    DataFrame
        Keys, ``year``, ``tfr``. Years are whole, unless the table dates its estimates with
        decimals. Periods are named for their first year, and add a last column ``year_width``.

    Examples
    --------
    >>> len(fj.read_series("india"))
    41
    """
    found = find_series(path, Reading.of(reading))
    year = found.rows["year"].to_numpy()
    zeros = found.first_of(
        found.rows["tfr"].to_numpy() == 0,
        lambda row: f"The TFR of {year[row]:g} is 0. If it has no figure, leave it blank.",
    )
    return _tidy(found.with_warning(zeros))
