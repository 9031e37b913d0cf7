"""PC-Axis and JSON-stat, which hold a cube of values, as a long table of text."""

import codecs
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.headers import listed
from fertjax.reading.text_type import TEXT

PX = re.compile(rb'(?:\xef\xbb\xbf)?\s*[A-Z][A-Z-]{3,} *= *(?:"[^"]*"|\w+) *;')
_QUOTED = r'"[^"]*"'
_STATEMENT = re.compile(
    rf'\s*([A-Z][\w-]*)(\[[^\]]*\])?\s*(\((?:{_QUOTED}|[^")])*\))?\s*=((?:{_QUOTED}|[^";])*);'
)


class Cube(NamedTuple):
    table: pd.DataFrame
    caption: str


def is_json_stat(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"dimension"\s*:\s*\{', text))


def px_encoding(content: bytes) -> str | None:
    """The one that a PC-Axis file states, unless it has been saved again as UTF-8."""
    stated = re.search(rb'CODEPAGE *= *"([\w-]+)"', content[:2000]) if PX.match(content) else None
    if stated and "\ufffd" in content.decode(errors="replace"):
        with suppress(LookupError):
            return codecs.lookup(stated[1].decode()).name
    return None


def _long(
    dimensions: Sequence[tuple[str, Sequence[str]]], values: Sequence[Any], name: str
) -> pd.DataFrame:
    """The last dimension changes fastest."""
    sizes = [len(labels) for _, labels in dimensions]
    if len(values) != prod(sizes):
        raise InputError(
            f"{name} has {len(values):,} values for {prod(sizes):,} cells: get it again."
        )
    columns, codes = dict[str, Any](), np.unravel_index(np.arange(len(values)), sizes)
    for (title, labels), own in zip(dimensions, codes, strict=True):
        title = f"{title} {len(columns) + 1}" if title in (*columns, "value") else title
        columns[title] = pd.array([label.strip() for label in labels], TEXT).take(own)
    texts = ["" if value is None else str(value) for value in values]
    return pd.DataFrame(columns | {"value": pd.array(texts, TEXT)})


def _strings(text: str) -> list[str]:
    """A long string goes on in the next quotes, with no comma between."""
    return [
        "".join(re.findall('"([^"]*)"', own)) for own in re.findall(rf"(?:{_QUOTED}\s*)+", text)
    ]


def _keyed(
    data: str, keywords: dict[tuple[str, str], list[str]], stub: list[str], width: int
) -> list[str]:
    """A sparse file names each of its rows, and leaves out those of zeros."""
    names = [keywords[keywords["KEYS", own][0], own] for own in stub]
    values = np.full((*map(len, names), width), "0", object)
    for line in filter(str.strip, data.splitlines()):
        cells = [cell.strip('"') for cell in re.findall(rf"{_QUOTED}|[^\s,;]+", line)]
        values[tuple(own.index(cell) for own, cell in zip(names, cells, strict=False))] = cells[
            len(stub) :
        ]
    return values.ravel().tolist()


def read_px(text: str, name: str) -> Cube:
    """In the file's main language."""
    marks = re.finditer(rf"{_QUOTED}|(?<![\w-])(DATA\s*=)", text)
    start, end = next((own.span() for own in marks if own[1]), (len(text), len(text)))
    head, data = text[:start], text[end:].strip().rstrip(";\x1a \n")
    keywords = {
        (keyword, ",".join(_strings(about))): _strings(value) or [value.strip()]
        for keyword, language, about, value in _STATEMENT.findall(head)
        if not language
    }
    stub, heading = (keywords.get((side, ""), []) for side in ("STUB", "HEADING"))
    try:
        dimensions = [(own, keywords["VALUES", own]) for own in stub + heading]
        limits.check_shape(name, prod(len(own) for _, own in dimensions), len(dimensions) + 1)
        if any(keyword == "KEYS" for keyword, _ in keywords):
            values = _keyed(
                data, keywords, stub, prod(len(own) for _, own in dimensions[len(stub) :])
            )
        else:
            values = [cell.strip('"') for cell in re.findall(rf"{_QUOTED}|[^\s,;]+", data)]
    except InputError:
        raise
    except (KeyError, ValueError, IndexError):
        dimensions = []
    if not dimensions:
        raise InputError(
            f"{name} is PC-Axis, but its STUB, HEADING or VALUES do not fit it: get it again."
        )
    about = (own for key, own in keywords.items() if key[0] in ("TITLE", "CONTENTS", "UNITS"))
    # One dash stands for nil, and dots for the kinds of missing value.
    values = ["0" if value == "-" else "" if not value.strip(".") else value for value in values]
    return Cube(_long(dimensions, values, name), " ".join(" ".join(own) for own in about))


def _categories(dimension: dict[str, Any]) -> list[str]:
    labels = dimension["category"].get("label", {})
    index = dimension["category"].get("index", list(labels))
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    texts = [str(labels.get(code, code)) for code in codes]
    return (
        texts
        if len(set(texts)) == len(texts)
        else [f"{t} ({c})" for t, c in zip(texts, codes, strict=True)]
    )


def _dataset(document: dict[str, Any], name: str, wanted: str | None) -> dict[str, Any]:
    """Version 1 wraps its data sets in a bundle."""
    if "dimension" in document:
        return document
    sets = {
        key: own for key, own in document.items() if isinstance(own, dict) and "dimension" in own
    }
    if len(sets) > 1 and wanted not in sets:
        raise InputError(
            f"{name} holds {len(sets)} data sets ({listed(sets)}): name one with sheet."
        )
    return sets[wanted] if wanted in sets else list(sets.values())[0]


def read_json_stat(text: str, name: str, wanted: str | None) -> Cube:
    try:
        dataset = _dataset(json.loads(text), name, wanted)
        described, values = dataset["dimension"], dataset["value"]
        own = {key: described[key] for key in dataset.get("id") or described["id"]}
        dimensions = [(str(d.get("label") or key), _categories(d)) for key, d in own.items()]
        size = prod(len(labels) for _, labels in dimensions)
        limits.check_shape(name, size, len(dimensions) + 1)
        values = [values.get(str(n)) for n in range(size)] if isinstance(values, dict) else values
        units = [unit for d in own.values() for unit in d["category"].get("unit", {}).values()]
        about = [dataset.get("label")]
        about += [units[0].get("label") or units[0].get("base")] if len(units) == 1 else []
        return Cube(_long(dimensions, values, name), " ".join(map(str, filter(None, about))))
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{name} is JSON-stat, but no whole data set with values: get it again."
        ) from None
