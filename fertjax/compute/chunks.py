"""Run a task on chunks of populations, side by side on all cores."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, ExitStack, contextmanager
from functools import cache
from itertools import cycle, islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from fertjax.compute import devices
from fertjax.compute.memory import keep_freed_memory

Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def progress_bar(total: int | None, label: str, wanted: bool) -> Iterator[Callable[[int], None]]:
    """A function that advances a bar on standard error, if that is a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda amount: None
        return
    from rich import progress
    from rich.console import Console

    from fertjax.compute.programs import CompileLog

    class Doing(progress.ProgressColumn):
        def render(self, task: progress.Task) -> str:
            return "Compiling (kept for next time)" if CompileLog.under_way else label

    columns = (Doing(), *progress.Progress.get_default_columns()[1:], progress.MofNCompleteColumn())
    shown = columns if total else columns[:2]
    with progress.Progress(*shown, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX's LAPACK is SciPy's, and must be loaded to be found.)

    return ThreadpoolController()


class _BlasLimit(ContextDecorator):
    """The limit holds for the whole process, so only the last of overlapping calls may lift it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


single_threaded_blas = _BlasLimit()
"""A context, or a decorator, for NumPy's algebra. Our matrices are too small to gain from BLAS
threads, and on busy cores those threads wait for each other, which can take ten times as long."""


def as_finished(
    submit: Callable[[int, Chunk], Future[Outcome]],
    chunks: Iterable[tuple[int, Chunk]],
    in_flight: int,
    watch: Callable[[], None] | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Each numbered chunk's result, with only a few chunks in memory at once.

    `watch` is called every second while nothing finishes.
    """
    waiting = iter(chunks)
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            for number, chunk in islice(waiting, in_flight - len(running)):
                running[submit(number, chunk)] = number
            if not running:
                return
            done = wait(running, 1.0 if watch else None, FIRST_COMPLETED).done
            if watch and not done:
                watch()
            for future in done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def map_chunks(
    task: Callable[[Chunk], Outcome], chunks: Iterable[tuple[int, Chunk]], on: Sequence[Any] = ()
) -> Iterator[tuple[int, Outcome]]:
    """Run chunks in threads, which take the devices `on` in turn; by default the caller's.

    XLA leaves other cores idle on work this small, and both XLA and NumPy release the GIL.
    Two spare threads keep the cores busy while others wait for it.
    """
    on = on or [devices.in_use()]
    threads = (
        devices.CALLS_IN_FLIGHT * len(on)
        if devices.is_accelerator(on[0])
        else max(core_count() + 2, len(on))
    )
    turns = cycle(on)
    keep_freed_memory()
    with ThreadPoolExecutor(threads, initializer=lambda: devices.current.set(next(turns))) as pool:
        yield from as_finished(lambda _, chunk: pool.submit(task, chunk), chunks, 2 * threads)


def in_parallel(function: Callable[[Chunk], Outcome], items: Iterable[Chunk]) -> list[Outcome]:
    """`function` of each item, in order, on all cores and on the caller's device."""
    with single_threaded_blas:
        outcomes = dict(map_chunks(function, enumerate(items)))
    return [outcomes[number] for number in sorted(outcomes)]
