"""Write files whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.labels import as_text
from fertjax.reading.text_type import TEXT, is_ascii

UNFINISHED = ".unfinished"
ROWS_AT_ONCE = 250_000
"""Defusing copies the text several times, so a large table is written in parts."""
_FORMULA = r"(?:\s*[=+\-@]|[\t\r])"
_NUMBER = r"[-+]?\d+(?:\.\d+)?"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path that replaces `path` once the block has written it."""
    scratch = path.with_name(path.name + UNFINISHED)
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            if scratch.is_file():
                with scratch.open("rb+") as file:
                    os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            if scratch.is_file():
                scratch.unlink()
    except OSError as error:
        cure = "Mend that"
        if isinstance(error, PermissionError) and path.is_file():
            cure = f"If another program has {path.name} open, close it there,"
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. {cure} and run again: finished "
            "work is kept."
        ) from None


def replace_all(new: Path, folder: Path, spare: Path) -> None:
    """Move the files of `new` into `folder`: all of them, or none. `spare` holds the old ones."""
    moved = []
    try:
        for name in sorted(path.relative_to(new) for path in new.rglob("*") if path.is_file()):
            with atomic(folder / name) as scratch:
                if (folder / name).exists():
                    (spare / name).parent.mkdir(parents=True, exist_ok=True)
                    try:
                        os.link(folder / name, spare / name)
                    except OSError:  # Not every file system has links.
                        shutil.copy2(folder / name, spare / name)
                (new / name).replace(scratch)
            moved.append(name)
    except InputError:
        for name in moved:
            if (spare / name).exists():
                (spare / name).replace(folder / name)
            else:
                (folder / name).unlink()
        raise


def _as_texts(cells: pd.Series) -> pd.Series:
    return cells if cells.dtype == TEXT else cells.map(as_text).astype(TEXT)


def _defused(texts: pd.Series) -> pd.Series:
    """An apostrophe keeps a spreadsheet from running text that looks like a formula."""
    text = texts.fillna("")
    risky = text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER)
    return text.mask(risky, "'" + text[risky])


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 with a byte-order mark only where a spreadsheet needs one to show the names."""
    import pyarrow as pa
    from pyarrow import csv

    columns = [c if c.dtype.kind in "biuf" else _as_texts(c) for _, c in table.items()]
    names = _defused(_as_texts(pd.Series(table.columns, dtype=object)))
    texts = [names, *(c for c in columns if c.dtype == TEXT)]
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(b"" if all(map(is_ascii, texts)) else b"\xef\xbb\xbf")
        for first in range(0, max(len(table), 1), ROWS_AT_ONCE):
            parts = (column.iloc[first : first + ROWS_AT_ONCE] for column in columns)
            arrays = [
                pa.array(_defused(part) if part.dtype == TEXT else part, from_pandas=True)
                for part in parts
            ]
            header = csv.WriteOptions(include_header=first == 0)
            csv.write_csv(pa.Table.from_arrays(arrays, names.tolist()), file, header)


def storable(table: pd.DataFrame) -> pd.DataFrame:
    import pyarrow as pa

    copy = table.copy(deep=False)
    for name in table.columns[table.dtypes == object]:  # noqa: E721
        try:
            pa.array(table[name], from_pandas=True)
        except (pa.ArrowException, OverflowError):
            copy[name] = table[name].map(as_text)  # Parquet has no column of mixed types.
    return copy


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        storable(table).to_parquet(file, index=False)
