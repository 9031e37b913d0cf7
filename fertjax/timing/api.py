"""Time samplers against each other, and check them against a long run."""

import json
import platform
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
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
from fertjax.declarations import declared, takes
from fertjax.engine.automatic import SAMPLERS
from fertjax.engine.foreign import name_of
from fertjax.engine.user_kernels import UserKernel, chosen_sampler
from fertjax.errors import InputError, check_whole, explain
from fertjax.reading.options import Source
from fertjax.results.record import CAUSES
from fertjax.results.sampled import SampledResult
from fertjax.results.writing import atomic, write_csv
from fertjax.timing.distances import Reference, distances, reference_of
from fertjax.timing.options import TimingOptions
from fertjax.timing.problems import fitters_of

COLUMNS = (
    *("curve", "sampler", "populations", "compile_s", "run_s", "ess_per_s", "share_ok", "peak_mb"),
    *("distance", "quantile_distance", "chance_distance", "gradients", "reference", "message"),
)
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


def _commonest_fault(fit: SampledResult) -> str:
    status = fit._record.tables["status"]
    if (is_faulty := status["status"] != "ok").any():
        causes = fit._record.tables[CAUSES]["cause"][is_faulty]
        return status["message"][causes.index[causes == causes.mode()[0]][0]]
    return ""


def _measure(run: Callable[[], SampledResult], reference: Reference) -> dict[str, Any]:
    """The first run compiles; the second, which is the same, is timed."""
    compiling = CompileLog.seconds
    run()
    with peak_memory() as peak:
        began = time.perf_counter()
        fit = run()
        fit._record.labelled("summary")
        seconds = time.perf_counter() - began
    status, gradients = fit.status(), fit._job.gradients
    return {
        "compile_s": CompileLog.seconds - compiling,
        "run_s": seconds,
        "ess_per_s": status["ess"].sum() / seconds,
        "share_ok": (status["status"] == "ok").mean(),
        "peak_mb": peak[0] / 1e6,
        **distances(fit, reference),
        "gradients": gradients["gradients"].mean() if gradients else np.nan,
        "reference": reference.samplers,
        "message": _commonest_fault(fit),
    }


def against_cpu(fit: Callable[..., Any]) -> dict[str, Any]:
    """A small batch on both devices, whose chains rounding can part."""
    on_device, cpu = fit(CHECKED_POPULATIONS), fit(CHECKED_POPULATIONS, device="cpu")
    first, second = on_device.summary(), cpu.summary()
    gaps = (first["mean"] - second["mean"]).abs() / np.hypot(
        first["mcse_mean"], second["mcse_mean"]
    )
    same_blanks = first["mean"].isna().equals(second["mean"].isna())
    return {"agree": bool(same_blanks and gaps.max() <= MOST_GAP), "largest_gap": float(gaps.max())}


def _samplers(given: Any, choices: tuple[str, ...]) -> dict[str, str]:
    """By their names in the table, which two kernels of one class must not share."""
    if isinstance(given, Mapping):
        return {str(name): chosen_sampler(sampler, choices) for name, sampler in given.items()}
    found, seen = {}, Counter[str]()
    for wanted in [given] if isinstance(given, str) or callable(given) else given:
        seen[sampler := chosen_sampler(wanted, choices)] += 1
        found[f"{sampler} ({seen[sampler]})" if seen[sampler] > 1 else str(sampler)] = sampler
    return found


