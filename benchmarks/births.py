"""Back-tests of the forecasts of births, and what births add to a forecast's time and memory.

python -m benchmarks.births [sweden | women | colombia | cost] [--development]

`--development` scores only years and places that the settings were chosen on.
"""

import sys
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import process, shared, show, skipped_without_data, timed
from fertjax.declarations import declared
from fertjax.forecast.backtest.api import run_schedule_backtest
from fertjax.forecast.by_age.forecaster import ScheduleForecaster, read
from fertjax.forecast.options import ScheduleBacktestOptions

SWEDEN, COLOMBIA = "places/sweden_counties.csv", "places/colombia_municipalities.csv.gz"
SCORES = ["births_error", "frozen_births_error", "births_coverage"]
DEVELOPMENT = "--development" in sys.argv
ORIGINS = [1975] if DEVELOPMENT else list(range(1985, 2006, 5))


def sweden():
    for together in ("place", None):
        options = {"together": together, "age_definition": "reached", "progress": False}
        scores = run_schedule_backtest(shared(SWEDEN), origins=ORIGINS, **options).overall()
        scores.loc["all"] = scores.mean()
        show(f"Sweden's counties, together={together}", scores[["origin", *SCORES]])


def women():
    """With the real rates, so that only the women are forecast."""
    options = {name: own.option.default for name, own in declared(ScheduleBacktestOptions).items()}
    known = read(shared(SWEDEN), options, "backtest", {})[0]
    truth, errors = known.yearly.until(None), {}
    for origin in ORIGINS:
        forecast = ScheduleForecaster(known, options, origin).outlook.mothers.women
        years = origin + 1 - truth.first_year[0] + np.arange(10)
        rates = truth.rate[:, years] * truth.seen[:, years]
        real = np.nansum(rates * truth.women[:, years], axis=2)
        errors[origin] = np.abs((rates * forecast).sum(axis=2) / real - 1).mean()
    errors["all"] = np.mean(list(errors.values()))
    show("Sweden's counties with their real rates: the error in %", [100 * pd.Series(errors)])


def colombia():
    table = pd.read_csv(shared(COLOMBIA)).drop(columns="region")
    if DEVELOPMENT:
        table = table[table["place"].isin(table["place"].unique()[::4]) & (table["year"] <= 2011)]
    origin = 2005 if DEVELOPMENT else 2011
    result = run_schedule_backtest(table, origins=[origin], together="place", progress=False)
    rows = result.forecasts()
    size = table.query(f"year == {origin}").groupby("place")["births"].sum()
    bins = pd.cut(rows["place"].map(size), [-1, 30, 100, 1000, np.inf]).astype(str)
    by_size = rows.groupby(bins)[SCORES].mean()
    by_size.loc["all"] = rows[SCORES].mean()
    show(f"Colombia's municipalities from {origin}, by their births", by_size.reset_index())
    show("By year", rows.groupby("year")[SCORES].mean().reset_index())


FORECAST = """
import sys, pandas as pd, fertjax as fj
table = pd.read_csv(sys.argv[1]).drop(columns="region")
fj.forecast_schedules(table[table["place"].isin(table["place"].unique()[: int(sys.argv[2])])])
"""


def cost():
    rows = [
        {"places": n} | process("-W", "ignore", "-c", FORECAST, shared(COLOMBIA), n)
        for n in (250, 1121)
    ]
    show("Colombia's municipalities, as whole processes", rows)
    table = pd.read_csv(shared(SWEDEN))

    def seconds():
        return timed(lambda: fj.forecast_schedules(table, progress=False))[1]

    def without_births():
        with patch("fertjax.forecast.by_age.forecaster.outlook_of", lambda *_: None):
            return seconds()

    with_births, without = np.min([[seconds(), without_births()] for _ in range(6)], axis=0)
    show("Sweden, compiled", [{"seconds": with_births, "added": with_births / without - 1}])


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    parts = [cost, sweden, women, colombia]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with skipped_without_data():
            part()


if __name__ == "__main__":
    main()
