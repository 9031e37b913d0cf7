"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil

SHARED = Path(__file__).parents[2] / "shared" / "data"


class MissingDataError(Exception):
    pass


def shared(name):
    """A file that the project may not ship."""
    if not (SHARED / name).exists():
        raise MissingDataError(name)
    return SHARED / name


@contextmanager
def skipped_without_data():
    try:
        yield
    except MissingDataError as name:
        print(f"Skipped: ../shared/data/{name} is absent. See docs/benchmark-data.md.")


def timed(function, repeats=1):
    """The result, and the median of the seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return result, sorted(seconds)[repeats // 2]


def middle_turn(ratios):
    """The turn with the median ratio. A row gives its speeds, so that they divide to that ratio."""
    return sorted(range(len(ratios)), key=ratios.__getitem__)[len(ratios) // 2]


def stolen_seconds():
    """Core time that the host of a virtual machine has given to others."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


# A child reports its parent's peak memory if that is higher, so it gets a small parent.
MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def process(*arguments, **environment):
    """A whole Python process: its seconds, peak memory and the cores it kept busy."""
    stolen = stolen_seconds()
    command = [sys.executable, "-c", MEASURE, sys.executable, *map(str, arguments)]
    report = subprocess.check_output(command, env=os.environ | environment)
    status, seconds, busy, peak = map(float, report.split())
    if status:
        sys.exit(f"{arguments} failed")
    return {
        "seconds": seconds,
        "peak_mb": peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        "cores_busy": busy / seconds,
        "cores_stolen": (stolen_seconds() - stolen) / seconds,
    }


def show(title, rows, digits=3):
    table = pd.DataFrame(rows).round(digits).to_string(index=False, na_rep="")
    print(f"\n{title}\n{table}", flush=True)
