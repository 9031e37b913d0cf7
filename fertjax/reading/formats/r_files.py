"""R's .rda and .rds files. Their objects are parsed as data, and nothing in them is run."""

import re
import warnings
from typing import Any

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.formats.typed_files import Needed
from fertjax.reading.headers import listed
from fertjax.wording import option_name


def is_r_file(content: bytes) -> bool:
    return bool(re.match(rb"RD[XA][23]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n", content))


def _as_frame(value: Any) -> pd.DataFrame | None:
    if not isinstance(value, pd.DataFrame):
        # A matrix with names on both sides.
        return (
            value.to_pandas().rename_axis(index=None, columns=None)
            if getattr(value, "ndim", 0) == 2 and hasattr(value, "to_pandas")
            else None
        )
    columns = {}
    for name, column in value.items():
        if pd.api.types.is_numeric_dtype(column):
            column = column.astype(float if column.hasnans or column.dtype.kind == "f" else "int64")
        elif not isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object).where(column.notna(), None).infer_objects()
        columns[str(name)] = column
    frame = pd.DataFrame(columns)
    is_numbered = all(str(label).isdigit() and int(label) <= 10**7 for label in frame.index[:50])
    return frame.reset_index(drop=True) if is_numbered else frame


def read_r(
    content: bytes, name: str, wanted: str | None, encoding: str | None, needed: Needed | None
) -> pd.DataFrame:
    import rdata

    from fertjax.reading.formats import r_parser

    try:
        with warnings.catch_warnings(
            action="ignore"
        ):  # Of classes, such as tibbles, that it lacks.
            parsed = r_parser.parse(content, name)
            if needed:
                r_parser.drop_columns(parsed.object, needed)
            objects = rdata.conversion.convert(parsed, default_encoding=encoding or "utf-8")
    except InputError:
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise InputError(f"{name} cannot be read as R data ({error!r}): save it as CSV.") from None
    named = objects if isinstance(objects, dict) else {"": objects}
    frames = {
        str(key): frame for key, value in named.items() if (frame := _as_frame(value)) is not None
    }
    chosen = [frames[wanted]] if wanted in frames else list(frames.values())
    if len(chosen) != 1:
        cure = f" ({listed(frames)}): name one with {option_name('sheet')}" if frames else ""
        raise InputError(
            Finding.of(Kind.SEVERAL_TABLES, f"{name} holds {len(frames)} data frames{cure}.")
        )
    limits.check_shape(name, *chosen[0].shape)
    return chosen[0]
