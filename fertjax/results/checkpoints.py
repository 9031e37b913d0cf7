"""Finished chunks of a run in progress, so that the same command can resume it."""

import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fertjax.compute.columns import Columns, Indices
from fertjax.results.writing import atomic
from fertjax.wording import cause_of, with_cause

CAUSE = "_cause"


def _write(columns: Columns, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    if "message" in columns:
        columns = columns | {CAUSE: np.array(list(map(cause_of, columns["message"])), object)}
    arrays = {
        name: pa.FixedSizeListArray.from_arrays(values.ravel(), values[0].size)
        if values.ndim > 1
        else pa.array(values)
        for name, values in columns.items()
    }
    shapes = {"shapes": json.dumps({name: values.shape for name, values in columns.items()})}
    with atomic(path) as scratch:
        parquet.write_table(
            pa.table(arrays, metadata=shapes), scratch, compression="none", use_dictionary=False
        )


def _read(path: Path) -> Columns:
    from pyarrow import parquet

    table = parquet.ParquetFile(path).read()
    columns = {}
    for name, shape in json.loads(table.schema.metadata[b"shapes"]).items():
        values = table[name].combine_chunks()
        flat = values.flatten() if len(shape) > 1 else values
        columns[name] = flat.to_numpy(zero_copy_only=False).reshape(shape)
    if CAUSE in columns:
        messages = map(with_cause, columns.pop(CAUSE), columns["message"])
        columns["message"] = np.fromiter(messages, object)
    return columns


class Stage:
    """One pass over the populations. A chunk is a folder named for its first and last population.

    Results do not depend on how populations are chunked, so a run may resume with other chunks.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _chunks(self) -> list[tuple[int, int, Path]]:
        spans = ((re.fullmatch(r"(\d+)-(\d+)", path.name), path) for path in self._folder.glob("*"))
        return sorted((int(span[1]), int(span[2]), path) for span, path in spans if span)

    def remaining(self, populations: Indices) -> list[Indices]:
        """The stretches of populations between the finished chunks."""
        edges = [edge for first, last, _ in self._chunks() for edge in (first, last + 1)]
        stretches = np.split(populations, np.searchsorted(populations, edges))[::2]
        return [stretch for stretch in stretches if len(stretch)]

    def save(self, populations: Indices, tables: dict[str, Columns]) -> None:
        with atomic(self._folder / f"{populations[0]}-{populations[-1]}") as scratch:
            shutil.rmtree(scratch, ignore_errors=True)
            for name, columns in tables.items():
                _write(columns, scratch / f"{name}.parquet")

    def finished(self, without: str) -> Iterator[dict[str, Columns]]:
        for _, _, folder in self._chunks():
            paths = sorted(folder.glob("*.parquet"))
            yield {path.stem: _read(path) for path in paths if path.stem != without}

    def each(self, name: str) -> Iterator[Columns]:
        """One table, chunk by chunk, for those too large to hold at once."""
        paths = (folder / f"{name}.parquet" for _, _, folder in self._chunks())
        return (_read(path) for path in paths if path.exists())


class Checkpoints:
    """A run's passes, numbered in the order that it makes them."""

    def __init__(self, run_folder: Path, build: str) -> None:
        self.folder, self._build = run_folder / "chunks", build
        self.stages: list[Stage] = []

    def next_stage(self) -> Stage:
        # Beside a finished run, `run.json` does not say which build began to compute it again.
        if not (mark := self.folder / f"build-{self._build}").exists():
            self.clear()
            with atomic(mark) as scratch:
                scratch.touch()
        self.stages.append(Stage(self.folder / str(len(self.stages))))
        return self.stages[-1]

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
