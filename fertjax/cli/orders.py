"""`fertjax orders`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_answers, show_orders
from fertjax.cli.output import say
from fertjax.orders.options import OrdersOptions


@flags.job_command(OrdersOptions)
def orders(data: flags.Data, options: dict[str, Any], contrast: flags.Contrast = None) -> Any:
    """Estimate fertility by birth order: is it postponement, or fewer children?"""
    questions = flags.questions(contrast)
    result = fertjax.estimate_orders(data, **options)
    show_orders(result, options.get("out"))
    show_answers(result, questions)
    say(result.account)
    if "out" not in options:
        say("Add --out DIR for each order's figures and rates, and for the cohorts.")
    return result
