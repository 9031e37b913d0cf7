"""`fertjax report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import fertjax
from fertjax.cli import flags
from fertjax.cli.output import draw_figures, say


def report(
    folder: Annotated[str, Argument(help="A folder that --out wrote.")],
    figures: flags.Figures = None,
) -> None:
    """Make a run's report.html again."""
    flags.check_figures(figures, folder)
    result = fertjax.load(folder)
    path = result._write_report(Path(folder).expanduser())
    draw_figures(result, folder, figures)
    say(f"Wrote {path}")
