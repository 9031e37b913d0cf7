"""A report's tables, packed small, and cut down where they would make too large a page."""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd

from fertjax.reading.labels import as_text
from fertjax.results.keys import shown_keys
from fertjax.results.record import Record
from fertjax.results.text import WORDS, printable
from fertjax.results.views import Contents, level_of, timeline

MOST_BYTES = 29_000_000
GOLDEN_RATIO = 0.6180339887
"""Its multiples, modulo 1, spread evenly however many of them are taken."""
SAMPLE = 500
"""Populations whose size tells that of all."""


def _packed(values: np.ndarray, dtype: str) -> list[str]:
    with np.errstate(over="ignore"):
        return [dtype, base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()]


def _codes(codes: np.ndarray, count: int) -> list[str]:
    return _packed(codes, "u1" if count <= 1 << 8 else "u2" if count <= 1 << 16 else "u4")


def _column(values: pd.Series, is_text: bool, dtype: str) -> dict[str, Any]:
    """Binary numbers; or codes into the distinct values; or runs of one value."""
    if values.dtype.kind not in "if" or is_text:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        return {
            "data": _codes(codes, len(distinct)),
            "labels": [printable(as_text(value)) for value in distinct],
        }
    numbers = values.to_numpy(float, na_value=np.nan)
    starts = np.flatnonzero(np.diff(numbers, prepend=np.nan) != 0)
    if len(starts) < len(numbers) / 3:
        lengths = np.diff(starts, append=len(numbers))
        return {"data": _codes(lengths, lengths.max() + 1), "runs": _packed(numbers[starts], "f4")}
    if len(pd.unique(numbers[:2000])) <= 256:
        codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
        if len(distinct) <= 256:
            return {"data": _codes(codes, 256), "values": _packed(distinct, "f8")}
    is_small = dtype == "f2" and not np.nanmax(np.abs(numbers), initial=0) > 1
    return {"data": _packed(numbers, "f4" if dtype == "f2" and not is_small else dtype)}


def _table(
    frame: pd.DataFrame, dtype: str = "f4", is_text: bool = False, precise: tuple[str, ...] = ()
) -> list[dict[str, Any]]:
    return [
        {
            "name": printable(str(name)),
            **_column(values, is_text, "f8" if name in precise else dtype),
        }
        for name, values in frame.items()
    ]


def _pack(record: Record, contents: Contents, listed: np.ndarray, detailed: np.ndarray) -> str:
    """Populations are numbered anew, by their place among those listed."""
    number, has_detail = np.full(len(record.keys), -1), np.zeros(len(record.keys), bool)
    number[listed], has_detail[detailed] = np.arange(len(listed)), True
    overall, tables = {view["table"] for view in contents.overview}, {}
    for name, frame in contents.tables.items():
        if "population" in frame:
            owner = frame["population"].to_numpy(int)
            kept = (
                number[owner] >= 0
                if name == "populations"
                else has_detail[owner] | (name in overall)
            )
            frame = frame[kept].assign(population=number[owner[kept]])
        tables[name] = _table(
            frame, "f2" if name in contents.rough else "f4", precise=contents.precise
        )
    views = {
        "overview": contents.overview,
        "detail": contents.detail,
        "throughTime": contents.through_time,
    }
    keys = {"keys": record.keys, "shownKeys": shown_keys(record.keys)}
    payload: dict[str, Any] = {
        name: _table(column.iloc[listed], is_text=True) for name, column in keys.items()
    }
    words = WORDS | dict(contents.words)
    if "level" in record.options:
        words |= {end: f"{end.capitalize()} {level_of(record)}" for end in ("lower", "upper")}
    payload |= {"tables": tables, "words": words} | views
    return json.dumps(payload, separators=(",", ":")).replace("<", "\\u003c")


def _by_priority(record: Record, needs_look: np.ndarray) -> np.ndarray:
    """Those that need a look; then whole places, in an order that spreads over the table."""
    time, place = timeline(record.keys), np.arange(len(record.keys))
    if time is not None and len(time.places.columns):
        place = time.place
    return np.lexsort((place * GOLDEN_RATIO % 1, ~needs_look))


def pack(record: Record, contents: Contents) -> tuple[str, np.ndarray, int]:
    """The page's data; the populations that it lists; and how many of them it can draw."""
    everyone = listed = detailed = np.arange(len(record.keys))
    needs_look = (contents.tables["populations"]["status"] != "ok").to_numpy()
    size = 0.0
    if len(everyone) > 50 * SAMPLE:
        sample = everyone[:: len(everyone) // SAMPLE]
        size = len(_pack(record, contents, sample, sample)) * len(everyone) / len(sample) * 0.7
    if (
        size <= MOST_BYTES
        and (size := len(text := _pack(record, contents, listed, detailed))) <= MOST_BYTES
    ):
        return text, listed, len(detailed)
    order = _by_priority(record, needs_look)
    while True:
        count = max(1, int(len(detailed) * 0.95 * min(1.0, MOST_BYTES / size)))
        # The list takes less room than the charts, so it has all that need a look while it can.
        fewest = min(needs_look.sum(), len(listed) if count > SAMPLE else len(listed) // 2)
        detailed, listed = np.sort(order[:count]), np.sort(order[: max(count, fewest)])
        if (size := len(text := _pack(record, contents, listed, detailed))) <= MOST_BYTES or len(
            listed
        ) == 1:
            return text, listed, len(detailed)
