"""Run one job on one kind of device, in a process of its own."""

import time
from functools import cache
from typing import NamedTuple

import jax
import pandas as pd

from benchmarks.gpu.jobs import JOBS
from fertjax.compute import devices
from fertjax.compute.programs import CompileLog


class Run(NamedTuple):
    tables: tuple[pd.DataFrame, pd.DataFrame]
    """The figures and the statuses."""
    seconds: float
    has_compiled: bool
    peak_bytes: float
    """Of the card, since the process began."""


def force_accelerator_path():
    devices.is_accelerator = lambda device: True


def hide_gpus():
    jax.config.update("jax_platforms", "cpu")


@cache
def _data(name, populations):
    return JOBS[name].data(populations)


def run(name, populations, device):
    """From the table in memory to the figures and the statuses."""
    job, table, programs = JOBS[name], _data(name, populations), CompileLog.count
    began = time.perf_counter()
    result = job.function(table, device=device, progress=False)
    tables = getattr(result, job.table)(), result.status()
    seconds = time.perf_counter() - began
    memory = devices.local_devices(device)[0].memory_stats() or {}
    peak = memory.get("peak_bytes_in_use", float("nan"))
    return Run(tables, seconds, CompileLog.count > programs, peak)


def card(device):
    return devices.local_devices(device)[0].device_kind
