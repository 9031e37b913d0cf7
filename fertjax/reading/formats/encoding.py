"""Bytes to text."""

import codecs
import io
import re
from itertools import islice

from fertjax.errors import InputError, warn_of_data
from fertjax.wording import option_name

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE_BYTES = 100_000
EAST_ASIAN = ("gbk", "cp949", "cp932", "euc_jp", "big5")
EUROPEAN = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "mac_roman")
ODDITIES = (
    (r"[a-z][À-ÖØ-ÞŠŽŸŒ]|[A-Z][À-ÖØ-ÞŠŽŸŒ][a-z]", 1),
    (
        r"[^\x00-\x7fÀ-ÖØ-öø-ÿšžœŠŽŒ’‘“”–—…«»°ºª€‰©\xa0](?:(?=[A-Za-z\x80-\uffff])|(?<=[A-Za-z].))",
        1,
    ),
    (r"[A-Za-z][“‘«©…][a-z]|\ufffd", 1),
    (r"[a-z][–—][a-z]|[a-z]{3}’[a-rt-z]|[^aeiou\W]š[^aeiou\W]", 0.4),
    (r"\b(?:[ëïìòùÿ][a-z]|ç[b-df-hj-np-tv-z])", 0.4),
    (r"(?<![A-Za-z\x80-\uffff])[\x80-\uffff]{2,}(?![A-Za-z\x80-\uffff])", 2),
)
"""What Western European text seldom has, and how telling each is."""


def _marked_or_wide(content: bytes) -> str | None:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > 10 * head[1 - offset :: 2].count(0):
            return encoding
    return None


def _oddness(text: str) -> float:
    """How much of this is unlike Western European writing."""
    return sum(weight * len(re.findall(pattern, text)) for pattern, weight in ODDITIES)


def _decodes(sample: bytes, encoding: str) -> bool:
    try:
        sample.decode(encoding)
    except UnicodeError:
        return False
    return True


def _legacy(sample: bytes, has_mac_line_ends: bool) -> str | None:
    """Western text has accented letters one at a time; other scripts need more evidence."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    high = b"".join(runs)
    if sum(len(run) > 2 for run in runs) <= len(runs) / 4:
        order = ("mac_roman", "cp1252") if has_mac_line_ends else ("cp1252", "mac_roman")
        oddness = {name: _oddness(sample.decode(name, "replace")) for name in order}
        if min(oddness.values()) <= len(high) / 4:
            return min(oddness, key=lambda name: oddness[name])
    in_pairs = all(len(run) % 2 == 0 for run in runs) and any(
        _decodes(sample, e) for e in EAST_ASIAN
    )
    if (
        sum(byte >= 0xE0 for byte in high) > 0.7 * len(high)
        and len(high) > 2 * len(runs)
        and not in_pairs
    ):
        return "cp1251"  # Lower-case Cyrillic.
    from charset_normalizer import from_bytes

    guess = from_bytes(sample).best()
    return guess.encoding if guess and guess.coherence > 0.1 and len(set(high)) > 30 else None


def _guess(content: bytes, name: str, notes: list[str]) -> str:
    mixed = content.decode("utf-8", errors="surrogateescape")
    background = re.findall("[\udc80-\udcff]", mixed)
    # Double-byte text can pass for UTF-8 in places, but then its strays lie amid other odd bytes.
    amid = re.search("[\x80-\ud7ff][\udc80-\udcff]|[\udc80-\udcff][\x80-\ud7ff]", mixed)
    if not amid and len(re.findall("[\x80-\u07ff\u2000-\u9fff]", mixed)) > 2 * len(background):
        notes.append(f"{len(background):,} bytes that are not UTF-8 were read as cp1252")
        as_windows = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return mixed.translate(as_windows)
    lines = (line for line in io.BytesIO(content) if not line.isascii())
    sample = b"".join(islice(lines, 2000))[:SAMPLE_BYTES]
    encoding = _legacy(sample, b"\r" in content and b"\n" not in content)
    if encoding is None:
        line = len(re.findall("\r\n?|\n", mixed[: mixed.index(background[0])])) + 1
        word = re.findall(rb"[A-Za-z]*[\x80-\xff][^\s,;\"]*", sample)[0][:24]
        likely = (
            f"{e} ({word.decode(e, 'ignore')})"
            for e in (*EAST_ASIAN, *EUROPEAN)
            if _decodes(sample.split(b"\n")[0], e)
        )
        message = (
            f"{name}, line {line}: the text is not UTF-8, and too short to tell its encoding. Set "
            f"{option_name('encoding')} to the one that reads right: {', '.join(likely)}. Or save "
            "the file as UTF-8."
        )
        if re.search(rb"[\x80-\xff][ @-~]?\d|\d ?[\x80-\xff]", sample):
            raise InputError(message)  # Beside a digit it could change an age, such as "under".
        warn_of_data(f"{message} Only names are affected.")
        encoding = "latin-1"  # It has a letter for every byte, so distinct names stay distinct.
    notes.append(f"encoding guessed as {encoding} (set encoding if names look wrong)")
    return content.decode(encoding, errors="replace")


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """The text, with Unix line ends. A guessed encoding is noted."""
    encoding = encoding or _marked_or_wide(content)
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:  # Python has codecs, such as hex, that are not of text.
        raise InputError(
            f"{name}: {encoding} is no encoding of text: set {option_name('encoding')}."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{name} is not {encoding} text ({error}): set {option_name('encoding')}."
            ) from None
        text = content.decode("latin-1") if b"\0" in content else _guess(content, name, notes)
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text and text.count("\0") <= 1 + len(text) // 10_000:
        notes.append("a null character was replaced")
        text = text.replace("\0", "\ufffd")
    if "\0" in text:
        raise InputError(f"{name} is not a table in any format that fertjax reads: save it as CSV.")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
