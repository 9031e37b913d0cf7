"""Public readers."""

import os
from collections.abc import Sequence
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd

from fertjax.declarations import takes
from fertjax.errors import InputError
from fertjax.options import ReadingOptions
from fertjax.reading.layouts.mothers import is_list_of_ages, tidy_list_of_ages
from fertjax.reading.layouts.schedules import tidy_schedules, with_exposure
from fertjax.reading.layouts.series import tidy_series
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Populations
from fertjax.reading.sources import read_table
from fertjax.surveys import birth_histories

Data: TypeAlias = Source | Sequence[float] | pd.Series | np.ndarray
"""As `Source`, or a list of mothers' ages."""


def find_schedules(
    data: Data, reading: Reading, exposure: Source | float | None = None
) -> Populations:
    """Schedules from any kind of data. `exposure` matters here only if it is a second table."""
    if isinstance(data, list | tuple | pd.Series | np.ndarray):
        if np.ndim(data) != 1:
            raise InputError("A list of mothers' ages must be flat; give tables as a DataFrame.")
        data = pd.DataFrame({"age": np.asarray(data)})
    table = read_table(data, reading)
    if isinstance(exposure, str | os.PathLike | pd.DataFrame):
        second = read_table(exposure, Reading(decimal=reading.decimal, encoding=reading.encoding))
        return with_exposure(tidy_schedules(table, "births"), tidy_schedules(second, "exposure"))
    if birth_histories.is_birth_history(table):
        return birth_histories.effective_counts(birth_histories.tabulate(table).schedules)
    return tidy_list_of_ages(table) if is_list_of_ages(table) else tidy_schedules(table)


def _tidy(found: Populations) -> pd.DataFrame:
    found.raise_first_problem()
    table = found.tidy()
    table.attrs["account"] = found.account
    return table


@takes
def read_schedules(
    path: Source, *, exposure: Source | None = None, **reading: Unpack[ReadingOptions]
) -> pd.DataFrame:
    """Key columns, age, age_width, then rate (per woman) or births and exposure.

    `attrs["account"]` says how the file was read. See docs/input.md for the options.
    """
    return _tidy(find_schedules(path, Reading.of(reading), exposure))


@takes
def read_series(path: Source, **reading: Unpack[ReadingOptions]) -> pd.DataFrame:
    """Key columns, year, tfr. A table of schedules is summed to its TFR."""
    return _tidy(tidy_series(read_table(path, Reading.of(reading))))
