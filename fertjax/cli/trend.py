"""`fertjax trend`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_by_year
from fertjax.cli.output import say, show_table
from fertjax.trend.options import TrendOptions


@flags.job_command(TrendOptions)
def trend(data: flags.Data, options: dict[str, Any]) -> Any:
    """Estimate one trend of the TFR from surveys, censuses and registers that disagree."""
    result = fertjax.estimate_tfr(data, **options)
    show_by_year(result, options.get("out"), {"tfr": "tfr"})
    if len(result.status()) == 1:
        say("The sources, with their bias and noise as shares of the TFR:")
        show_table(result._record.tables["sources"].drop(columns="population"), digits=2)
        say()
    say(result.account)
    return result
