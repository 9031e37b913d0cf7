"""Read the few needed columns of a survey file, without holding the rest in memory."""

import csv
import gzip
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd

from fertjax.reading import limits
from fertjax.reading.formats.files import UNPACKING_ERRORS, WORKBOOK_PARTS, table_in
from fertjax.reading.formats.typed_files import Needed, is_typed, read_typed

LARGE_BYTES = 20_000_000
"""Smaller text goes through the general reader, which forgives more."""
HEAD_BYTES = 1 << 20


@contextmanager
def _opened(path: Path, name: str, member: str | None) -> Iterator[tuple[Any, bool]]:
    """The file, or the one table packed in it; and whether it was packed."""
    with path.open("rb") as file:
        mark = file.read(4)
        file.seek(0)
        if mark.startswith(b"\x1f\x8b"):
            with gzip.open(file) as unpacked:
                yield unpacked, True
        elif mark == b"PK\x03\x04" and not WORKBOOK_PARTS & set(
            (archive := zipfile.ZipFile(file)).namelist()
        ):
            yield archive.open(table_in(archive, name, member)), True
        else:
            yield file, False


def _delimited(
    file: IO[bytes], head: bytes, name: str, encoding: str | None, needed: Needed
) -> pd.DataFrame | None:
    line = head.split(b"\n")[0].decode(encoding or "utf-8-sig", "replace").lstrip("\ufeff").strip()
    separator = max(",;\t", key=line.count)
    if "\0" in line or not (wanted := needed(next(csv.reader([line], delimiter=separator), []))):
        return None
    parts, rows = [], 0
    options: dict[str, Any] = {
        "sep": separator,
        "usecols": wanted,
        "encoding": encoding,
        "keep_default_na": False,
    }
    for part in pd.read_csv(file, na_values=["", "NA", ".", " "], chunksize=2000, **options):
        parts.append(part)
        limits.check_shape(name, rows := rows + len(part), len(wanted))
    frame = pd.concat(parts)
    return frame.set_axis(frame.index + 1)


def read_needed(
    name: str, member: str | None, encoding: str | None, needed: Needed
) -> pd.DataFrame | None:
    """None where the general reader should have the file, whose faults it names."""
    path = Path(name).expanduser()
    with suppress(*UNPACKING_ERRORS, UnicodeError, csv.Error, pd.errors.ParserError):
        if not path.is_file():
            return None
        with _opened(path, name, member) as (file, is_packed):
            head = file.read(HEAD_BYTES)
            file.seek(0)
            if not is_typed(head):
                is_large = path.stat().st_size * (10 if is_packed else 1) > LARGE_BYTES
                return _delimited(file, head, name, encoding, needed) if is_large else None
            if not is_packed:
                return read_typed(path, name, encoding, needed)
            with (
                tempfile.TemporaryDirectory() as folder,
                (copy := Path(folder) / "table").open("wb") as unpacked,
            ):
                while block := file.read(1 << 24):
                    unpacked.write(block)
                    limits.check_size(
                        name, "bytes once unpacked", unpacked.tell(), limits.PARTLY_READ_BYTES
                    )
                unpacked.flush()
                return read_typed(copy, name, encoding, needed)
    return None
