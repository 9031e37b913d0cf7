"""How many populations go through a program in one call."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from fertjax.compute import devices

CPU_BLOCK = 32
REMOTE_ACCELERATOR_BLOCK = 1024
ACCELERATOR_BLOCKS = (32, 256, 1024, 4096)
"""Few sizes, so that the small batches of further attempts pad little and compile seldom."""

ceiling: ContextVar[int | None] = ContextVar("ceiling", default=None)
"""The user's `chunk_size`."""


@dataclass(frozen=True)
class Capped:
    """A task whose blocks stay within a size, in whichever thread or worker it runs."""

    task: Callable[[Any], Any]
    size: int | None

    def __call__(self, chunk: Any) -> Any:
        token = ceiling.set(self.size)
        try:
            return self.task(chunk)
        finally:
            ceiling.reset(token)


def largest_block(device: Any) -> int:
    """Before memory is considered. A CPU skips the padding, so it needs no other size."""
    if not devices.is_accelerator(device):
        return CPU_BLOCK
    return ceiling.get() or ACCELERATOR_BLOCKS[-1]


def cpu_block(size: int) -> int | None:
    """For programs with large results. An accelerator keeps its usual blocks."""
    return None if devices.on_accelerator() else size


def block_for(device: Any, count: int) -> int:
    largest = largest_block(device)
    return min((size for size in ACCELERATOR_BLOCKS if count <= size <= largest), default=largest)


def shrunk(size: int, share: float) -> int:
    """The largest power of two within this share of `size`, and at least 1."""
    return 1 << max(int(size * share).bit_length() - 1, 0)
