"""Time samplers against each other, and check them against a long run."""

import json
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import psutil

from fertjax.compute import cache, devices
from fertjax.compute.build import library_versions
from fertjax.compute.chunks import core_count, progress_bar
from fertjax.compute.programs import CompileLog
from fertjax.declarations import only, takes
from fertjax.engine.settings import SAMPLERS
from fertjax.errors import InputError, check_choice, check_whole
from fertjax.inputs.api import read_schedules
from fertjax.options import ReadingOptions
from fertjax.reading.options import Source
from fertjax.results.writing import atomic, write_csv
from fertjax.schedules.api import fit_schedules
from fertjax.schedules.benchmark.simulation import simulated_schedules
from fertjax.schedules.curves import CURVES
from fertjax.schedules.options import BenchOptions, FitOptions

REFERENCE: dict[str, Any] = {"sampler": "nuts", "draws": 2500, "seed": 1}
REFERENCE_POPULATIONS = 4
LARGEST_BATCH = 1_000_000
CHECKED_POPULATIONS, MOST_GAP = 16, 6.0
"""Two devices agree if no posterior mean differs by more than this many Monte Carlo errors."""


@contextmanager
def peak_memory() -> Iterator[list[int]]:
    """A list whose one item follows the highest resident size of this process, in bytes."""
    process, done = psutil.Process(), threading.Event()
    peak = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def batch_of(table: pd.DataFrame, size: int) -> pd.DataFrame:
    """The first `size` populations of a tidy table, under the key `id`; repeated if too few."""
    first_value = list(table.columns).index("age")
    keys = list(table.columns[:first_value])
    owner = (
        table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        if keys
        else np.zeros(len(table), int)
    )
    count = owner.max() + 1
    rows = np.tile(np.arange(len(table)), -(-size // count))
    ids = owner[rows] + np.arange(len(rows)) // len(table) * count
    batch = table.iloc[rows[ids < size], first_value:].reset_index(drop=True)
    batch.insert(0, "id", ids[ids < size])
    return batch


def _measure(
    batch: pd.DataFrame, reference: pd.DataFrame, options: dict[str, Any]
) -> dict[str, float]:
    """The first run compiles; the second, which is the same, is timed."""
    compiling = CompileLog.seconds
    fit_schedules(batch, **options)
    with peak_memory() as peak:
        began = time.perf_counter()
        fit = fit_schedules(batch, **options)
        summary, seconds = fit.summary(), time.perf_counter() - began
    status = fit.status()
    both = summary.merge(reference, on=["id", "parameter"], suffixes=("", "_long"))
    gaps = [(both[name] - both[f"{name}_long"]).abs() / both["sd_long"] for name in ("mean", "sd")]
    return {
        "compile_s": CompileLog.seconds - compiling,
        "run_s": seconds,
        "ess_per_s": status["ess"].sum() / seconds,
        "share_ok": (status["status"] == "ok").mean(),
        "peak_mb": peak[0] / 1e6,
        "distance": pd.concat(gaps).max(),
    }


@takes
def run_benchmark(data: Source | None = None, **given: Unpack[BenchOptions]) -> pd.DataFrame:
    """One row for each curve, sampler and batch size."""
    curves, samplers, sizes = given["curves"], given["samplers"], given["sizes"]
    for curve, sampler, size in product(curves, samplers, sizes):
        check_choice("curve", curve, CURVES)
        check_choice(
            "sampler", sampler, (*SAMPLERS, "gibbs") if curve == "skew_normal" else SAMPLERS
        )
        check_whole("Each size", size, 1, LARGEST_BATCH)
    if not (curves and samplers and sizes):
        raise InputError("curves, samplers and sizes must each hold at least one value.")
    reading = only(ReadingOptions, given)
    options = {
        name: value for name, value in only(FitOptions, given).items() if name not in reading
    }
    if isinstance(options.get("exposure"), str):
        reading["exposure"] = options.pop("exposure")
    table = simulated_schedules(max(sizes)) if data is None else read_schedules(data, **reading)
    rows = []
    with (
        cache.switched_off(),
        progress_bar(
            len(curves) * len(samplers) * len(sizes), "Timing", given["progress"]
        ) as advance,
    ):
        for curve in curves:
            chosen: dict[str, Any] = options | {"curve": curve, "progress": False}
            long = fit_schedules(batch_of(table, REFERENCE_POPULATIONS), **chosen | REFERENCE)
            # A reference that did not converge is no yardstick.
            sound = long.status().query("r_hat <= 1.01")[["id"]]
            for sampler, size in product(samplers, sizes):
                measured = _measure(
                    batch_of(table, size),
                    long.summary().merge(sound),
                    chosen | {"sampler": sampler},
                )
                rows.append({"curve": curve, "sampler": sampler, "populations": size} | measured)
                advance(1)
    result = pd.DataFrame(rows)
    if devices.is_accelerator(devices.local_devices(options["device"])[0]):
        checks = [
            against_cpu(table, options | {"curve": curve, "progress": False}) for curve in curves
        ]
        result.attrs["against_cpu"] = dict(zip(curves, checks, strict=True))
    return result


def against_cpu(table: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """A small batch on both devices, whose chains rounding can part."""
    batch = batch_of(table, CHECKED_POPULATIONS)
    on_cpu: dict[str, Any] = options | {"device": "cpu"}
    own, cpu = fit_schedules(batch, **options), fit_schedules(batch, **on_cpu)
    first, second = own.summary(), cpu.summary()
    gaps = (first["mean"] - second["mean"]).abs() / np.hypot(
        first["mcse_mean"], second["mcse_mean"]
    )
    same_blanks = first["mean"].isna().equals(second["mean"].isna())
    return {"agree": bool(same_blanks and gaps.max() <= MOST_GAP), "largest_gap": float(gaps.max())}


def save_benchmark(table: pd.DataFrame, folder: Path, options: dict[str, Any]) -> None:
    from fertjax.results import figures
    from fertjax.schedules.benchmark import plots

    device = devices.local_devices(options.get("device"))[0]
    machine = {"processor": platform.machine(), "cores": core_count(), "device": device.device_kind}
    results = json.loads(table.to_json(orient="records"))
    document = {
        "options": options,
        "machine": machine,
        "versions": library_versions(),
        "results": results,
        **table.attrs,
    }
    with atomic(folder / "bench.json") as scratch:
        scratch.write_text(json.dumps(document, indent=2) + "\n", "utf-8")
    write_csv(table, folder / "bench.csv")
    figures.saved(plots.speeds(table), folder / "bench.png")
