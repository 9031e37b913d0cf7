"""Forecast the total fertility rate."""

import os
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables
from fertjax.declarations import takes
from fertjax.errors import InputError, check_whole
from fertjax.forecast import from_trend
from fertjax.forecast.evidence import doubts_about
from fertjax.forecast.forecaster import Forecaster, check_horizon
from fertjax.forecast.options import ForecastOptions
from fertjax.forecast.panel import to_panel
from fertjax.forecast.paths import Horizon
from fertjax.forecast.result import Forecast
from fertjax.forecast.scenarios.conditioning import Scenario
from fertjax.forecast.scenarios.reading import Subjects, Units, identity_of, read_scenarios
from fertjax.forecast.scenarios.tables import with_scenarios
from fertjax.forecast.until import span_of, years_ahead
from fertjax.inputs.api import yearly_series
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Populations
from fertjax.results.driver import Frames, Job, run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record, hash_input
from fertjax.results.runs import read_record
from fertjax.trend.result import TfrEstimate
from fertjax.wording import option_name, option_value, python_or_command

MOST_PATH_ROWS = 60_000_000


def _long_paths(tables: Tables) -> pd.DataFrame:
    none = dict.fromkeys(("population", "year"), np.zeros(0, int)) | {"values": np.zeros((0, 0))}
    columns = tables.get("paths", none)
    rows, count = columns["values"].shape
    long = {
        "population": np.repeat(columns["population"], count),
        "path": np.tile(np.arange(count), rows),
        "year": np.repeat(columns["year"], count),
        "tfr": columns["values"].ravel(),
    }
    return pd.DataFrame(long).sort_values(["population", "path"], kind="stable", ignore_index=True)


def _read(
    data: Source | TfrEstimate, options: ForecastOptions, forecaster: Forecaster
) -> tuple[Populations, from_trend.Recent | None]:
    if isinstance(data, str | os.PathLike) and (Path(data).expanduser() / "run.json").is_file():
        if (record := read_record(data)).kind != "trend":
            raise InputError(
                f"{data} holds a run of another kind than a trend: give one of its tables."
            )
    elif isinstance(data, TfrEstimate):
        record = data._record
    else:
        return yearly_series(data, Reading.of(options)), None
    if forecaster.model not in ("auto", "world"):
        raise InputError(
            f"Only {option_value(model='world')} can carry a trend's uncertainty. For another, "
            "give its tfr()."
        )
    found, recent = from_trend.series_of(record)
    chosen = selected_rows(found.keys, options["where"], found.source)
    return found.only(chosen), take(recent, np.flatnonzero(chosen))


class ForecastJob(Job[Forecast]):
    result = Forecast

    def __init__(self, data: Source | TfrEstimate, options: ForecastOptions) -> None:
        self.forecaster, span = Forecaster.of(options), span_of(options)
        check_horizon(options["horizon"], self.forecaster.sampling)
        found, self.recent = _read(data, options, self.forecaster)
        self.panel = panel = to_panel(found)
        years = years_ahead(options, found.keys, panel.last_year, panel.problem == "")
        check_horizon(years, self.forecaster.sampling)
        self.horizon = Horizon(years, options["level"], options["keep_paths"], options["until"])
        self.horizon = self.horizon._replace(scenarios=self._read_scenarios(options, found))
        found = found.with_warning(doubts_about(found.keys, panel.last_year))
        identity = self.forecaster.as_options() | span | identity_of(self.horizon.scenarios)
        identity |= {"keep_paths": options["keep_paths"]}
        if self.recent:
            identity |= {"trend": hash_input(pd.DataFrame({"root": self.recent.root.ravel()}))}
        super().__init__(options, found, Record.of("forecast", identity, found))
        if options["keep_paths"]:
            self._check_path_rows()

    def _read_scenarios(self, options: ForecastOptions, found: Populations) -> list[Scenario]:
        if options["scenarios"] is not None and self.forecaster.plug_in:
            raise InputError(f"{option_name('plug_in')} has no paths, which scenarios need.")
        panel, steps = self.panel, self.horizon.steps(self.panel)
        series = Units(found.keys, panel.last_year, panel.step, steps * (panel.problem == ""))
        by_age = python_or_command("forecast_schedules", "--by-age")
        subjects = Subjects(series, why_no_births=f"Only {by_age} forecasts those.")
        return read_scenarios(options["scenarios"], Reading.of(options), subjects)

    def _check_path_rows(self) -> None:
        paths = len(self.panel.tfr) * self.options["chains"] * self.options["draws"]
        check_whole(
            "The number of rows of all paths", paths * self.horizon.years, 0, MOST_PATH_ROWS
        )

    def compute(self, execution: Execution) -> Tables:
        return self._run(execution, self.horizon)

    def _run(self, execution: Execution, horizon: Horizon) -> Tables:
        if self.recent is None:
            return self.forecaster.run(self.panel, horizon, execution)
        return from_trend.forecast(self.forecaster, self.panel, self.recent, horizon, execution)

    def finish(self, tables: Tables) -> Frames:
        paths = {"paths": _long_paths(tables)} if self.options["keep_paths"] else {}
        frames = super().finish(tables | paths)
        frames["observed"] = self.found.rows.reset_index(drop=True)
        return with_scenarios(frames, self.horizon.scenarios, self.found.keys)

    def paths(self) -> pd.DataFrame:
        self._check_path_rows()
        horizon = self.horizon._replace(keep_paths=True, scenarios=())
        return _long_paths(self._run(self.execution, horizon))


@takes
def forecast_tfr(data: Source | TfrEstimate, **options: Unpack[ForecastOptions]) -> Forecast:
    """Forecast the total fertility rate of every series in a table.

    ``model="auto"`` pools a panel, and gives a few series an ARIMA(1,1,1) on the log.
    ``model="world"`` lets even one series learn from all countries. Any ARIMA option selects
    ``model="arima"``.

    Parameters
    ----------
    data : DataFrame, path, str or TfrEstimate
        A table, a file in any format that fertjax reads, or the name of a bundled data set.
        Schedules are summed to their TFR. A trend from ``estimate_tfr``, or its folder, carries
        its uncertainty into the forecast.

    Returns
    -------
    Forecast
        With ``forecast()``, ``paths()`` and ``status()``.

    Examples
    --------
    >>> ahead = fj.forecast_tfr("india", horizon=5)
    >>> ahead.forecast()["year"].tolist()
    [2012, 2013, 2014, 2015, 2016]
    """
    return run_job(ForecastJob(data, options))
