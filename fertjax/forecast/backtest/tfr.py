"""Score forecasts of the TFR."""

import pandas as pd

from fertjax.forecast.backtest.job import BacktestJob, Scored
from fertjax.forecast.backtest.scores import tfr_scores
from fertjax.forecast.forecaster import Forecaster, check_horizon
from fertjax.forecast.options import BacktestOptions
from fertjax.forecast.panel import to_panel
from fertjax.forecast.paths import Horizon
from fertjax.inputs.api import yearly_series
from fertjax.reading.options import Reading, Source
from fertjax.results.execution import Execution
from fertjax.results.record import Record


class TfrBacktestJob(BacktestJob):
    def __init__(self, data: Source, options: BacktestOptions) -> None:
        self.forecaster = Forecaster.of(options)
        check_horizon(options["horizon"], self.forecaster.sampling)
        found = yearly_series(data, Reading.of(options))
        if found.rows.empty:
            found.raise_first_problem()
        identity = self.forecaster.as_options() | {"horizon": options["horizon"]}
        record = Record.of("backtest", identity, found)
        super().__init__(options, found, record, found.rows["year"].to_numpy())

    def score(self, origin: int, execution: Execution) -> Scored:
        known, horizon = to_panel(self.found, until=origin), self.options["horizon"]
        stops_early = (known.last_year + known.step <= origin) & (known.problem == "")
        known.problem[stops_early] = f"The series stops before the origin {origin}."
        tables = self.forecaster.run(known, Horizon(horizon, self.options["level"]), execution)
        if "forecast" not in tables:
            return Scored(tables["status"])
        truth = self.found.rows
        truth = truth[truth["year"].between(origin + 1, origin + horizon) & (truth["tfr"] > 0)]
        rows = pd.DataFrame(tables["forecast"]).merge(truth, on=["population", "year"])
        series = rows["population"].to_numpy()
        last = known.tfr[series, known.length[series] - 1]
        return Scored(tables["status"], tfr_scores(rows, rows["tfr"], last, self.options["level"]))
