"""`fertjax tabulate`."""

from typing import Annotated, Any

import typer

from fertjax.cli import flags
from fertjax.cli.output import say, show_statuses, show_table
from fertjax.declarations import declared
from fertjax.options import RateTableOptions
from fertjax.surveys.options import TabulateOptions

Also = Annotated[
    list[str] | None,
    typer.Option(help="A further survey. Repeatable.", metavar="FILE", rich_help_panel="Reading"),
]


@flags.with_flags(TabulateOptions, without=declared(RateTableOptions).keys() - {"columns"})
def tabulate(data: flags.Data, options: dict[str, Any], also: Also = None) -> None:
    """Turn a survey's birth histories into weighted births, exposure and rates by age."""
    from fertjax.surveys.tabulation import run_tabulation

    result = run_tabulation([data, *also] if also else data, **options)
    say(result.account)
    show_table(result.table(), most=35)
    say()
    show_table(result.totals())
    show_statuses(result.status())
    if (out := options.get("out")) is not None:
        say(f"Results are in {out}; fit them with: fertjax fit {out}/schedules.csv")
