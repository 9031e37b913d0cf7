"""Back-test forecasts from rolling origins."""

from typing import Unpack

import pandas as pd

from fertjax.declarations import takes
from fertjax.forecast.backtest.by_age import ScheduleBacktestJob
from fertjax.forecast.backtest.result import Backtest
from fertjax.forecast.backtest.tfr import TfrBacktestJob
from fertjax.forecast.options import BacktestOptions, ScheduleBacktestOptions
from fertjax.reading.options import Source
from fertjax.results.driver import run_job


@takes
def run_backtest(data: Source, **options: Unpack[BacktestOptions]) -> Backtest:
    return run_job(TfrBacktestJob(data, options))


@takes
def run_schedule_backtest(data: Source, **options: Unpack[ScheduleBacktestOptions]) -> Backtest:
    return run_job(ScheduleBacktestJob(data, options))


@takes
def backtest_tfr(data: Source, **options: Unpack[BacktestOptions]) -> pd.DataFrame:
    """Forecast the TFR from past years, and score that against what happened.

    Each origin's fit sees that year and earlier ones only.

    Returns
    -------
    DataFrame
        ``origin``, ``horizon``, ``n``; ``mae``, the median's mean absolute error; ``frozen_mae``,
        that of keeping the last value; ``coverage``; and ``interval_score``, the band's width plus
        a penalty for misses.

    Examples
    --------
    >>> scores = fj.backtest_tfr("india", origins=[2001], horizon=5, out="run")
    >>> len(scores)
    5
    """
    return run_backtest(data, **options).table()


@takes
def backtest_schedules(data: Source, **options: Unpack[ScheduleBacktestOptions]) -> pd.DataFrame:
    """Forecast by age from past years, and score that against what happened.

    Each origin's fit sees that year and earlier ones only, in the bundled data too. With
    ``together``, the prior that smooths the past is the exception, and the bands are widened by
    the Poisson noise of the births that score them.

    Parameters
    ----------
    data : DataFrame, path or str
        Schedules by year, in single ages or groups.

    Returns
    -------
    DataFrame
        ``origin``, ``horizon``, ``n``. For the TFR: ``mae``, ``frozen_mae``, ``coverage``,
        ``interval_score``. For the rates: ``error``, their absolute errors as a share of the TFR;
        the rivals' ``frozen_error``, ``extrapolation_error`` and ``lee_carter_error``;
        ``rate_coverage``; and ``rate_interval_score``, summed over ages. With births and
        women: ``births_error``, as a share of the real births; ``frozen_births_error``, that of
        keeping the origin's births; and ``births_coverage``.

    Examples
    --------
    >>> peru = {"country": "Peru"}
    >>> len(fj.backtest_schedules("wpp2022", where=peru, origins=[2001]))
    10
    """
    return run_schedule_backtest(data, **options).table()
