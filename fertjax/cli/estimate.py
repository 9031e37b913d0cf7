"""`fertjax estimate`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_totals
from fertjax.cli.output import say
from fertjax.rates.options import EstimateOptions


@flags.job_command(EstimateOptions)
def estimate(data: flags.Data, options: dict[str, Any]) -> Any:
    """Estimate the rates at single years of age, and the TFR, with their intervals."""
    result = fertjax.estimate_rates(data, **options)
    show_totals(result, options.get("out"))
    say(result.account)
    if "out" not in options:
        say("Add --out DIR for the rates at each age.")
    return result
