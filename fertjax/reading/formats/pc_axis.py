"""PC-Axis files."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from math import prod

import numpy as np

from fertjax.errors import InputError
from fertjax.reading import content, words
from fertjax.reading.formats.cubes import Cube, check_cube, distinct_labels, long_table

PX = re.compile(rb'(?:\xef\xbb\xbf)?\s*[A-Z][A-Z-]{3,} *= *(?:"[^"]*"|\w+) *;')
_QUOTED = r'"[^"]*+"'
# The quantifiers are possessive, so that no text is searched twice.
_UP_TO_SEMICOLON = re.compile(rf'(?:{_QUOTED}|[^";]++)*+;')
_KEYWORD = re.compile(rf'\s*+([A-Z][\w-]*+)(\[[^\]]*+\])?\s*+(\((?:{_QUOTED}|[^")]++)*+\))?\s*+=')
_CELL = re.compile(rf"{_QUOTED}|[^\s,;]+")

Keywords = dict[tuple[str, str], list[str]]
"""By the keyword and the dimension that it is about."""


def px_encoding(content: bytes) -> str | None:
    """The one that a PC-Axis file states, unless it has been saved again as UTF-8."""
    stated = re.search(rb'CODEPAGE *= *"([\w-]+)"', content[:2000]) if PX.match(content) else None
    if stated and "\ufffd" in content.decode(errors="replace"):
        with suppress(LookupError):
            return codecs.lookup(stated[1].decode()).name
    return None


def _strings(text: str) -> list[str]:
    """A long string goes on in the next quotes, with no comma between."""
    runs = re.findall(rf"(?:{_QUOTED}\s*+)++", text)
    return ["".join(re.findall('"([^"]*)"', run)) for run in runs]


def _statements(head: str) -> Iterator[tuple[tuple[str, str], list[str]]]:
    """Those in the file's main language."""
    position = 0
    while statement := _UP_TO_SEMICOLON.match(head, position):
        text, position = statement[0][:-1], statement.end()
        if (start := _KEYWORD.match(text)) and not start[2]:
            value, about = text[start.end() :], ",".join(_strings(start[3] or ""))
            yield (start[1], about), _strings(value) or [value.strip()]


def _cells(data: str) -> list[str]:
    return [cell.strip('"') for cell in _CELL.findall(data)]


def _sparse_values(
    data: str, keywords: Keywords, width: int, are_rates: bool
) -> tuple[list[str], int]:
    """A sparse file names each of its rows, and leaves out those of zeros. Also counts those."""
    stub = keywords["STUB", ""]
    names = [keywords[keywords["KEYS", title][0], title] for title in stub]
    places = [{label: place for place, label in enumerate(labels)} for labels in names]
    rows = np.array(_cells(data), object).reshape(-1, len(stub) + width)
    index = tuple([known[label] for label in rows[:, n]] for n, known in enumerate(places))
    shape = [len(keywords["VALUES", title]) for title in stub]
    values, is_given = np.full((*shape, width), "0", object), np.zeros(shape, bool)
    values[index], is_given[index] = rows[:, len(stub) :], True
    if is_given.sum() < len(rows):
        raise ValueError("A row is repeated.")
    if are_rates:  # No population has rates of 0 at all ages, though it can have no births.
        ages = [n for n, title in enumerate(stub) if _are_ages(keywords["VALUES", title])]
        values[np.broadcast_to(~is_given.any(axis=tuple(ages), keepdims=True), shape)] = ""
    return values.ravel().tolist(), int((values[~is_given, 0] == "0").sum())


def _are_ages(labels: list[str]) -> bool:
    return content.age_evidence(labels[: content.MOST_CELLS]) > 1


def _labels(keywords: Keywords, title: str) -> list[str]:
    return distinct_labels(keywords["VALUES", title], keywords.get(("CODES", title), []))


def read_px(text: str, name: str) -> Cube:
    marks = re.finditer(rf"{_QUOTED}|(?<![\w-])(DATA\s*+=)", text)
    start, end = next((mark.span() for mark in marks if mark[1]), (len(text), len(text)))
    keywords, data = dict(_statements(text[:start])), text[end:].rstrip("\x1a \t\n")
    titles = [title for side in ("STUB", "HEADING") for title in keywords.get((side, ""), [])]
    about = (value for key, value in keywords.items() if key[0] in ("TITLE", "CONTENTS", "UNITS"))
    caption = " ".join(" ".join(value) for value in about)
    misfit = f"{name} is PC-Axis, but its STUB, HEADING or VALUES do not fit it: get it again."
    if not titles or any(("VALUES", title) not in keywords for title in titles):
        raise InputError(misfit)
    dimensions = [(title, _labels(keywords, title)) for title in titles]
    check_cube(dimensions, name, len(text))
    is_whole, notes = data.endswith(";"), []
    if any(keyword == "KEYS" for keyword, _ in keywords):
        if not is_whole:
            raise InputError(f"{name} is cut short: its data end without a ';'. Get it again.")
        across = dimensions[len(keywords.get(("STUB", ""), [])) :]
        width, are_rates = prod(len(x) for _, x in across), words.mentions(caption, words.AGE_RATE)
        try:
            values, zeros = _sparse_values(data, keywords, width, are_rates)
        except (KeyError, ValueError, IndexError):
            raise InputError(misfit) from None
        notes += [f"{zeros:,} rows that the file leaves out taken as 0"] * bool(zeros)
    else:
        values = _cells(data)
    # One dash stands for nil, and dots for the kinds of missing value.
    values = ["0" if value == "-" else "" if not value.strip(".") else value for value in values]
    doubts = ["The data end without a ';', so the last value may be cut short: get the file again."]
    return Cube(long_table(dimensions, values, name), caption, notes, doubts * (not is_whole))
