"""The main jobs beside an earlier commit in the same run; and the memory of large ones.

python -m benchmarks.release [--commit COMMIT] [jobs | memory]

The jobs are compiled, and the two commits take turns at them.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import process, shared, show, skipped_without_data
from fertjax.datasets import path_of

PROJECT = Path(__file__).parents[1]
SCRIPT, TURNS = PROJECT / "benchmarks" / "jobs.py", 2
JOBS = {
    "by_age": 1,
    "together": 1,
    "long_series": 1,
    "skew_normal": 12,
    "hadwiger": 3,
    "estimate": 6,
}
"""Each with the step between the years of `wpp2022` that it takes."""


def seconds(source, job):
    # Without -P, the script's folder would come first.
    command = [sys.executable, "-P", SCRIPT, job, str(JOBS[job]), "1"]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}))


def jobs(folder, commit):
    archive = subprocess.check_output(["git", "archive", commit, "fertjax"], cwd=PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    for job in JOBS:
        with skipped_without_data():
            if job == "together":
                shared("places/sweden_thinned.csv.gz")
            turns = [[seconds(source, job) for source in (folder, PROJECT)] for _ in range(TURNS)]
            earlier, this = pd.DataFrame(turns).min()
            show(job, [{commit: earlier, "this": this, "ratio": earlier / this}])


def memory(folder, _):
    process(SCRIPT, "tfr", 1, 0)
    rows = [{"series": 236 * n} | process(SCRIPT, "tfr", n, 0) for n in (1, 10, 100)]
    show("forecast_tfr, 30 years", rows)
    wpp = pd.read_csv(path_of("wpp2022"), keep_default_na=False).query("year % 6 == 0")
    rows = []
    for number, (command, copies) in enumerate(
        [("fit", 1)] * 2 + [("estimate", n) for n in (1, 1, 10)]
    ):
        path = folder / f"{copies}.csv"
        pd.concat(wpp.assign(group=copy) for copy in range(copies)).to_csv(path, index=False)
        measured = process("-m", "fertjax", command, path, "--out", folder / str(number))
        rows.append({"command": command, "schedules": copies * len(wpp)} | measured)
    show("Whole commands. The first of each may compile.", rows)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--commit", default="7ae56c7")
    parser.add_argument("parts", nargs="*")
    options = parser.parse_args()
    for part in (jobs, memory):
        if part.__name__ in options.parts or not options.parts:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder), options.commit)


if __name__ == "__main__":
    main()
