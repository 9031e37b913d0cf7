"""`fertjax forecast`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_forecasts
from fertjax.cli.output import say, show_models
from fertjax.forecast.options import ForecastFlags, ForecastOptions, ScheduleForecastOptions


@flags.job_command(ForecastFlags)
def forecast(data: flags.Data, options: dict[str, Any], by_age: flags.ByAge = False) -> Any:
    """Forecast the total fertility rate of every series in a table, or its rates by age."""
    result: Any
    if by_age:
        own = flags.narrowed(
            options, ForecastFlags, ScheduleForecastOptions, "does not go with --by-age"
        )
        result = fertjax.forecast_schedules(data, **own)
    else:
        result = fertjax.forecast_tfr(
            data, **flags.narrowed(options, ForecastFlags, ForecastOptions, "needs --by-age")
        )
    show_forecasts(result, options.get("out"))
    say(result.account)
    show_models(result.status())
    return result
