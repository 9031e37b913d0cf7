"""R's .rda and .rds files. Their objects are parsed as data, and nothing in them is run."""

import re
import warnings
from typing import Any

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.headers import listed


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


def read_r(content: bytes, name: str, wanted: str | None, encoding: str | None) -> pd.DataFrame:
    import rdata

    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(
            action="ignore"
        ):  # Of classes, such as tibbles, that it lacks.
            parsed = rdata.parser.parse_data(
                content, expand_altrep=False, extension=".rda" if is_workspace else ".rds"
            )
            _check_sequences(parsed.object, name)
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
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
        cure = f" ({listed(frames)}): name one with sheet" if frames else ""
        raise InputError(f"{name} holds {len(frames)} data frames{cure}.")
    limits.check_shape(name, *chosen[0].shape)
    return chosen[0]


def _check_sequences(node: Any, name: str) -> None:
    """R stores a sequence such as 1:1e10 as its length and its ends."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        value: Any = getattr(node, "value", None)
        if getattr(getattr(node, "info", None), "type", None) and node.info.type.name == "ALTREP":
            state: Any = getattr(value[1], "value", None)
            if getattr(state, "shape", None) == (3,):
                limits.check_size(name, "rows", state[0], limits.ROWS)
        waiting += [
            *(value if isinstance(value, list | tuple) else ()),
            *filter(None, [getattr(node, "attributes", None)]),
        ]
