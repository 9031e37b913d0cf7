"""`fertjax forecast`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.output import draw_figures, finish, say, show_models, show_table
from fertjax.forecast.options import ForecastOptions


@flags.with_flags(ForecastOptions)
def forecast(
    data: flags.Data,
    options: dict[str, Any],
    figures: flags.Figures = None,
    strict: flags.Strict = False,
) -> None:
    """Forecast the total fertility rate of every series in a table."""
    result = fertjax.forecast_tfr(data, **options)
    draw_figures(result, options.get("out"), figures)
    say(result.account)
    show_models(result.status())
    show_table(result.forecast())
    finish(result.status(), options.get("out"), strict)
