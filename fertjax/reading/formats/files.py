"""A path to the bytes of one table, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from fertjax import datasets
from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.headers import listed
from fertjax.wording import option_name

COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
NOT_TABLES = r"(?i)\.(?:pdf|docx?|do|map|dct|fr[qw]|sps|sas|inf|rtf)"
"""Documents; and the dictionaries, frequencies and scripts that DHS packs beside its data."""
WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def _read_path(source: str) -> bytes:
    path = Path(source).expanduser()
    if source in datasets.DATASETS and not path.is_file():
        path = datasets.path_of(source)
    try:
        limits.check_size(source, "bytes", path.stat().st_size, limits.FILE_BYTES)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"There is no file {source!r}. The bundled data sets are {listed(datasets.DATASETS)}."
        ) from None
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    limits.check_size(source, "bytes", len(content), limits.FILE_BYTES)
    return content


def _inflate(content: bytes, name: str, opener: Callable[..., Any]) -> bytes:
    with opener(io.BytesIO(content)) as file:
        limits.check_stream(name, file)
    with opener(io.BytesIO(content)) as file:
        return file.read()


def _is_table(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    aside = path.name.lower().startswith((".", "metadata_", "readme")) or "__MACOSX" in path.parts
    return not (member.is_dir() or aside or re.fullmatch(NOT_TABLES, path.suffix))


def _holds_mics(archive: zipfile.ZipFile) -> bool:
    return {PurePosixPath(name).stem.lower() for name in archive.namelist()} >= {"wm", "bh"}


def is_mics_archive(source: object) -> bool:
    """Whether it is a zip with MICS's women, `wm`, and their births, `bh`."""
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        with zipfile.ZipFile(Path(source).expanduser()) as archive:
            return _holds_mics(archive)
    except UNPACKING_ERRORS:
        return False


def table_in(archive: zipfile.ZipFile, name: str, wanted: str | None) -> str:
    """The name of the archive's one table, or of the wanted one."""
    tables = [member.filename for member in archive.infolist() if _is_table(member)]
    paths = {table: PurePosixPath(table) for table in tables}
    wanted = wanted or ("wm" if _holds_mics(archive) else None)
    chosen = [table for table, path in paths.items() if wanted in (table, path.name)]
    chosen = (
        chosen or [table for table, path in paths.items() if wanted == path.stem.lower()] or tables
    )
    if len(chosen) != 1:
        raise InputError(
            Finding.of(
                Kind.SEVERAL_TABLES,
                f"{name} holds {len(tables)} files ({listed(tables)}): name one with "
                f"{option_name('sheet')}.",
            )
        )
    return chosen[0]


def _unzip(content: bytes, name: str, wanted: str | None) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_size(name, "bytes once unpacked", size, limits.UNPACKED_BYTES)
        if WORKBOOK_PARTS.intersection(archive.namelist()):
            return content
        table = table_in(archive, name, wanted)
        return _inflate(content, name, lambda _: archive.open(table))


def read_bytes(source: str, member: str | None) -> bytes:
    """The file's content, or that of the one table in an archive."""
    content = _read_path(source)
    try:
        for mark, opener in COMPRESSED.items():
            if re.match(mark, content):
                content = _inflate(content, source, opener)
        for _ in range(2):  # A zipped workbook is a zip within a zip.
            if content.startswith(b"PK\x03\x04"):
                content = _unzip(content, source, member)
    except UNPACKING_ERRORS as error:
        raise InputError(f"{source} cannot be unpacked ({error}): get it again.") from None
    return content
