"""`fertjax backtest`."""

from typing import Any

from fertjax.cli import flags
from fertjax.cli.output import finish, say, show_models, show_table
from fertjax.forecast.options import BacktestOptions


@flags.with_flags(BacktestOptions)
def backtest(data: flags.Data, options: dict[str, Any], strict: flags.Strict = False) -> None:
    """Forecast from past years, and score the forecasts against what happened."""
    from fertjax.forecast.backtest_api import run_backtest

    result = run_backtest(data, **options)
    say(result.account)
    show_models(result.status())
    show_table(result.table(), most=60)
    say("Over all horizons:")
    show_table(result.overall())
    finish(result.status(), options.get("out"), strict)
