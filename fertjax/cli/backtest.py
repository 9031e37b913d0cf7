"""`fertjax backtest`."""

from typing import Any

from fertjax.cli import flags
from fertjax.cli.output import say, show_models, show_table
from fertjax.forecast.options import BacktestFlags, BacktestOptions, ScheduleBacktestOptions


@flags.job_command(BacktestFlags, figures=False)
def backtest(data: flags.Data, options: dict[str, Any], by_age: flags.ByAge = False) -> Any:
    """Forecast from past years, and score the forecasts against what happened."""
    from fertjax.forecast.backtest.api import run_backtest, run_schedule_backtest

    if by_age:
        by_age_options = flags.narrowed(
            options, BacktestFlags, ScheduleBacktestOptions, "does not go with --by-age"
        )
        result = run_schedule_backtest(data, **by_age_options)
    else:
        result = run_backtest(
            data, **flags.narrowed(options, BacktestFlags, BacktestOptions, "needs --by-age")
        )
    say(result.account)
    show_models(result.status())
    show_table(result.table(), most=60)
    say("Over all horizons:")
    show_table(result.overall())
    return result
