"""Forecast the rates at each age."""

from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.columns import Tables
from fertjax.declarations import takes
from fertjax.forecast import evidence
from fertjax.forecast.by_age.forecaster import ScheduleForecaster, read
from fertjax.forecast.by_age.result import ScheduleForecast
from fertjax.forecast.options import ScheduleForecastOptions
from fertjax.reading.options import Source
from fertjax.results.driver import Frames, Job, run_job
from fertjax.results.execution import Execution


class ScheduleForecastJob(Job[ScheduleForecast]):
    result = ScheduleForecast

    def __init__(self, data: Source, options: ScheduleForecastOptions) -> None:
        identity = {"keep_paths": options["keep_paths"]}
        yearly, record = read(data, options, "forecast by age", identity)
        self.forecaster = ScheduleForecaster(yearly, options, origin=None)
        evidence.note_doubts(yearly.series, self.forecaster.surfaces.last_year)
        yearly.series.warn()
        super().__init__(options, yearly.series, record)

    def compute(self, execution: Execution) -> Tables:
        return self.forecaster.run(execution)

    def finish(self, tables: Tables) -> Frames:
        wholes, parts = self.forecaster.wholes, tables.pop("parts_of_wholes", None)
        frames = super().finish(tables)
        if parts:
            frames["aggregate"] = wholes.forecast(parts, self.options["level"])
            frames["_summed"] = pd.DataFrame({"population": np.flatnonzero(wholes.whole >= 0)})
        return frames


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
        With ``rates()``, ``forecast()``, ``cohorts()``, ``aggregate()`` and ``paths()``.

    Examples
    --------
    >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
    >>> ahead.rates()["year"].max().item()
    2031
    """
    return run_job(ScheduleForecastJob(data, options))
