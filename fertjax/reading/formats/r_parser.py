"""`rdata`'s parser, made quick for tables with thousands of columns and much text."""

import re
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import rdata
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType
from rdata.parser._xdr import ParserXDR

from fertjax.reading import limits
from fertjax.reading.formats.typed_files import Needed

TEXT_HEAD = struct.Struct(">ii")
"""A text's flags, whose last byte is its type, and its length in bytes; -1 for NA."""


class _SharingParser(ParserXDR):
    """Builds an object for each distinct text, where `rdata` builds one for each cell."""

    def _parse_vector_value(self, *references: Any) -> list[RObject]:  # type: ignore[override]
        file, known, values = self.file, {}, []
        for _ in range(self.parse_int()):
            start = file.tell()
            head = file.read(TEXT_HEAD.size)
            flags, size = TEXT_HEAD.unpack(head.ljust(TEXT_HEAD.size))
            is_text = flags & 0xFF == RObjectType.CHAR.value
            key = head + file.read(max(size, 0)) if is_text else None
            if key is None or key not in known:
                file.seek(start)
                known[key] = self.parse_R_object(*references)
            values.append(known[key])
        return values


def _within_limits(name: str, expand: Callable[[RObject], Any], state: RObject) -> Any:
    """R stores a sequence such as 1:1e10 as its length and its ends."""
    if getattr(state.value, "shape", None) == (3,):
        limits.check_size(name, "rows", state.value[0], limits.ROWS)
    return expand(state)


def parse(content: bytes, name: str) -> RData:
    expanders = {
        kind: partial(_within_limits, name, constructor)
        for kind, constructor in DEFAULT_ALTREP_MAP.items()
    }
    if not (binary := re.match(rb"(?:RDX[23]\n)?X\n", content)):
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        return rdata.parser.parse_data(
            content, altrep_constructor_dict=expanders, extension=extension
        )
    body = memoryview(content)[binary.end() :]
    return _SharingParser(body, expand_altrep=True, altrep_constructor_dict=expanders).parse_all()


def _column_names(node: RObject) -> RObject | None:
    attribute = node.attributes
    while attribute is not None and attribute.tag is not None:
        if (attribute.tag.referenced_object or attribute.tag).value.value == b"names":
            return attribute.value[0]
        attribute = attribute.value[1]
    return None


def drop_columns(node: RObject, needed: Needed) -> None:
    """Forget the columns that are not needed before they are converted, which takes most time."""
    while node.info.type is RObjectType.LIST:  # The objects of a workspace.
        drop_columns(node.value[0], needed)
        node = node.value[1]
    if node.info.type is RObjectType.VEC and (names := _column_names(node)):
        texts = [(name.value or b"").decode(errors="replace") for name in names.value]
        if wanted := needed(texts):
            kept = [place for place, text in enumerate(texts) if text in wanted]
            node.value, names.value = (
                [part.value[place] for place in kept] for part in (node, names)
            )
