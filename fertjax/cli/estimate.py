"""`fertjax estimate`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_answers, show_totals
from fertjax.cli.output import say, show_table
from fertjax.rates.options import EstimateOptions

NOISY_TFR = 0.025
"""As a share of the TFR, the sd that about 1,600 births leave."""


def _suggest_together(record: Any) -> None:
    from fertjax.results.keys import shown_keys

    tfr = record.tables["summary"].query("parameter == 'tfr'")
    varying = record.keys.loc[:, record.keys.nunique() > 1]
    if (tfr["sd"] > NOISY_TFR * tfr["mean"]).sum() > max(2, len(tfr) / 4):
        names = ",".join(shown_keys(varying, relabel=False))
        say(f"Many of these have few births: --together {names} lets them inform each other.")


@flags.job_command(EstimateOptions)
def estimate(
    data: flags.Data,
    options: dict[str, Any],
    contrast: flags.Contrast = None,
    aggregate: flags.Aggregate = None,
) -> Any:
    """Estimate the rates at single years of age, and the TFR, with their intervals."""
    questions = flags.questions(contrast, aggregate)
    result = fertjax.estimate_rates(data, **options)
    show_totals(result, options.get("out"))
    show_answers(result, questions)
    if (effects := result._record.tables.get("effects")) is not None and len(effects):
        say("The TFR's ratio by each key and covariate:")
        show_table(effects, digits=3, most=12)
        say()
    if "parities" in options:
        say("The children ever born (P), and those that the reported rates imply (F):")
        show_table(result.pf_ratios(), most=21)
        say()
    say(result.account)
    if "together" not in options:
        _suggest_together(result._record)
    if "out" not in options:
        say("Add --out DIR for the rates at each age.")
    return result
