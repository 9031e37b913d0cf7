"""Forecast the rates at each age."""

from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns, Tables
from fertjax.declarations import takes
from fertjax.forecast import evidence
from fertjax.forecast.by_age.births.tables import doubt_about_members, past_births, total_births
from fertjax.forecast.by_age.forecaster import ScheduleForecaster, read
from fertjax.forecast.by_age.result import ScheduleForecast
from fertjax.forecast.by_age.scenarios import SCENARIO_PARTS
from fertjax.forecast.options import ScheduleForecastOptions
from fertjax.forecast.scenarios.reading import identity_of
from fertjax.forecast.scenarios.tables import with_scenarios
from fertjax.reading.options import Source
from fertjax.results.driver import Frames, Job, run_job
from fertjax.results.execution import Execution


class ScheduleForecastJob(Job[ScheduleForecast]):
    result = ScheduleForecast

    def __init__(self, data: Source, options: ScheduleForecastOptions) -> None:
        identity = {"keep_paths": options["keep_paths"]}
        known, record = read(data, options, "forecast by age", identity)
        self.forecaster, self.counts = ScheduleForecaster(known, options, origin=None), known.counts
        series, outlook = known.yearly.series, self.forecaster.outlook
        series = series.with_doubts(
            evidence.doubts_about(series.keys, self.forecaster.surfaces.last_year)
        )
        if outlook and not outlook.limit:
            series = series.with_doubts(outlook.doubts)
        series.warn()
        record.options |= identity_of(self.forecaster.scenarios)
        if self.forecaster.scenarios and outlook and outlook.are_given:
            record.options["_takes_women_as_given"] = True
        super().__init__(options, series, record)

    def compute(self, execution: Execution) -> Tables:
        return self.forecaster.run(execution)

    def finish(self, tables: Tables) -> Frames:
        wholes, parts = self.forecaster.wholes, tables.pop("parts_of_wholes", None)
        scenario_parts = tables.pop(SCENARIO_PARTS, None)
        frames = super().finish(tables)
        if parts:
            frames["aggregate"] = wholes.forecast(parts, self.options["level"])
            frames["_summed"] = pd.DataFrame({"population": np.flatnonzero(wholes.whole >= 0)})
        frames |= self._about_births(frames.get("births"), parts)
        if parts and scenario_parts:
            task, assumed = self.forecaster.under_scenarios()
            for name, rows in task.of_wholes(parts, scenario_parts, assumed).items():
                frames[name] = pd.concat([frames.get(name), rows], ignore_index=True)
        if until := self.options["until"]:  # All series were forecast as far as the first to end.
            for name in (name for name, table in frames.items() if "year" in table):
                frames[name] = frames[name][frames[name]["year"] <= until].reset_index(drop=True)
        keys, of_wholes = self.found.keys, (wholes.keys, wholes.whole)
        doubt = doubt_about_members(frames, wholes, keys)
        return with_scenarios(frames, self.forecaster.scenarios, keys, of_wholes, doubt)

    def _about_births(self, births: pd.DataFrame | None, parts: Columns | None) -> Frames:
        forecaster, frames = self.forecaster, {}
        if births is None or parts is None:
            why = forecaster.why_no_births
            return {"_why_no_births": pd.DataFrame({"message": [why]})} if why else {}
        if self.counts:
            frames = past_births(self.counts, forecaster.wholes)
        about = forecaster.wholes, self.found.keys, forecaster.surfaces
        return frames | total_births(parts, *about, births, self.options["level"])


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
        With ``rates()``, ``forecast()``, ``births()``, ``cohorts()`` and ``paths()``.

    Examples
    --------
    >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
    >>> ahead.rates()["year"].max().item()
    2031
    """
    return run_job(ScheduleForecastJob(data, options))