def _in_json(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return "a table"
    return (
        value.tolist()
        if hasattr(value, "tolist")
        else name_of(value)
        if callable(value)
        else str(value)
    )


class Race:
    """Every sampler on every posterior, in batches of every size."""

    def __init__(self, data: Source | None, options: Mapping[str, Any]) -> None:
        self.data, self.options, self.sizes = data, options, options["sizes"]
        is_skew = not options["model"] and set(options["curves"]) == {"skew_normal"}
        self.samplers = _samplers(options["samplers"], (*SAMPLERS, *["gibbs"] * is_skew))
        if not (options["curves"] and self.samplers and len(self.sizes)):
            raise InputError("curves, samplers and sizes must each hold at least one value.")
        for size in self.sizes:
            check_whole("Each size", size, 1, LARGEST_BATCH)
        self.fitters, self.device = (
            fitters_of(data, options),
            devices.local_devices(options["device"])[0],
        )
        self.rows: list[dict[str, Any]] = []
        self.against_cpu: dict[str, Any] = {}

    @property
    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.rows, columns=COLUMNS)
        table.attrs |= {"against_cpu": self.against_cpu} if self.against_cpu else {}
        return table

    def _row(self, name: str, sampler: str, size: int, reference: Reference) -> dict[str, Any]:
        row = {
            "curve": name,
            "sampler": sampler,
            "populations": size,
            "share_ok": 0.0,
            "reference": "",
        }
        try:
            return row | _measure(
                partial(self.fitters[name], size, sampler=self.samplers[sampler]), reference
            )
        except InputError as error:
            return row | {"message": str(error)}
        except Exception as error:  # A kernel can also fail as it is compiled, or as it runs.
            if not isinstance(self.samplers[sampler], UserKernel):
                raise
            return row | {"message": f"The sampler fails: {explain(error, '')}"}

    def run(self) -> Iterator[dict[str, Any]]:
        """Each row as it ends, once it has been saved."""
        count = len(self.fitters) * len(self.samplers) * len(self.sizes)
        with (
            cache.switched_off(),
            progress_bar(count, "Timing", self.options["progress"]) as advance,
        ):
            for name, fit in self.fitters.items():
                reference = reference_of(fit, max(self.sizes), self.options["seed"])
                for sampler, size in product(self.samplers, self.sizes):
                    self.rows.append(self._row(name, sampler, size, reference))
                    self._save()
                    advance(1)
                    yield self.rows[-1]
        if devices.is_accelerator(self.device):
            self.against_cpu = {name: against_cpu(fit) for name, fit in self.fitters.items()}
            self._save()

    def _save(self) -> None:
        if self.options["out"] is None:
            return
        from fertjax.results import figures
        from fertjax.timing import plots

        folder, table = Path(self.options["out"]).expanduser(), self.table
        defaults = {
            name: declaration.option.default
            for name, declaration in declared(TimingOptions).items()
        }
        options = {
            n: value for n, value in self.options.items() if value is not defaults[n] and n != "out"
        }
        machine = {"processor": platform.machine(), "cores": core_count()}
        document = {
            "options": options | {"data": self.data},
            "machine": machine | {"device": self.device.device_kind},
            "versions": library_versions(),
            "results": json.loads(table.to_json(orient="records")),
            **table.attrs,
        }
        with atomic(folder / "bench.json") as scratch:
            scratch.write_text(json.dumps(document, indent=2, default=_in_json) + "\n", "utf-8")
        write_csv(table, folder / "bench.csv")
        figures.saved(plots.speeds(table), folder / "bench.png")


@takes
def race_of(data: Source | None = None, **options: Unpack[TimingOptions]) -> Race:
    """With the defaults of the options."""
    return Race(data, options)


@takes
def time_samplers(data: Source | None = None, **options: Unpack[TimingOptions]) -> pd.DataFrame:
    """Time samplers, your own among them, and measure their distance from a long run.

    Parameters
    ----------
    data : DataFrame, path or str, optional
        Schedules, or the table of your ``model``. Curves and ready models can do without.

    Returns
    -------
    DataFrame
        A row for each ``curve`` or model, ``sampler`` and number of ``populations``, with
        ``compile_s``, ``run_s``, ``ess_per_s``, ``share_ok``, ``peak_mb``, ``distance``,
        ``quantile_distance``, ``chance_distance``, ``gradients``, ``reference`` and ``message``.

    Examples
    --------
    >>> table = fj.time_samplers(model="regression", samplers=["auto"], sizes=[2])
    >>> table[["sampler", "share_ok"]].values.tolist()
    [['auto', 1.0]]
    """
    race = Race(data, options)
    list(race.run())
    return race.table
