"""Bytes to text."""

import codecs
import io
import re
from itertools import islice

from fertjax.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE_BYTES = 100_000


def _marked_or_wide(content: bytes) -> str | None:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > 10 * head[1 - offset :: 2].count(0):
            return encoding
    return None


def _legacy(content: bytes) -> str | None:
    """Western text has accented letters one at a time; other scripts need more evidence."""
    lines = (line for line in io.BytesIO(content) if not line.isascii())
    sample = b"".join(islice(lines, 2000))[:SAMPLE_BYTES]
    runs = re.findall(rb"[\x80-\xff]+", sample)
    high = b"".join(runs)
    if sum(len(run) > 2 for run in runs) <= len(runs) / 4:
        # Where Windows has rare signs, the old Mac code page has its commonest accents.
        if re.search(rb"[A-Za-z][\x81\x87-\x89\x8d-\x90\x99\x9d\x9f][a-z]", sample):
            return "mac_roman"
        if sum(byte in b"\x81\x82\x83\x88\x89\x8b\x8d\x8f\x90" for byte in high) < len(high) / 10:
            return "cp1252"
    if sum(byte >= 0xE0 for byte in high) > 0.7 * len(high):
        return "cp1251"  # Lower-case Cyrillic.
    from charset_normalizer import from_bytes

    guess = from_bytes(sample).best()
    return guess.encoding if guess and guess.coherence > 0.1 and len(set(high)) > 30 else None


def _guess(content: bytes, name: str, notes: list[str]) -> str:
    mixed = content.decode("utf-8", errors="surrogateescape")
    strays = re.findall("[\udc80-\udcff]", mixed)
    if len(re.findall("[\x80-\u07ff\u2000-\u9fff]", mixed)) > 2 * len(strays):
        notes.append(f"{len(strays):,} bytes that are not UTF-8 were read as cp1252")
        as_windows = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return mixed.translate(as_windows)
    encoding = _legacy(content)
    if encoding is None:
        line = mixed.count("\n", 0, mixed.index(strays[0])) + 1
        raise InputError(
            f"{name}, line {line}: the text is not UTF-8, and too short to tell its encoding. "
            "Set encoding, such as cp1251, cp932, gbk or cp949; or save the file as UTF-8."
        )
    notes.append(f"encoding guessed as {encoding} (set encoding if names look wrong)")
    return content.decode(encoding, errors="replace")


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """The text, with Unix line ends. A guessed encoding is noted."""
    encoding = encoding or _marked_or_wide(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} text ({error}): set encoding.") from None
        text = content.decode("latin-1") if b"\0" in content else _guess(content, name, notes)
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{name} is not a table in any format that fertjax reads: save it as CSV.")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
