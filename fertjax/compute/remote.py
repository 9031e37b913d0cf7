"""Send chunks to other processes or machines. Workers get all they need in the message."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import cloudpickle

from fertjax.compute import devices
from fertjax.compute.chunks import Chunk, Outcome, as_finished
from fertjax.errors import InputError

LEAST_IN_FLIGHT = 64


@contextmanager
def connected(scheduler: str | None, executor: Any) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many chunks to keep it supplied with."""
    if scheduler is None and not hasattr(executor, "get_executor"):
        yield executor, LEAST_IN_FLIGHT
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler needs Dask: install fertjax with the extra dask.") from None
    try:
        client = executor or Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}).") from None
    try:
        yield (
            client.get_executor(pure=False),
            max(LEAST_IN_FLIGHT, 2 * sum(client.nthreads().values())),
        )
    finally:
        if executor is None:
            client.close()


@lru_cache(maxsize=8)
def _unpacked(job: bytes) -> Callable[[Any], Any]:
    """Unpacked once for each worker: a new copy of a user's functions would compile again."""
    return cloudpickle.loads(job)


def _work(job: bytes, device: str | None, number: int, chunk: Any) -> Any:
    available = devices.local_devices(device)
    devices.current.set(available[number % len(available)])
    return _unpacked(job)(chunk)


def map_remotely(
    job: Callable[[Chunk], Outcome],
    chunks: Iterable[tuple[int, Chunk]],
    device: str | None,
    scheduler: str | None,
    executor: Any,
) -> Iterator[tuple[int, Outcome]]:
    """As `map_chunks`. Dask itself reruns the chunks of a worker that dies."""
    packed = cloudpickle.dumps(job)
    with connected(scheduler, executor) as (pool, in_flight):
        # Dask looks inside tuples among its arguments, so the chunk travels within a partial.
        yield from as_finished(
            lambda number, chunk: pool.submit(partial(_work, packed, device, number, chunk)),
            chunks,
            in_flight,
        )
