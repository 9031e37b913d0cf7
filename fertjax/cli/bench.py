"""`fertjax bench`."""

from typing import Annotated, Any

from typer import Argument

from fertjax.cli import flags
from fertjax.cli.output import say
from fertjax.timing.options import TimingOptions

DIGITS = {"populations": 0, "compile_s": 1, "run_s": 3, "ess_per_s": 0, "share_ok": 2, "peak_mb": 0}
DIGITS |= {"distance": 3, "quantile_distance": 3, "chance_distance": 3, "gradients": 0}


def _show_row(row: dict[str, Any], widths: dict[str, int]) -> None:
    names = (f"{row[name]:{width}}" for name, width in widths.items())
    figures = (
        f"{row.get(name, float('nan')):{len(name)}.{digits}f}".replace("nan", "  -")
        for name, digits in DIGITS.items()
    )
    say("  ".join([*names, *figures]))
    if row["message"]:
        say(f"  {row['message']}")
    print(end="", flush=True)


@flags.with_flags(TimingOptions, without=("level", "chunk_size", "scheduler"))
def bench(
    options: dict[str, Any],
    data: Annotated[
        str | None, Argument(help="Schedules, or a model's table; simulated if left out.")
    ] = None,
) -> None:
    """Time the samplers, and measure their distance from a long reference run."""
    from fertjax.timing.api import race_of

    race = race_of(data, **options)
    texts = {"curve": list(race.fitters), "sampler": list(race.samplers)}
    widths = {name: max(map(len, (name, *cells))) for name, cells in texts.items()}
    say("  ".join([*(name.ljust(width) for name, width in widths.items()), *DIGITS]))
    for row in race.run():
        _show_row(row, widths)
    say("distance: the largest gap in a mean or sd from a long run, in posterior sds.")
    say("quantile_distance: that of a quantile. An exact sampler stays under chance_distance.")
    for curve, check in race.against_cpu.items():
        verdict = "agree" if check["agree"] else "DO NOT AGREE: use --device cpu, and tell us"
        say(
            f"{curve}: the GPU and the CPU {verdict}. Largest gap: {check['largest_gap']:.2f} "
            f"Monte Carlo errors."
        )
    if "out" in options:
        say(f"Results are in {options['out']}")
