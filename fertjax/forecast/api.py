"""Forecast the total fertility rate."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables, stack_tables
from fertjax.declarations import takes
from fertjax.engine.settings import SAMPLERS, Sampling
from fertjax.errors import InputError, check_choice, check_whole
from fertjax.forecast.arima.fitting import ArimaTask, unfitted
from fertjax.forecast.arima.groups import ArimaSettings
from fertjax.forecast.arima.selection import Order, checked_order
from fertjax.forecast.evidence import note_doubts
from fertjax.forecast.options import ForecasterOptions, ForecastOptions
from fertjax.forecast.panel import Panel, to_panel
from fertjax.forecast.paths import Horizon
from fertjax.forecast.pooled import fitting as pooled
from fertjax.forecast.result import Forecast
from fertjax.forecast.views import forecast_contents
from fertjax.inputs.api import yearly_series
from fertjax.reading.options import Reading, Source
from fertjax.results.record import Record
from fertjax.results.running import Execution, status_table
from fertjax.results.saving import saving

LONGEST_HORIZON = 300
MOST_PATH_VALUES, MOST_PATH_ROWS = 40_000_000, 60_000_000
"""Of one series, and of a table of all paths."""


def arima_settings(likelihood: str, intercept: bool, log: bool, search: str) -> ArimaSettings:
    check_choice("likelihood", likelihood, ("exact", "conditional"))
    check_choice("search", search, ("usual", "wide"))
    return ArimaSettings(likelihood == "exact", bool(intercept), bool(log), search == "wide")


@dataclass(frozen=True)
class Forecaster:
    """The checked options of a forecast."""

    model: str
    order: Order | None
    settings: ArimaSettings
    plug_in: bool
    sampling: Sampling
    execution: Execution

    @classmethod
    def of(cls, options: ForecasterOptions) -> "Forecaster":
        model, order, sampler = options["model"], options["order"], options["sampler"]
        likelihood, intercept, log = options["likelihood"], options["intercept"], options["log"]
        search, plug_in = options["search"], options["plug_in"]
        check_choice("model", model, ("auto", "pooled", "world", "arima"))
        check_choice("sampler", sampler, (*SAMPLERS, "gibbs", "ml"))
        given = (order is not None, likelihood != "exact", intercept is not None, log is not None)
        asks_arima = any(given) or search != "usual" or plug_in or sampler in ("gibbs", "ml")
        if asks_arima and model in ("pooled", "world"):
            raise InputError(
                "order, likelihood, intercept, log, search, plug_in and the samplers gibbs and ml "
                "belong to model='arima'."
            )
        return cls(
            "arima" if asks_arima else model,
            None if order is None else checked_order(order),
            arima_settings(likelihood, intercept is None or intercept, bool(log), search),
            bool(plug_in),
            Sampling.of(options),
            Execution.of(options),
        )

    def as_options(self) -> dict[str, Any]:
        arima = {"order": self.order, **asdict(self.settings), "plug_in": self.plug_in}
        return {
            "model": self.model,
            **(arima if self.model == "arima" else {}),
            **asdict(self.sampling),
        }

    def on(self, execution: Execution) -> "Forecaster":
        return replace(self, execution=execution)

    def run(self, panel: Panel, years: int, keep_paths: bool = False) -> Tables:
        draws = self.sampling.chains * self.sampling.draws * max(1, years // 30)
        execution = self.execution.changed(_draws=draws)
        horizon, cases = Horizon(years, self.sampling.level, keep_paths), partial(take, panel)
        alone = ArimaTask(self.order, self.settings, self.sampling, horizon, self.plug_in)
        if self.model == "arima":
            return execution.run(alone, cases, panel.population)
        problems = pooled.problems_of(panel)
        in_pool = problems == ""
        if self.model == "auto" and not pooled.is_large_enough(cases(in_pool)):
            in_pool[:] = False
        parts = []
        if in_pool.any():
            with self.execution.on_one_device():
                pool = (
                    pooled.with_world(cases(in_pool)) if self.model == "world" else cases(in_pool)
                )
                posterior = pooled.fit_pool(pool, self.sampling)
            job = pooled.PooledTask(
                posterior, self.sampling, horizon, "world" if self.model == "world" else "pooled"
            )
            parts.append(execution.run(job, cases, panel.population[in_pool]))
            parts.append({"shared": pooled.shared_columns(posterior)})
        if self.model != "auto":
            parts.append(unfitted(panel.population, problems))
        elif not in_pool.all():
            default = replace(
                alone, settings=ArimaSettings(intercept=False, log=True), is_default=True
            )
            parts.append(execution.run(default, cases, panel.population[~in_pool]))
        return stack_tables(parts)


def check_horizon(horizon: int, sampling: Sampling, ages: int = 1) -> None:
    check_whole("horizon", horizon, 1)
    if horizon > LONGEST_HORIZON:
        raise InputError(f"horizon counts years ahead, at most {LONGEST_HORIZON}; not {horizon}.")
    size = "horizon times chains and draws" + f", at {ages} ages," * (ages > 1)
    check_whole(size, horizon * sampling.chains * sampling.draws * ages, 1, MOST_PATH_VALUES)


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


@takes
def forecast_tfr(data: Source, **options: Unpack[ForecastOptions]) -> Forecast:
    """Forecast the total fertility rate of every series in a table.

    ``model="auto"`` pools a panel, and gives a few series an ARIMA(1,1,1) on the log.
    ``model="world"`` lets even one series learn from all countries. Any ARIMA option selects
    ``model="arima"``.

    Parameters
    ----------
    data : DataFrame, path or str
        A table, a file in any format that fertjax reads, or the name of a bundled data set.
        Schedules are summed to their TFR.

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
    horizon, keep_paths = options["horizon"], options["keep_paths"]
    forecaster = Forecaster.of(options)
    check_horizon(horizon, forecaster.sampling)
    found = yearly_series(data, Reading.of(options))
    panel = to_panel(found)
    told = replace(found, doubts={})
    note_doubts(told, panel.last_year)
    told.warn()
    note_doubts(found, panel.last_year)
    rows = len(panel.tfr) * horizon * forecaster.sampling.chains * forecaster.sampling.draws
    check_rows = partial(check_whole, "The number of rows of all paths", rows, 0, MOST_PATH_ROWS)
    if keep_paths:
        check_rows()
    recorded = forecaster.as_options() | {"horizon": horizon, "keep_paths": keep_paths}
    record = Record.of("forecast", recorded, found)
    with saving(options["out"], record, forecast_contents) as destination:
        if not destination.is_complete:
            execution = forecaster.execution.saving_to(destination.checkpoints)
            tables = forecaster.on(execution).run(panel, horizon, keep_paths)
            record.tables = {name: pd.DataFrame(tables[name]) for name in tables if name != "paths"}
            status = status_table(tables["status"], found)
            status.insert(3, "model", status.pop("model"))
            record.tables |= {"status": status, "observed": found.rows.reset_index(drop=True)}
            record.tables |= {"paths": _long_paths(tables)} if keep_paths else {}
    again = forecaster.on(forecaster.execution.here)

    def paths() -> pd.DataFrame:
        check_rows()
        return _long_paths(again.run(panel, horizon, keep_paths=True))

    return Forecast(record, paths)
