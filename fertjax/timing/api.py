"""Time samplers against each other, and check them against a long run."""

import json
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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
from fertjax.engine.automatic import SAMPLERS
from fertjax.engine.user_files import load_function
from fertjax.errors import InputError, check_choice, check_whole
from fertjax.inputs.api import read_schedules
from fertjax.models.api import fit_model
from fertjax.models.options import ModelOptions
from fertjax.models.reading import match_columns, open_parameters, read_rows
from fertjax.options import ReadingOptions, TableOptions
from fertjax.reading.options import Reading, Source
from fertjax.reading.sources import read_table
from fertjax.results.writing import atomic, write_csv
from fertjax.schedules.api import fit_schedules
from fertjax.schedules.curves import CURVES
from fertjax.schedules.options import FitOptions
from fertjax.timing.options import BenchOptions
from fertjax.timing.simulation import simulated_schedules
from fertjax.wording import option_name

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


def batch_of(table: pd.DataFrame, size: int, first_value: int | None = None) -> pd.DataFrame:
    """The first `size` populations of a tidy table, under the key `id`; repeated if too few.

    The keys are the columns before the age, or before the place `first_value`.
    """
    first_value = list(table.columns).index("age") if first_value is None else first_value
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


def _measure(run: Callable[[], Any], reference: pd.DataFrame) -> dict[str, float]:
    """The first run compiles; the second, which is the same, is timed."""
    compiling = CompileLog.seconds
    run()
    with peak_memory() as peak:
        began = time.perf_counter()
        fit = run()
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


def _fit_curve(table: pd.DataFrame, size: int, **options: Any) -> Any:
    return fit_schedules(batch_of(table, size), **options)


def _model_fitter(data: Source | None, given: BenchOptions) -> Callable[..., Any]:
    """As `_fit_curve`, for a user's model."""
    if data is None:
        raise InputError(f"{option_name('model')} needs the data that it is to be timed on.")
    model, table = load_function(given["model"] or "", "model"), read_table(data, Reading.of(given))
    found = read_rows(
        table, match_columns(open_parameters(model, given["arguments"] or {}), table)
    ).found
    found.raise_first_problem()
    unread: dict[str, Any] = {
        n: v for n, v in only(ModelOptions, given).items() if n not in TableOptions.__annotations__
    }

    def fit(size: int, **options: Any) -> Any:
        batch = batch_of(found.rows, size, 1).rename(columns=lambda name: name.removeprefix(":"))
        options.update(by="id", progress=False)
        return fit_model(model, batch, **unread | options)

    return fit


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
    fitters: dict[str, Callable[..., Any]]
    if given["model"]:
        fitters = {given["model"].rpartition(":")[2]: _model_fitter(data, given)}
    else:
        table = simulated_schedules(max(sizes)) if data is None else read_schedules(data, **reading)
        options |= {"progress": False}
        fitters = {curve: partial(_fit_curve, table, curve=curve, **options) for curve in curves}
    rows, count = [], len(fitters) * len(samplers) * len(sizes)
    with cache.switched_off(), progress_bar(count, "Timing", given["progress"]) as advance:
        for curve, fit in fitters.items():
            long = fit(REFERENCE_POPULATIONS, **REFERENCE)
            # A reference that did not converge is no yardstick.
            sound = long.status().query("r_hat <= 1.01")[["id"]]
            for sampler, size in product(samplers, sizes):
                measured = _measure(
                    partial(fit, size, sampler=sampler), long.summary().merge(sound)
                )
                rows.append({"curve": curve, "sampler": sampler, "populations": size} | measured)
                advance(1)
    result = pd.DataFrame(rows)
    if devices.is_accelerator(devices.local_devices(options["device"])[0]):
        result.attrs["against_cpu"] = {name: against_cpu(fit) for name, fit in fitters.items()}
    return result


def against_cpu(fit: Callable[..., Any]) -> dict[str, Any]:
    """A small batch on both devices, whose chains rounding can part."""
    own, cpu = fit(CHECKED_POPULATIONS), fit(CHECKED_POPULATIONS, device="cpu")
    first, second = own.summary(), cpu.summary()
    gaps = (first["mean"] - second["mean"]).abs() / np.hypot(
        first["mcse_mean"], second["mcse_mean"]
    )
    same_blanks = first["mean"].isna().equals(second["mean"].isna())
    return {"agree": bool(same_blanks and gaps.max() <= MOST_GAP), "largest_gap": float(gaps.max())}


def save_benchmark(table: pd.DataFrame, folder: Path, options: dict[str, Any]) -> None:
    from fertjax.results import figures
    from fertjax.timing import plots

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
