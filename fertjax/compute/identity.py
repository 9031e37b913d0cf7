"""What a compiled program depends on, as text that is the same in every process."""

import dataclasses
import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from fertjax.compute.build import library_versions


class ForeignCodeError(Exception):
    """A value holds a function from outside fertjax, which only tracing can identify."""


def _package_name(code: Any) -> str:
    if not (code.__module__ or "").startswith("fertjax."):
        raise ForeignCodeError
    return f"{code.__module__}.{code.__qualname__}"


def describe(value: Any) -> str:
    """Exact, given the package's source. Fields that equality ignores are left out."""
    if value is None or isinstance(value, str | int | float | np.generic):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({','.join(map(describe, value))})"
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        place = list(value.__code__.co_positions())[:8]
        return f"{_package_name(value)}{place}{describe([cells, value.__defaults__])}"
    if dataclasses.is_dataclass(value):
        fields = [
            getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
        ]
        return f"{_package_name(type(value))}{describe(fields)}"
    raise ForeignCodeError


@cache
def _processor() -> str:
    """Its instruction sets, where the system lists them; otherwise this very machine."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        if found := [
            line for line in first if line.startswith(("model", "flags", "Features", "CPU "))
        ]:
            return str(found)
    return f"{platform.node()} {platform.machine()} {platform.processor()}"


def _versions() -> str:
    return str(library_versions())


def surroundings(device: Any) -> str:
    """All but the program itself that shapes its machine code."""
    about_device = (device.platform, device.device_kind, device.client.platform_version)
    return f"{_versions()} {_processor()} {about_device} {os.environ.get('XLA_FLAGS')}"
