"""Whole commands on wpp2022, beside an earlier commit in the same run; and on ten times the data.

python -m benchmarks.release [--commit COMMIT] [--every YEARS]

Both run with their caches filled. `--every 6` takes every sixth year, for a slow machine.
"""

import argparse
import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import process, show
from fertjax.datasets import path_of

PROJECT = Path(__file__).parents[1]


def run(source, command, data):
    with tempfile.TemporaryDirectory() as out:
        # Without -P, the current folder's fertjax would come first.
        return process("-P", "-m", "fertjax", command, data, "--out", out, PYTHONPATH=str(source))


def main(folder):
    parser = argparse.ArgumentParser()
    parser.add_argument("--commit", default="1a27e79")
    parser.add_argument("--every", type=int, default=1)
    options = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", options.commit, "fertjax"], cwd=PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    wpp = pd.read_csv(path_of("wpp2022"), keep_default_na=False)
    wpp = wpp[wpp["year"] % options.every == 0]
    few, once, tenfold = (folder / f"{name}.csv" for name in ("few", "once", "tenfold"))
    wpp[wpp["year"] == wpp["year"].min()].to_csv(few, index=False)
    wpp.to_csv(once, index=False)
    pd.concat(wpp.assign(group=copy) for copy in range(10)).to_csv(tenfold, index=False)
    for command in ("fit", "estimate"):
        for source in (folder, PROJECT):
            run(source, command, few)
        rows = [
            {"code": options.commit, "schedules": len(wpp)} | run(folder, command, once),
            {"code": "this", "schedules": len(wpp)} | run(PROJECT, command, once),
        ]
        if command == "estimate":
            rows += [{"code": "this", "schedules": 10 * len(wpp)} | run(PROJECT, command, tenfold)]
        show(command, [row | {"ratio": row["seconds"] / rows[1]["seconds"]} for row in rows])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
