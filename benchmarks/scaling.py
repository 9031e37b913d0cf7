"""How time and memory grow: with schedules, with rows read, and with pooled populations.

python -m benchmarks.scaling [runs] [reading] [pooling]
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import fertjax as fj
from benchmarks.common import process, show, timed
from fertjax.compute.programs import CompileLog
from fertjax.datasets import path_of
from fertjax.timing.simulation import simulated_schedules


def runs(folder):
    wpp = pd.read_csv(path_of("wpp2022"), keep_default_na=False)
    pd.concat(wpp.assign(group=copy) for copy in range(10)).to_csv(folder / "ten.csv", index=False)
    process("-m", "fertjax", "fit", "wpp2022", "--where", "year=1950", "--out", folder / "compile")
    rows = [
        {"schedules": count} | process("-m", "fertjax", "fit", data, "--out", folder / str(count))
        for data, count in (("wpp2022", len(wpp)), (folder / "ten.csv", 10 * len(wpp)))
    ]
    show("fertjax fit --out, as a whole process, with the cache filled", rows)
    result = fj.load(folder / str(len(wpp)))
    path, seconds = timed(lambda: result._write_report(folder))
    show(
        "The report of wpp2022",
        [{"mb": path.stat().st_size / 1e6, "share_of_run": seconds / rows[0]["seconds"]}],
    )


def reading(folder):
    rows, code = [], "import sys, fertjax; fertjax.read_schedules(sys.argv[1])"
    for count in (35, 500_000, 5_000_000):
        simulated_schedules(count // 35).to_csv(folder / "long.csv", index=False)
        rows.append({"rows": count} | process("-c", code, folder / "long.csv"))
    show("read_schedules, as a whole process", rows)


def pooling(folder):
    rows = []
    for count in (50, 200, 800):
        options = {"pool": True, "likelihood": "binomial", "age_point": "label", "progress": False}
        table = simulated_schedules(count)
        compiling = CompileLog.seconds
        fit, seconds = timed(
            lambda table=table, options=options: fj.fit_schedules(table, **options)
        )
        seconds -= CompileLog.seconds - compiling
        share = (fit.status()["status"] == "ok").mean()
        rows.append(
            {
                "populations": count,
                "run_s": seconds,
                "ms_each": 1000 * seconds / count,
                "share_ok": share,
            }
        )
    show("Pooled fits, without compile time", rows)


if __name__ == "__main__":
    for part in (runs, reading, pooling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
