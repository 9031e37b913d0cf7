"""Write the options' tables of docs/reference.md from their declarations."""

import re
from pathlib import Path

from fertjax import options as shared
from fertjax.apc.options import ApcOptions
from fertjax.declarations import REQUIRED, declared
from fertjax.forecast.options import (
    BacktestOptions,
    ForecastOptions,
    ScheduleBacktestOptions,
    ScheduleForecastOptions,
)
from fertjax.rates.options import EstimateOptions
from fertjax.schedules.options import CompareOptions, FitOptions
from fertjax.surveys.options import TabulateOptions

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
SHARED = {
    "Reading": [shared.ReadingOptions],
    "Sampling": [shared.SamplingOptions],
    "Running": [shared.RunningOptions, shared.SavingOptions],
}
JOBS = {
    "`estimate_rates`": EstimateOptions,
    "`fit_schedules`": FitOptions,
    "`compare_curves`": CompareOptions,
    "`forecast_tfr`": ForecastOptions,
    "`backtest_tfr`": BacktestOptions,
    "`forecast_schedules`": ScheduleForecastOptions,
    "`backtest_schedules`": ScheduleBacktestOptions,
    "`fit_apc`": ApcOptions,
    "`tabulate_births`": TabulateOptions,
}


def section(title, options, also=()):
    lines = [f"### {title}", ""]
    lines += [f"It takes the options for {', '.join(also)}, and these.", ""] if also else []
    lines += ["| Option | Default | Meaning |", "|---|---|---|"]
    for name, (_, option) in options.items():
        default = {REQUIRED: "required", None: ""}.get(option.default, f"`{option.default!r}`")
        lines.append(f"| `{name}` | {default} | {option.help} |")
    return "\n".join(lines)


def page():
    groups = {
        title: {name: found for group in parts for name, found in declared(group).items()}
        for title, parts in SHARED.items()
    }
    sections = [section(title, options) for title, options in groups.items()]
    for title, group in JOBS.items():
        options = declared(group)
        also = [name.lower() for name in groups if groups[name].keys() <= options.keys()]
        told = {option for name in also for option in groups[name.title()]}
        sections.append(section(title, {n: options[n] for n in options if n not in told}, also))
    return re.sub(
        r"(?s)(<!-- Made by tools/reference.py -->\n).*(<!-- End -->)",
        lambda found: found[1] + "\n\n".join(["", *sections, ""])[1:] + found[2],
        PAGE.read_text("utf-8"),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
