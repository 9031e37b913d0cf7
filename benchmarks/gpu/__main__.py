"""python -m benchmarks.gpu [--rehearse] [--out FILE] [JOB ...]

Each job's row is printed and added to the file as it ends. The exit status is 1 unless all agree.
"""

import argparse
import json
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import show
from benchmarks.gpu import sides
from benchmarks.gpu.agreement import agreement
from benchmarks.gpu.jobs import JOBS
from fertjax.compute.build import library_versions
from fertjax.compute.chunks import core_count

MOST_SECONDS = 8 * 60
MOST_RUNS = 3


def measure(name, is_rehearsal):
    """Each side has its own process, so that a crash or a full card ends only this job."""
    job, device = JOBS[name], "cpu" if is_rehearsal else "gpu"
    size, deadline = job.rehearsed if is_rehearsal else job.populations, time.time() + MOST_SECONDS
    spawn = multiprocessing.get_context("spawn")
    gpu = ProcessPoolExecutor(1, spawn, sides.force_accelerator_path if is_rehearsal else None)
    cpu = ProcessPoolExecutor(1, spawn, sides.hide_gpus)

    def ended(future):
        try:
            return future.result(deadline - time.time())
        except TimeoutError:
            raise TimeoutError(f"The job took more than {MOST_SECONDS} s.") from None

    def compiled_run(side, device):
        for _ in range(MOST_RUNS):
            if not (run := ended(side.submit(sides.run, name, size, device))).has_compiled:
                return run
        raise RuntimeError(f"Every run on the {device} compiles something.")

    try:
        # The CPU needs the same programs for few populations as for many.
        warm_up = cpu.submit(sides.run, name, job.rehearsed, "cpu")
        first = ended(gpu.submit(sides.run, name, size, device))
        ended(warm_up)
        on_gpu, on_cpu = compiled_run(gpu, device), compiled_run(cpu, "cpu")
        card = ended(gpu.submit(sides.card, device))
    finally:
        for process in multiprocessing.active_children():
            process.kill()
    return {
        "populations": size,
        **agreement(on_gpu.tables, on_cpu.tables),
        "compile_s": first.seconds - on_gpu.seconds,
        "gpu_per_s": size / on_gpu.seconds,
        "cpu_per_s": size / on_cpu.seconds,
        "ratio": on_cpu.seconds / on_gpu.seconds,
        "peak_gb": on_gpu.peak_bytes / 1e9,
        "card": card,
    }


def row_of(name, is_rehearsal):
    began = time.perf_counter()
    try:
        found = measure(name, is_rehearsal)
    except Exception as error:
        found = {"agree": False, "error": f"{type(error).__name__}: {error}"}
    return {"job": name, **found, "whole_s": time.perf_counter() - began}


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.gpu")
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(JOBS)}")
    parser.add_argument("--rehearse", action="store_true", help="small, and all on the CPU")
    parser.add_argument("--out", type=Path, default=Path("results/gpu.jsonl"))
    given = parser.parse_args(arguments)
    if unknown := set(given.jobs) - set(JOBS):
        parser.error(f"there is no job {', '.join(sorted(unknown))}")
    os.environ.setdefault("FERTJAX_CACHE", "")  # So that the first run compiles.
    given.out.parent.mkdir(parents=True, exist_ok=True)
    machine, rows = {"cores": core_count(), "versions": library_versions()}, []
    for name in given.jobs or JOBS:
        rows.append(row_of(name, given.rehearse))
        show(name, rows[-1:])
        with given.out.open("a", encoding="utf-8") as file:
            print(json.dumps(rows[-1] | machine), file=file)
    show(f"All jobs, as added to {given.out}", rows)
    return int(not all(row["agree"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
