"""`fertjax forecast`."""

from typing import Annotated, Any

import typer

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_forecasts
from fertjax.cli.output import say, show_models
from fertjax.errors import InputError
from fertjax.forecast.options import ForecastFlags, ForecastOptions, ScheduleForecastOptions

Aggregate = Annotated[
    bool,
    typer.Option(
        "--aggregate",
        help="With --by-age, also show the TFR of the whole.",
        rich_help_panel="Model",
    ),
]


@flags.job_command(ForecastFlags, messages=False)
def forecast(
    data: flags.Data,
    options: dict[str, Any],
    by_age: flags.ByAge = False,
    aggregate: Aggregate = False,
) -> Any:
    """Forecast the total fertility rate of every series in a table, or its rates by age."""
    result: Any
    if aggregate and not by_age:
        raise InputError("--aggregate needs --by-age.")
    if by_age:
        by_age_options = flags.narrowed(
            options, ForecastFlags, ScheduleForecastOptions, "does not go with --by-age"
        )
        result = fertjax.forecast_schedules(data, **by_age_options)
    else:
        result = fertjax.forecast_tfr(
            data, **flags.narrowed(options, ForecastFlags, ForecastOptions, "needs --by-age")
        )
    show_forecasts(result, options.get("out"), aggregate)
    say(result.account)
    show_models(result.status())
    return result
