"""`fertjax apc`."""

from typing import Any

import fertjax
from fertjax.apc.options import ApcOptions
from fertjax.cli import flags
from fertjax.cli.output import draw_figures, finish, say, show_table
from fertjax.declarations import declared
from fertjax.options import RateTableOptions


@flags.with_flags(ApcOptions, without=declared(RateTableOptions))
def apc(
    data: flags.Data,
    options: dict[str, Any],
    figures: flags.Figures = None,
    strict: flags.Strict = False,
) -> None:
    """Split a yes/no outcome of repeated surveys into age, period and cohort effects."""
    result = fertjax.fit_apc(data, **options)
    draw_figures(result, options.get("out"), figures)
    status = result.status()
    say(result.account)
    show_table(result.models().drop(columns="message"), most=10)
    if (status["status"] != "invalid").any():
        say()
        show_table(result.effects(), most=30)
    finish(status, options.get("out"), strict)
