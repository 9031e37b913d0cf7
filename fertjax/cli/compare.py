"""`fertjax compare`."""

from typing import Any

from fertjax.cli import flags
from fertjax.cli.output import draw_figures, finish, say, show_table
from fertjax.schedules.options import CompareOptions


@flags.with_flags(CompareOptions)
def compare(
    data: flags.Data,
    options: dict[str, Any],
    figures: flags.Figures = None,
    strict: flags.Strict = False,
) -> None:
    """Rank age curves by AIC for every schedule, and count their wins."""
    from fertjax.schedules.comparison.api import run_comparison

    result = run_comparison(data, **options)
    draw_figures(result, options.get("out"), figures)
    status, table = result.status(), result.table().drop(columns="message")
    if len(status) == 1:
        show_table(table.iloc[:, list(table).index("curve") :])
    else:
        say(f"In how many of {len(status):,} populations each curve has the lowest AIC:")
        show_table(result.wins(), digits=1)
    say()
    say(result.account)
    finish(status, options.get("out"), strict)
