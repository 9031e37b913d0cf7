"""The `fertjax` program."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, Any

import typer

import fertjax
from fertjax.cli import (
    apc,
    backtest,
    bench,
    compare,
    datasets,
    estimate,
    fit,
    forecast,
    inspect,
    model,
    orders,
    report,
    tabulate,
    trend,
)
from fertjax.cli.flags import CommandWithSections
from fertjax.errors import DataWarning, InputError
from fertjax.results.text import printable

app = typer.Typer(
    help="Bayesian fertility models, fitted by the thousand.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    inspect.inspect,
    estimate.estimate,
    orders.orders,
    fit.fit,
    compare.compare,
    model.model,
    trend.trend,
    forecast.forecast,
    backtest.backtest,
    apc.apc,
    tabulate.tabulate,
    report.report,
    bench.bench,
    datasets.datasets,
):
    app.command(cls=CommandWithSections)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fertjax {fertjax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {printable(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="fertjax")
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print(
            "Error: out of memory. Ask for fewer draws, or a smaller --chunk-size.", file=sys.stderr
        )
        sys.exit(2)


def program() -> None:
    """The entry point. Importing and tracing make many lasting objects and little garbage, and
    collecting it, again at exit, would take a quarter of a small run.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    main()
