"""Run a task over all populations, here or on a cluster, and gather its tables."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from fertjax.compute import blocks, devices
from fertjax.compute.chunks import core_count, map_chunks, progress_bar, single_threaded_blas
from fertjax.compute.columns import Indices, Tables, stack_tables
from fertjax.declarations import fields_of, only
from fertjax.errors import InputError, check_choice, check_whole
from fertjax.options import RunningOptions
from fertjax.results.checkpoints import Checkpoints

CHUNK_SIZE, USUAL_DRAWS = 128, 2000


@dataclass(frozen=True)
class Execution(fields_of(RunningOptions)):  # type: ignore[misc]
    """Where and in what pieces to compute. None of it changes a result."""

    _checkpoints: Checkpoints | None = None
    _draws: int = USUAL_DRAWS
    """Of one population. Many draws make the chunks smaller."""
    _keeps_draws: bool = False

    def __post_init__(self) -> None:
        if self.chunk_size is not None:
            check_whole("chunk_size", self.chunk_size, 1)
        if self.executor is not None and (self.scheduler or not hasattr(self.executor, "submit")):
            raise InputError(
                "executor must be a Dask client or an Executor, given without scheduler."
            )
        if self._is_remote:
            check_choice("device", self.device or "cpu", ("cpu", "gpu"))
        elif self.device is not None:
            devices.local_devices(self.device)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Execution":
        """From all the options of a function."""
        return cls(
            **only(RunningOptions, options),
            _draws=options.get("chains", 1) * options.get("draws", 1),
            _keeps_draws=options.get("keep_draws", False),
        )

    @property
    def _is_remote(self) -> bool:
        return self.scheduler is not None or self.executor is not None

    @property
    def here(self) -> "Execution":
        """For work after the run itself, when a cluster may be gone."""
        device = None if self._is_remote else self.device
        return self.changed(device=device, scheduler=None, executor=None, _checkpoints=None)

    def saving_to(self, checkpoints: Checkpoints | None) -> "Execution":
        return self.changed(_checkpoints=checkpoints)

    def with_units_of(self, populations: int) -> "Execution":
        """For a task whose units, such as series, hold so many populations each."""
        return self.changed(_draws=self._draws * populations)

    @contextmanager
    def on_one_device(self) -> Iterator[None]:
        """For a fit of all populations together, which cannot be split and so runs here."""
        token = devices.current.set(devices.local_devices(self.here.device)[0])
        try:
            with progress_bar(None, "Fitting all together", self.progress), single_threaded_blas:
                yield
        finally:
            devices.current.reset(token)

    def _size(self, count: int) -> int:
        local = devices.local_devices(self.here.device)
        if self._is_remote and self.device == "gpu":
            usual = most = blocks.REMOTE_ACCELERATOR_BLOCK
        elif devices.is_accelerator(local[0]):
            most = blocks.ACCELERATOR_BLOCKS[-1]
            usual = min(most, -(-count // len(local)))
        else:
            most, usual = CHUNK_SIZE, min(CHUNK_SIZE, -(-count // (4 * core_count())))
        room = most * USUAL_DRAWS // self._draws
        return max(1, min(self.chunk_size or usual, room if self._draws > USUAL_DRAWS else count))

    def _map(self, task: Callable[[Any], Tables], chunks: Any) -> Any:
        task = blocks.Capped(task, self.chunk_size)
        if not self._is_remote:
            return map_chunks(task, chunks, devices.local_devices(self.device))
        from fertjax.compute.remote import map_remotely

        return map_remotely(task, chunks, self.device, self.scheduler, self.executor)

    def run(
        self, task: Callable[[Any], Tables], cases: Callable[[Indices], Any], populations: Indices
    ) -> Tables:
        """`task(cases(chunk))` for every chunk, with rows in the order of the populations.

        With checkpoints, finished chunks are not redone. Draws that are to be saved stay in
        them, since all draws may not fit in memory.
        """
        stage = self._checkpoints.next_stage() if self._checkpoints else None
        left_on_disk = "draws" if self._keeps_draws else ""
        parts = list(stage.finished(without=left_on_disk)) if stage else []
        size = self._size(len(populations))
        stretches = stage.remaining(populations) if stage else [populations]
        chunks = [
            part[first : first + size] for part in stretches for first in range(0, len(part), size)
        ]
        with (
            progress_bar(len(populations), "Fitting", self.progress) as advance,
            single_threaded_blas,
            closing(self._map(task, enumerate(map(cases, chunks)))) as results,
        ):
            advance(len(populations) - sum(map(len, chunks)))
            for number, tables in results:
                if stage:
                    stage.save(chunks[number], tables)
                    tables.pop(left_on_disk, None)
                parts.append(tables)
                advance(len(chunks[number]))
        return stack_tables(parts)
