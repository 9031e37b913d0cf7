"""`fertjax model`."""

from typing import Annotated, Any

from typer import Argument

import fertjax
from fertjax.cli import flags
from fertjax.cli.answers import show_answers, show_parameters
from fertjax.cli.output import say
from fertjax.models.options import ModelOptions


@flags.job_command(ModelOptions)
def model(
    function: Annotated[str, Argument(help="A NumPyro model, as FILE.py:NAME.")],
    data: flags.Data,
    options: dict[str, Any],
    contrast: flags.Contrast = None,
) -> Any:
    """Fit your own NumPyro model to each population of a table."""
    from fertjax.engine.user_files import load_function

    questions = flags.questions(contrast)
    result = fertjax.fit_model(load_function(function, "model"), data, **options)
    show_parameters(result, options.get("out"))
    show_answers(result, questions)
    say(result.account)
    return result
