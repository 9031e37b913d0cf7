"""Formats whose columns carry their own types: Parquet, Stata and SPSS."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits

_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")


Needed = Callable[[list[str]], list[str] | None]
"""From a file's columns to those that must be read; None for all."""


def _text_bytes(column: Any) -> int:
    """Of a dictionary's texts, once each stands in every row that names it."""
    from pyarrow import compute

    lengths = (compute.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
    return sum(compute.sum(part).as_py() or 0 for part in lengths)


def _parquet(source: Any, name: str, needed: Needed) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(source)
        about, schema = file.metadata, file.schema_arrow
        wanted = needed(schema.names) or schema.names
        limits.check_shape(name, about.num_rows, len(wanted))
        parts = (
            about.row_group(i).column(j)
            for i in range(about.num_row_groups)
            for j in range(about.num_columns)
        )
        size = sum(part.total_uncompressed_size for part in parts if part.path_in_schema in wanted)
        limits.check_size(
            name,
            "bytes once unpacked",
            max(size, 8 * about.num_rows * len(wanted)),
            limits.UNPACKED_BYTES,
        )
        texts = [
            c.path for c in file.schema if c.physical_type == "BYTE_ARRAY" and c.path in wanted
        ]
        packed = parquet.ParquetFile(source, read_dictionary=texts).read(texts)
        size += sum(_text_bytes(c) for c in packed.columns if pa.types.is_dictionary(c.type))
        limits.check_size(name, "bytes once unpacked", size, limits.UNPACKED_BYTES)
        return file.read(wanted, use_pandas_metadata=True).to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}).") from None


def _with_labels(column: pd.Series, labels: dict[float, str]) -> pd.Series:
    """Labels replace codes only where every value has one: 98 = unknown leaves ages numbers."""
    present = sorted(column.dropna().unique())
    names = [labels.get(value) for value in present]
    if not present or None in names or len(set(names)) < len(names):
        return column
    return pd.Series(pd.Categorical(column.map(labels), names), column.index)


def _labelled(
    source: Callable[[], Any], name: str, is_stata: bool, encoding: str | None, needed: Needed
) -> pd.DataFrame:
    import pyreadstat

    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    try:
        _, about = read(source(), metadataonly=True, encoding=encoding)
        wanted = needed(about.column_names)
        limits.check_shape(name, about.number_rows or 0, len(wanted or about.column_names))
        frame, about = read(source(), encoding=encoding, usecols=wanted)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        kind = "Stata" if is_stata else "SPSS"
        raise InputError(
            f"{name} cannot be read as {kind} ({error}): try setting encoding."
        ) from None
    columns = {}
    for column, values in frame.infer_objects().items():
        # These programs keep whole numbers, such as years, as floats.
        if values.dtype.kind == "f" and (values % 1 == 0).all() and values.abs().max() < 1e15:
            values = values.astype("int64")
        labels = about.variable_value_labels.get(column)
        columns[column] = _with_labels(values, labels) if labels else values
    return pd.DataFrame(columns)


def is_typed(head: bytes) -> bool:
    """Whether the format lets some columns be read without the others."""
    is_parquet = head.startswith(b"PAR1") and b"\0" in head[:2000]
    return is_parquet or bool(_STATA.match(head)) or head.startswith((b"$FL2", b"$FL3"))


def read_typed(
    content: bytes | Path, name: str, encoding: str | None, needed: Needed
) -> pd.DataFrame:
    def source() -> Any:
        return io.BytesIO(content) if isinstance(content, bytes) else str(content)

    with io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as file:
        head = file.read(4)
    if head == b"PAR1":
        return _parquet(source(), name, needed)
    return _labelled(source, name, not head.startswith(b"$"), encoding, needed)
