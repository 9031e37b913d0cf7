"""With an accelerator's path forced on the CPU: what leaves the device, and the host's work.

The host's work is the time of this thread within the chunks, less that spent waiting for programs.
"""

import tempfile
import time
from unittest.mock import patch

import jax

import fertjax as fj
from benchmarks.common import show
from fertjax.compute import batching, resident
from fertjax.rates.estimating import EstimateTask
from fertjax.schedules.fitting import FitTask

EVERY = 16


def measure(function, job):
    table = fj.read_schedules("wpp2022").query(f"year % {EVERY} == 0")
    count, totals = len(table) // 9, {"bytes": 0, "job": 0.0, "device": 0.0}

    def timed(function, name, then=lambda result: result):
        def wrapper(*arguments):
            began = time.perf_counter()
            result = then(function(*arguments))
            totals[name] += time.perf_counter() - began
            return result

        return wrapper

    def counted(arrays):
        totals["bytes"] += sum(array.nbytes for array in jax.tree.leaves(arrays))
        return arrays

    with (
        patch("fertjax.compute.devices.is_accelerator", lambda device: True),
        patch(
            "fertjax.results.execution.map_chunks",
            lambda job, chunks, on: ((n, job(c)) for n, c in chunks),
        ),
        patch.object(job, "__call__", timed(job.__call__, "job")),
        patch.object(
            batching.Program,
            "__call__",
            timed(batching.Program.__call__, "device", jax.block_until_ready),
        ),
        patch.object(batching, "_fitting", timed(batching._fitting, "device")),
        patch.object(resident, "fetch", timed(resident.fetch, "device", counted)),
        patch("fertjax.results.sampled.HELD_DRAWS", 0),
        tempfile.TemporaryDirectory() as folder,
    ):
        function(table, out=folder, progress=False)
    host = (totals["job"] - totals["device"]) / count
    return {
        "job": function.__name__,
        "schedules": count,
        "bytes_each": totals["bytes"] / count,
        "host_s_for_wpp2022": 16_992 * host,
    }


def main():
    jobs = {fj.fit_schedules: FitTask, fj.estimate_rates: EstimateTask}
    show("wpp2022, with out", [measure(*pair) for pair in jobs.items()])


if __name__ == "__main__":
    main()
