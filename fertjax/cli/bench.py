"""`fertjax bench`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fertjax.cli import flags
from fertjax.cli.output import say, show_table
from fertjax.timing.options import BenchOptions

Out = Annotated[
    str | None,
    Option(
        help="Write bench.csv, bench.json and bench.png here.",
        metavar="DIR",
        rich_help_panel="Running",
    ),
]


@flags.with_flags(BenchOptions, without=("level", "chunk_size", "scheduler"))
def bench(
    options: dict[str, Any],
    data: Annotated[str | None, Argument(help="Schedules; simulated ones if left out.")] = None,
    out: Out = None,
) -> None:
    """Time the samplers, and measure their distance from a long reference run."""
    from fertjax.timing.api import run_benchmark, save_benchmark

    table = run_benchmark(data, **options)
    show_table(table.round({"compile_s": 1, "ess_per_s": 0, "peak_mb": 0}), most=len(table))
    say("distance: the largest gap in a mean or sd from a long NUTS run, in posterior sds.")
    for curve, check in table.attrs.get("against_cpu", {}).items():
        verdict = "agree" if check["agree"] else "DO NOT AGREE: use --device cpu, and tell us"
        say(
            f"{curve}: the GPU and the CPU {verdict}. Largest gap: {check['largest_gap']:.2f} "
            f"Monte Carlo errors."
        )
    if out is not None:
        save_benchmark(table, Path(out).expanduser(), options | {"data": data})
        say(f"Results are in {out}")
