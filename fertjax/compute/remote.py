"""Send chunks to other processes or machines. Workers get all they need in the message."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

import cloudpickle

from fertjax.compute import build, devices
from fertjax.compute.chunks import Chunk, Outcome, as_finished, single_threaded_blas
from fertjax.errors import InputError
from fertjax.wording import option_name, option_value

LEAST_IN_FLIGHT = 64
CONNECTING_SECONDS = 10
NOISY_LOGS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


def _workers_died() -> str:
    return (
        "A chunk ended every worker that took it, most likely by running out of memory. With "
        f"{option_name('out')}, the finished chunks are saved: run the same job again with a "
        f"smaller {option_name('chunk_size')}, such as {option_value(chunk_size=16)}, and it "
        "resumes."
    )


@lru_cache(maxsize=8)
def _unpacked(task: bytes) -> Callable[[Any], Any]:
    """Unpacked once for each worker: a new copy of a user's functions would compile again."""
    return cloudpickle.loads(task)


def _work(task: bytes, device: str | None, number: int, chunk: Any) -> Any:
    available = devices.local_devices(device)
    devices.current.set(available[number % len(available)])
    with single_threaded_blas:
        return _unpacked(task)(chunk)


def _guard() -> bytes:
    """A function that does a piece of work, if the worker's fertjax and libraries are these.

    It is local, and so travels as code: a worker with another fertjax could not import it.
    """
    ours = build.library_versions() | {"source": build.source_id()}
    del ours["python"]  # Its patch releases compute alike, and Dask itself warns of the rest.

    def guarded(work: bytes) -> tuple[str, Any]:
        import importlib
        import pickle
        import socket
        import sys

        theirs = {"fertjax": "none"}
        try:
            theirs["fertjax"] = importlib.import_module("fertjax").__version__
            worker_build = importlib.import_module("fertjax.compute.build")
            theirs = worker_build.library_versions() | {"source": worker_build.source_id()}
        except (ImportError, AttributeError):
            pass
        differs = next((part for part in ours if theirs.get(part) != ours[part]), None)
        if differs is None:
            return "", pickle.loads(work)()
        try:
            worker = sys.modules["distributed"].get_worker()
            name = f"{worker.name} at {worker.address}"
        except (KeyError, ValueError):
            name = f"on {socket.gethostname()}"
        what = "fertjax with the source" if differs == "source" else differs
        versions = f"{theirs.get(differs, 'unknown')}, and this machine has {ours[differs]}"
        return f"The worker {name} has {what} {versions}: install the same on both.", None

    return cloudpickle.dumps(guarded)


class _Call:
    """`loads(guard)(work)`, which any executor can pickle and a worker needs no fertjax to load."""

    def __init__(self, guard: bytes, work: bytes) -> None:
        self._guard, self._work = guard, work

    def __call__(self) -> Any:
        return cloudpickle.loads(self._guard)(self._work)

    def __reduce__(self) -> Any:
        return partial, (_Loaded(self._guard), self._work)


class _Loaded:
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> Any:
        return cloudpickle.loads, (self._pickled,)


@contextmanager
def _new_client(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{option_name('scheduler')} needs Dask: install fertjax with the extra dask."
        ) from None
    try:
        client = Client(scheduler, set_as_default=False, timeout=CONNECTING_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}).") from None
    logs = [logging.getLogger(name) for name in NOISY_LOGS]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL + 1)  # A lost scheduler would fill the screen.
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close()
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


class _Watch:
    """Says when a cluster has no workers, and when its scheduler is gone."""

    def __init__(self, client: Any) -> None:
        self._client, self._address, self._has_workers = client, client.scheduler.address, True

    def lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} was lost. Start it again and repeat the "
            f"command: with {option_name('out')}, finished chunks are kept."
        )

    def __call__(self) -> None:
        if self._client.status != "running":
            raise self.lost()
        has_workers = bool(self._client.nthreads())
        if self._has_workers and not has_workers:
            print(
                f"Waiting for workers to join the Dask scheduler at {self._address} ...",
                file=sys.stderr,
                flush=True,
            )
        self._has_workers = has_workers


def map_remotely(
    task: Callable[[Chunk], Outcome],
    chunks: Iterable[tuple[int, Chunk]],
    device: str | None,
    scheduler: str | None,
    executor: Any,
) -> Iterator[tuple[int, Outcome]]:
    """As `map_chunks`. Dask itself reruns the chunks of a worker that dies."""
    packed, guard = cloudpickle.dumps(task), _guard()
    with ExitStack() as stack:
        pool, in_flight, watch = executor, LEAST_IN_FLIGHT, None
        if scheduler is not None or hasattr(executor, "get_executor"):
            client = executor or stack.enter_context(_new_client(scheduler or ""))
            pool, watch = client.get_executor(pure=False), _Watch(client)
            in_flight = max(in_flight, 2 * sum(client.nthreads().values()))

        def submit(number: int, chunk: Chunk) -> Any:
            return pool.submit(
                _Call(guard, cloudpickle.dumps(partial(_work, packed, device, number, chunk)))
            )

        try:
            for number, (refusal, outcome) in as_finished(submit, chunks, in_flight, watch):
                if refusal:
                    raise InputError(refusal)
                yield number, outcome
        except (Exception, CancelledError) as error:
            if type(error).__name__ in ("KilledWorker", "BrokenProcessPool"):
                raise InputError(_workers_died()) from None
            is_cut_off = isinstance(error, CancelledError) or type(error).__module__.startswith(
                ("distributed.comm", "tornado")
            )
            if (
                watch
                and not isinstance(error, InputError)
                and (is_cut_off or client.status != "running")
            ):
                raise watch.lost() from None
            raise
