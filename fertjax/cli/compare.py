"""`fertjax compare`."""

from typing import Any

from fertjax.cli import flags
from fertjax.cli.output import say, show_table
from fertjax.schedules.options import CompareOptions


@flags.job_command(CompareOptions)
def compare(data: flags.Data, options: dict[str, Any]) -> Any:
    """Rank age curves by AIC for every schedule, and count their wins."""
    from fertjax.schedules.comparison.api import run_comparison

    result = run_comparison(data, **options)
    status, table = result.status(), result.table().drop(columns="message")
    if len(status) == 1:
        show_table(table.iloc[:, list(table).index("curve") :])
    else:
        say(f"In how many of {len(status):,} populations each curve has the lowest AIC:")
        show_table(result.wins(), digits=1)
    say()
    say(result.account)
    return result
