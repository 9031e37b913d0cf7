"""Formats whose columns carry their own types: Parquet, Stata and SPSS."""

import io
import re

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits

_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        limits.check_shape(name, about.num_rows, about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_size(name, "bytes once unpacked", size, limits.UNPACKED_BYTES)
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}).") from None


def _with_labels(column: pd.Series, labels: dict[float, str]) -> pd.Series:
    """Labels replace codes only where every value has one: 98 = unknown leaves ages numbers."""
    present = sorted(column.dropna().unique())
    names = [labels.get(value) for value in present]
    if not present or None in names or len(set(names)) < len(names):
        return column
    return pd.Series(pd.Categorical(column.map(labels), names), column.index)


def _labelled(content: bytes, name: str, is_stata: bool, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
        limits.check_shape(name, about.number_rows or 0, about.number_columns or 0)
        frame, about = read(io.BytesIO(content), encoding=encoding)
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


def read_typed(content: bytes, name: str, encoding: str | None) -> pd.DataFrame | None:
    """None if the content is in none of these formats."""
    if content.startswith(b"PAR1") and b"\0" in content[:2000]:
        return _parquet(content, name)
    if _STATA.match(content) or content.startswith((b"$FL2", b"$FL3")):
        return _labelled(content, name, not content.startswith(b"$"), encoding)
    return None
