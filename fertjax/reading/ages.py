"""Ages as people write them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

OLDEST = 120


class AgeLabel(NamedTuple):
    kind: str
    """exact, range, below, above, total (not an age) or unreadable."""
    start: float = math.nan
    end: float = math.nan
    """The first age that the label no longer covers."""


_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_UNITS = re.compile(
    r"\[note \d+\]|\*+$|^y_?(?=\d|ge|lt|gt|le)|^(?:asfr|aged?|alter|[xfva_])[ _.]*(?=[\d<])|"
    r"^aged? |"
    r"(?<![a-z])(?:years?|yrs?|jahren?|ans|años|anos|anni|jaar|år|y)(?![a-z])\.?(?: old| of age)?"
)
_TOTAL = re.compile(
    r"\b(?:totale?s?|all|sum|insgesamt|zusammen|gesamt|ensemble|tfr|gfr|unk|unknown|unbekannt|"
    r"not stated|unspecified)\b"
)
_RANGE = re.compile(
    rf"(?:from |von |de )?\[?{_NUMBER} ?(?:-+|to|bis|à|a|_|t|~|\.\.| ) ?"
    rf"(under |unter |<)?{_NUMBER}(\))?"
)
_BRACKETED = re.compile(r"\[(\d+), ?(\d+)\)")
_OPEN = (
    ("below", 0, rf"(?:under|unter|less than|below|moins de|menos de|lt|<) ?{_NUMBER}"),
    ("below", 1, rf"(?:le|<=|≤|up to|bis) ?{_NUMBER}"),
    ("below", 1, rf"{_NUMBER} ?(?:-|(?:and|or|und|oder) (?:under|less|younger|below|jünger))"),
    ("above", 0, rf"(?:ge|>=|≥) ?{_NUMBER}"),
    ("above", 1, rf"(?:gt|>|over|über) ?{_NUMBER}"),
    (
        "above",
        0,
        rf"{_NUMBER} ?(?:\+|plus|(?:and|or|&|und|oder|et|ou|y) "
        r"(?:over|older|more|above|up|älter|mehr|plus|más))",
    ),
)
# A spreadsheet turns 10-14 into a day in October, and 5-9 into one in May or September.
_DATES = (
    (10, r"14[-./ ]+o[ck]t\w*\.?(?:[-/ ]\d+)?|o[ck]t\w*\.?[-/ ]14|(?:10/14|14[./]10)[./]\d{2,4}"),
    (10, r"(?:\d{4}-10-14|2014-10-01)(?:[ t]00:00:00)?"),
    (5, r"0?9[-./ ]+ma[yi]|ma[yi][-/ ]0?9|0?5[-./ ]+sep|\d{4}-(?:05-09|09-05)(?:[ t]00:00:00)?"),
)


def _value(digits: str) -> float:
    return float(digits.replace(",", "."))


def _parse(text: str) -> AgeLabel:
    for first, pattern in _DATES:
        if re.fullmatch(pattern, text):
            return AgeLabel("range", first, first + 5)
    if text == "y_ge50":  # Eurostat divides by the women of 50 to 54, even beside single ages.
        return AgeLabel("range", 50, 55)
    if _TOTAL.search(text):
        return AgeLabel("total")
    if not re.search(r"\d y m", text):
        text = " ".join(_UNITS.sub(" ", text).split())
    if re.fullmatch(_NUMBER, text):
        return AgeLabel("exact", _value(text))
    if match := _BRACKETED.fullmatch(text):
        return AgeLabel("range", _value(match[1]), _value(match[2]))
    if match := _RANGE.fullmatch(text):
        start, last = _value(match[1]), _value(match[3])
        # 15-19 includes 19, but 15-20 is the same group written with its upper limit.
        is_limit = match[2] or match[4] or (start % 5 == last % 5 == 0 and last > start)
        return AgeLabel("range", start, last if is_limit else math.floor(last) + 1)
    for kind, extra, pattern in _OPEN:
        if match := re.fullmatch(pattern, text):
            edge = _value(match[1]) + extra
            return AgeLabel(kind, *((-math.inf, edge) if kind == "below" else (edge, math.inf)))
    return AgeLabel("unreadable")


@lru_cache(maxsize=4096)
def parse_age(label: str) -> AgeLabel:
    """What an age label means."""
    text = re.sub(
        "[\u2010-\u2015\u2212]",
        "-",
        " ".join(unicodedata.normalize("NFKC", label).casefold().split()),
    ).strip("'")
    age = _parse(text)
    too_old = age.start > OLDEST or OLDEST + 1 < age.end < math.inf
    return AgeLabel("unreadable") if too_old or age.end <= age.start else age


def is_age(label: str) -> bool:
    return parse_age(label).kind not in ("total", "unreadable")
