"""`fertjax inspect`."""

from typing import Any

from fertjax.cli import flags
from fertjax.cli.output import say, show_table
from fertjax.options import ExposureOptions, ReadingOptions


class _Options(ReadingOptions, ExposureOptions):
    pass


@flags.with_flags(_Options)
def inspect(data: flags.Data, options: dict[str, Any]) -> None:
    """Show how a file is read, step by step, or how far the reading gets."""
    from fertjax.inputs.inspection import steps

    for item in steps(data, options):
        if isinstance(item, str):
            say(item)
        else:
            show_table(item, most=40)
