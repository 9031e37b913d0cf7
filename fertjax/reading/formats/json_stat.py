"""JSON-stat files."""

import json
import re
from math import prod
from typing import Any

from fertjax.errors import InputError
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.formats.cubes import Cube, Dimensions, check_cube, distinct_labels, long_table
from fertjax.reading.headers import listed
from fertjax.reading.labels import as_text
from fertjax.wording import option_name


def is_json_stat(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"dimension"\s*:\s*\{', text))


def _categories(dimension: dict[str, Any]) -> list[str]:
    labels = dimension["category"].get("label", {})
    index = dimension["category"].get("index", list(labels))
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    return distinct_labels([str(labels.get(code, code)) for code in codes], codes)


def _dataset(document: dict[str, Any], name: str, wanted: str | None) -> dict[str, Any]:
    """Version 1 wraps its data sets in a bundle, and version 2 in a collection."""
    if "dimension" in document:
        return document
    members = dict(document)
    for number, item in enumerate(document.get("link", {}).get("item", []), start=1):
        label = str(item.get("label", number))
        members[f"{label} ({number})" if label in members else label] = item
    sets = {key: x for key, x in members.items() if isinstance(x, dict) and "dimension" in x}
    if len(sets) > 1 and wanted not in sets:
        raise InputError(
            Finding.of(
                Kind.SEVERAL_TABLES,
                f"{name} holds {len(sets)} data sets ({listed(sets)}): name one with "
                f"{option_name('sheet')}.",
            )
        )
    return sets[wanted] if wanted in sets else list(sets.values())[0]


def _of_each_cell(given: Any, size: int) -> list[Any]:
    """Values and statuses come as a list, by their positions, or as one for all."""
    if isinstance(given, list):
        return given
    if not isinstance(given, dict):
        return [given] * size
    cells = [None] * size
    for position, value in given.items():
        cells[range(size).index(int(position))] = value
    return cells


def _values(dataset: dict[str, Any], size: int) -> list[Any]:
    """PxWeb writes nil as null, with a dash for its status."""
    if not isinstance(dataset["value"], list | dict):
        raise TypeError("The values are no list.")
    values, statuses = (_of_each_cell(dataset.get(key), size) for key in ("value", "status"))
    if len(statuses) != len(values):
        return values
    return [0 if x is None and mark == "-" else x for x, mark in zip(values, statuses, strict=True)]


def _check_sizes(dimensions: Dimensions, stated: Any, name: str) -> None:
    for (title, labels), size in zip(dimensions, stated, strict=True) if stated else ():
        if as_text(size) != str(len(labels)):
            raise InputError(
                f"{name} gives {title!r} the size {size!r}, and {len(labels):,} categories: "
                "get it again."
            )


def read_json_stat(text: str, name: str, wanted: str | None) -> Cube:
    try:
        dataset = _dataset(json.loads(text), name, wanted)
        described = dataset["dimension"]
        in_order = {key: described[key] for key in dataset.get("id") or described["id"]}
        dimensions = [(str(d.get("label") or key), _categories(d)) for key, d in in_order.items()]
        _check_sizes(dimensions, dataset.get("size") or described.get("size"), name)
        check_cube(dimensions, name, len(text))
        values = _values(dataset, prod(len(labels) for _, labels in dimensions))
        units = [unit for d in in_order.values() for unit in d["category"].get("unit", {}).values()]
        about = [dataset.get("label")]
        about += [units[0].get("label") or units[0].get("base")] if len(units) == 1 else []
        return Cube(long_table(dimensions, values, name), " ".join(map(str, filter(None, about))))
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{name} is JSON-stat, but no whole data set with values: get it again."
        ) from None
