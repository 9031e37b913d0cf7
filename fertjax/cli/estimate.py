"""`fertjax estimate`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_totals
from fertjax.cli.output import draw_figures, finish, say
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
    show_totals(result, options.get("out"))
    say(result.account)
    if "out" not in options:
        say("Add --out DIR for the rates at each age.")
    finish(result.status(), options.get("out"), strict)
