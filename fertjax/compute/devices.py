"""Where to compute, and how many populations fit there at once."""

from contextvars import ContextVar
from typing import Any

import jax

from fertjax.errors import InputError, check_choice

CPU_BLOCK = 32
ACCELERATOR_BLOCKS = (32, 256, 1024, 4096)
BYTES_PER_POPULATION = 4_000_000
"""A generous bound on the temporaries of the refitting rung at the default number of draws."""
ASSUMED_MEMORY = 4_000_000_000

current: ContextVar[Any] = ContextVar("device", default=None)
"""The device of the chunk that this thread is working on."""


def local_devices(kind: str | None) -> list[Any]:
    """All of this machine's devices of a kind; by default, of the kind that JAX prefers."""
    if kind is not None:
        check_choice("device", kind, ("cpu", "gpu"))
    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind} here. For an NVIDIA GPU install the extra cuda, and check the "
            "driver with nvidia-smi; or leave device out."
        ) from None


def in_use() -> Any:
    return current.get() or local_devices(None)[0]


def is_accelerator(device: Any) -> bool:
    return bool(device.platform != "cpu")


def largest_block(device: Any) -> int:
    """Populations in one call. Two calls are in flight on each accelerator."""
    if not is_accelerator(device):
        return CPU_BLOCK
    memory = (device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY)
    room = memory / (2 * BYTES_PER_POPULATION)
    return max((size for size in ACCELERATOR_BLOCKS if size <= room), default=ACCELERATOR_BLOCKS[0])


def block_for(device: Any, count: int) -> int:
    """One of a few sizes, so that the ladder's small batches pad little and compile seldom."""
    largest = largest_block(device)
    return min((size for size in ACCELERATOR_BLOCKS if count <= size <= largest), default=largest)
