"""Where to compute, and how much a device can hold."""

import os
from contextvars import ContextVar
from typing import Any

from fertjax.errors import InputError, check_choice
from fertjax.wording import option_name

ASSUMED_MEMORY = 4_000_000_000
CALLS_IN_FLIGHT = 2
CPU_CALL_BYTES = 250_000_000
"""A CPU gains nothing from a larger block."""

current: ContextVar[Any] = ContextVar("device", default=None)
"""The device of the chunk that this thread is working on."""


def share_accelerators() -> None:
    """Left alone, each process reserves three quarters of a GPU as soon as it first uses it."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def local_devices(kind: str | None) -> list[Any]:
    """All of this machine's devices of a kind; by default, of the kind that JAX prefers."""
    import jax  # Here, so that a job that needs no device does not wait for it.

    if kind is not None:
        check_choice("device", kind, ("cpu", "gpu"))
    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind} here. For an NVIDIA GPU install the extra cuda or cuda13, and "
            f"check the driver with nvidia-smi; or leave {option_name('device')} out."
        ) from None


def in_use() -> Any:
    return current.get() or local_devices(None)[0]


def is_accelerator(device: Any) -> bool:
    return bool(device.platform != "cpu")


def on_accelerator() -> bool:
    return is_accelerator(in_use())


def memory_of(device: Any) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY))


def room_for_a_call(device: Any) -> tuple[int, int]:
    """The bytes that a block should fit in, and those that a single population must."""
    if is_accelerator(device):
        return int(0.9 * memory_of(device) / CALLS_IN_FLIGHT), memory_of(device)
    return CPU_CALL_BYTES, 0
