"""`fertjax estimate`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.output import draw_figures, finish, say, show_table
from fertjax.rates.options import EstimateOptions


@flags.with_flags(EstimateOptions)
def estimate(
    data: flags.Data,
    options: dict[str, Any],
    figures: flags.Figures = None,
    strict: flags.Strict = False,
) -> None:
    """Estimate the rates at single years of age, and the TFR, with their intervals."""
    result = fertjax.estimate_rates(data, **options)
    draw_figures(result, options.get("out"), figures)
    say(result.account)
    show_table(result.summary().dropna(subset="mean"))
    finish(result.status(), options.get("out"), strict)
