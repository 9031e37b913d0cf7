"""The paths of a forecast by age are too many to hold: they are made again, or read from files."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.populations import with_keys
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.result import Result, Where
from fertjax.results.writing import atomic, storable, write_csv
from fertjax.wording import option_name

ROWS_OF_A_PATH = {"paths": "rates", "birth_paths": "births"}
"""For each kind of paths, the table that has a row for each of one path's values."""
MOST_CSV_ROWS, MOST_HELD_ROWS = 2_000_000, 50_000_000


class WithKeptPaths(Result):
    def _paths(self, kind: str, where: Where) -> pd.DataFrame:
        chosen = self._fitted(where)
        if (rows := self._path_rows(kind, chosen)) > MOST_HELD_ROWS:
            raise InputError(
                f"These paths have {rows:,} rows, and the limit is {MOST_HELD_ROWS:,}: choose "
                f"populations with {option_name('where')}, or write them with "
                f"{option_name('keep_paths')}."
            )
        return pd.concat(self._each_path_table(kind, chosen), ignore_index=True)

    def _path_rows(self, kind: str, populations: np.ndarray) -> int:
        rows = self._record.tables[ROWS_OF_A_PATH[kind]]["population"].isin(populations).sum()
        return int(rows * self._record.options["chains"] * self._record.options["draws"])

    def _each_path_table(self, kind: str, populations: np.ndarray) -> Iterator[pd.DataFrame]:
        from pyarrow import parquet

        if self._job:
            keys, paths_of = storable(self._record.keys), getattr(self._job.forecaster, kind)
            named = {"scenario": name} if (name := self._record.options.get("scenario")) else {}
            return (with_keys(keys, paths_of(n, **named).assign(**named)) for n in populations)
        if not (self._folder and (saved := self._folder / f"{kind}.parquet").exists()):
            raise InputError(
                f"This run was saved without its paths: run it with {option_name('keep_paths')}."
            )
        file = parquet.ParquetFile(saved)
        places = np.searchsorted(self._valid(), populations)
        return (file.read_row_group(place).to_pandas() for place in places.tolist())

    def _write_files(self, folder: Path, checkpoints: Checkpoints) -> None:
        for kind, table in ROWS_OF_A_PATH.items():
            if self._record.options["keep_paths"] and table in self._record.tables:
                self._write_paths(kind, folder / f"{kind}.parquet")

    def _write_paths(self, kind: str, file: Path) -> None:
        """One population at a time, each as a row group."""
        import pyarrow as pa
        from pyarrow import parquet

        valid = self._valid()
        tables = (
            pa.Table.from_pandas(t, preserve_index=False)
            for t in self._each_path_table(kind, valid)
        )
        first = next(tables)
        # A key that is missing for the first population has no type there.
        keys = pa.Schema.from_pandas(storable(self._record.keys), preserve_index=False)
        schema = pa.schema(
            [*map(pa.field, first.schema.names, [*keys.types, *first.schema.types[len(keys) :]])]
        )
        with (
            atomic(file) as scratch,
            parquet.ParquetWriter(scratch, schema) as writer,
        ):
            for table in chain([first], tables):
                writer.write_table(table.cast(schema), row_group_size=len(table))
        if self._path_rows(kind, valid) <= MOST_CSV_ROWS:
            write_csv(pd.read_parquet(file), file.with_suffix(".csv"))
