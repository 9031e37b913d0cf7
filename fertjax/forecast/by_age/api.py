"""Forecast the rates at each age."""

from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables, stack_tables
from fertjax.declarations import only, takes
from fertjax.engine import tables as engine_tables
from fertjax.engine.settings import Sampling
from fertjax.errors import check_whole
from fertjax.forecast import evidence
from fertjax.forecast.api import check_horizon
from fertjax.forecast.arima.fitting import unfitted
from fertjax.forecast.by_age.learning import learn
from fertjax.forecast.by_age.reading import read_yearly
from fertjax.forecast.by_age.result import ScheduleForecast, Simulator
from fertjax.forecast.by_age.simulation import COHORT_YEARS, SimulationTask
from fertjax.forecast.by_age.spread import NAMES
from fertjax.forecast.by_age.surfaces import AGE_COUNT, Surfaces, Yearly
from fertjax.forecast.by_age.views import schedule_forecast_contents
from fertjax.forecast.options import ScheduleForecastOptions
from fertjax.options import SamplingOptions
from fertjax.reading.options import Reading, Source
from fertjax.results.record import Record, hash_input
from fertjax.results.running import Execution, status_table
from fertjax.results.saving import saving

TOO_EARLY = (
    "Too little past to learn from: the table is short, and the world's rates start in 1950."
)


def prepare(data: Source, options: Any, kind: str, more: dict[str, Any]) -> tuple[Yearly, Record]:
    check_whole("horizon", options["horizon"], 1)
    check_horizon(max(options["horizon"], COHORT_YEARS), Sampling.of(options), AGE_COUNT)
    yearly, found = read_yearly(data, Reading.of(options), options["ages"], options["exposure"])
    recorded = (
        {"model": "by age", "horizon": options["horizon"]} | more | only(SamplingOptions, options)
    )
    digest = hash_input(found.keys, found.rows)
    return yearly, Record(kind, recorded, yearly.series.account, digest, yearly.series.keys)


def fitted_job(
    yearly: Yearly, surfaces: Surfaces, years: int, sampling: Sampling, execution: Execution
) -> SimulationTask | None:
    """Without one, every series has been given its reason."""
    usable = surfaces.problem == ""
    with execution.on_one_device():
        learnt = (
            learn(surfaces, ~evidence.aggregates(yearly.series.keys), sampling)
            if usable.any()
            else None
        )
    if learnt is None:
        surfaces.problem[usable] = TOO_EARLY
    return learnt and SimulationTask(learnt, sampling, years).ready()


def run(job: SimulationTask | None, surfaces: Surfaces, execution: Execution) -> Tables:
    parts = [unfitted(surfaces.population, surfaces.problem)]
    if job:
        parts.append(
            execution.run(job, partial(take, surfaces), surfaces.population[surfaces.problem == ""])
        )
        shared = engine_tables.summary_columns(
            np.zeros(1, int), NAMES, job.learnt.spread.summary, np.full((1, len(NAMES)), np.nan)
        )
        parts.append(
            {"shared": {name: values for name, values in shared.items() if name != "population"}}
        )
    return stack_tables(parts)


@takes
def forecast_schedules(
    data: Source, **options: Unpack[ScheduleForecastOptions]
) -> ScheduleForecast:
    """Forecast every population's rates by age, and complete its cohorts.

    The model is pooled over the populations. A few populations also learn from the bundled
    ``wpp2022``, up to their own last year.

    Parameters
    ----------
    data : DataFrame, path or str
        Schedules by year, in single ages or groups.

    Returns
    -------
    ScheduleForecast
        With ``rates()``, ``forecast()``, ``cohorts()`` and ``paths()``.

    Examples
    --------
    >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"}, draws=200)
    >>> ahead.rates()["year"].max().item()
    2031
    """
    sampling, execution, keep_paths = (
        Sampling.of(options),
        Execution.of(options),
        options["keep_paths"],
    )
    yearly, record = prepare(data, options, "forecast by age", {"keep_paths": keep_paths})
    surfaces = yearly.until(None)
    evidence.note_doubts(yearly.series, surfaces.last_year)
    yearly.series.warn()
    with saving(options["out"], record, schedule_forecast_contents) as destination:
        job = fitted_job(yearly, surfaces, options["horizon"], sampling, execution)
        result = ScheduleForecast(record, Simulator(job, surfaces) if job else None)
        if not destination.is_complete:
            tables = run(job, surfaces, execution.saving_to(destination.checkpoints))
            record.tables = {name: pd.DataFrame(columns) for name, columns in tables.items()}
            record.tables["status"] = status = status_table(tables["status"], yearly.series)
            status.insert(3, "model", status.pop("model"))
            if keep_paths and destination.folder:
                result._write_paths(destination.folder)
    return result
