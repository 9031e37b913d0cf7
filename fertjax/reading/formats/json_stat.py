"""JSON-stat files."""

import json
import re
from math import prod
from typing import Any

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.formats.cubes import Cube, long_table
from fertjax.reading.headers import listed


def is_json_stat(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"dimension"\s*:\s*\{', text))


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
        return Cube(long_table(dimensions, values, name), " ".join(map(str, filter(None, about))))
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{name} is JSON-stat, but no whole data set with values: get it again."
        ) from None
