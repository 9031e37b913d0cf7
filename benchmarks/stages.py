"""Where the time goes, stage by stage, on one thread: the main job, and the headline benchmark."""

import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pkgutil import resolve_name
from unittest.mock import patch

import jax

import fertjax as fj
from benchmarks.common import process, show
from fertjax.timing.simulation import simulated_schedules

STAGES = {
    "fertjax.schedules.api.fittable_schedules": "read",
    "fertjax.compute.batching.Program._compile": "compile",
    "fertjax.engine.reduction._reduce": "diagnostics and summaries",
    "fertjax.engine.reduction.derive": "bands",
    "fertjax.results.checkpoints.Stage.save": "writing",
    "fertjax.results.runs.write_tables": "writing",
    "fertjax.results.result.write_report": "report",
    "fertjax.compute.batching.Program.__call__": None,
}
PROGRAMS = {
    "find_modes": "modes and ridges",
    "independence": "sampling",
    "sample_rates": "sampling",
    "curve_draws": "bands",
    "mean_curve": "bands",
}


def profile(title, job):
    seconds, inner = Counter(), [0.0]

    def counted(function, stage):
        def wrapper(*arguments, **options):
            inner.append(0.0)
            began = time.perf_counter()
            result = function(*arguments, **options)
            if stage is None:
                jax.block_until_ready(result)
            spent = time.perf_counter() - began
            name = stage or PROGRAMS.get(arguments[0].function.func.__name__, "further attempts")
            seconds[name] += spent - inner.pop()
            inner[-1] += spent
            return result

        return wrapper

    def one_by_one(job, chunks, on):
        return ((number, job(chunk)) for number, chunk in chunks)

    with ExitStack() as stack:
        stack.enter_context(patch("fertjax.results.execution.map_chunks", one_by_one))
        for target, stage in STAGES.items():
            stack.enter_context(patch(target, counted(resolve_name(target), stage)))
        counted(job, "other")()
    show(
        title,
        [
            {"stage": name, "seconds": s, "share": s / seconds.total()}
            for name, s in seconds.most_common()
        ],
    )


def main():
    show("Import", [process("-c", "import fertjax; fertjax.fit_schedules")])
    with tempfile.TemporaryDirectory() as folder:
        profile("wpp2022 with out", lambda: fj.fit_schedules("wpp2022", out=folder, progress=False))
    table, options = simulated_schedules(4096), {"likelihood": "binomial", "age_point": "label"}
    fj.fit_schedules(table[:35], **options)
    profile(
        "4,096 binomial schedules, compiled",
        lambda: fj.fit_schedules(table, progress=False, **options).summary(),
    )


if __name__ == "__main__":
    main()
