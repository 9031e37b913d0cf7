"""`fertjax fit`."""

from typing import Any

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_answers, show_totals
from fertjax.cli.output import say, show_table
from fertjax.schedules.options import FitOptions


@flags.job_command(FitOptions)
def fit(data: flags.Data, options: dict[str, Any], contrast: flags.Contrast = None) -> Any:
    """Fit an age curve to every fertility schedule in a table."""
    from fertjax.schedules.views import misfit_note

    questions = flags.questions(contrast)
    result = fertjax.fit_schedules(data, **options)
    status = result.status()
    show_totals(result, options.get("out"))
    show_answers(result, questions)
    if options["pool"]:
        say("Shared by all populations:")
        show_table(result.shared())
    say(result.account)
    say(misfit_note(status))
    return result
