"""`fertjax apc`."""

from typing import Any

import fertjax
from fertjax.apc.options import ApcOptions
from fertjax.cli import flags
from fertjax.cli.output import say, show_table
from fertjax.declarations import declared
from fertjax.options import RateTableOptions

RUNNERS_UP = 4


@flags.job_command(ApcOptions, without=declared(RateTableOptions))
def apc(data: flags.Data, options: dict[str, Any]) -> Any:
    """Split a yes/no outcome of repeated surveys into age, period and cohort effects."""
    result = fertjax.fit_apc(data, **options)
    status = result.status()
    models = result.models().drop(columns="message").dropna(subset="abic")
    if len(status) == 1 and len(models) > 1:
        say(
            f"{models['model'].iloc[0]} has the lowest ABIC of {len(models):,} models. It and "
            f"its runners-up:"
        )
        show_table(models.assign(behind=models["abic"] - models["abic"].min()).head(RUNNERS_UP + 1))
    else:
        show_table(
            status.iloc[:, : list(status).index("status")].join(status[["model", "abic", "status"]])
        )
    if len(status) == 1:
        say()
        say(
            "The sd of each effect's steps, on the logit scale; --out writes the effects "
            "themselves:"
        )
        variances = result.variances()
        show_table(
            variances.iloc[:, : list(variances).index("variance")].assign(
                sd=variances["variance"] ** 0.5
            )
        )
    say()
    say(result.account)
    return result
