"""PC-Axis files."""

import codecs
import re
from contextlib import suppress
from math import prod

import numpy as np

from fertjax.errors import InputError
from fertjax.reading import limits
from fertjax.reading.formats.cubes import Cube, long_table

PX = re.compile(rb'(?:\xef\xbb\xbf)?\s*[A-Z][A-Z-]{3,} *= *(?:"[^"]*"|\w+) *;')
_QUOTED = r'"[^"]*"'
_STATEMENT = re.compile(
    rf'\s*([A-Z][\w-]*)(\[[^\]]*\])?\s*(\((?:{_QUOTED}|[^")])*\))?\s*=((?:{_QUOTED}|[^";])*);'
)


def px_encoding(content: bytes) -> str | None:
    """The one that a PC-Axis file states, unless it has been saved again as UTF-8."""
    stated = re.search(rb'CODEPAGE *= *"([\w-]+)"', content[:2000]) if PX.match(content) else None
    if stated and "\ufffd" in content.decode(errors="replace"):
        with suppress(LookupError):
            return codecs.lookup(stated[1].decode()).name
    return None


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
    return Cube(long_table(dimensions, values, name), " ".join(" ".join(own) for own in about))
