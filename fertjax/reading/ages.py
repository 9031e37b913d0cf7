"""Ages as people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fertjax.reading import words
from fertjax.reading.words import any_of

YOUNGEST, OLDEST = 10, 120


class AgeLabel(NamedTuple):
    kind: str
    """exact, range, below, above; total or unknown, which are not ages; or unreadable."""
    start: float = math.nan
    end: float = math.nan
    """The first age that the label no longer covers."""


_CJK_YEARS = "周?[세歳岁歲才]"
_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_UNITS = re.compile(
    rf"\[note \d+\]|\\\d+$|\*+$|^y_?(?=\d|ge|lt|gt|le)|^{any_of(words.BEFORE_AGE)}[ _.]*(?=[\d<])|"
    rf"^aged? |(?<![^\W\d_]){any_of(words.YEARS_OF_AGE)}(?![^\W\d])\.?(?: old| of age)?"
    rf"|{_CJK_YEARS}"
)
_TOTAL = re.compile(rf"\b{any_of(words.TOTAL)}\b")
_UNKNOWN = re.compile(rf"(?<![^\W_]){any_of(words.UNKNOWN_AGE)}\b")
_RANGE = re.compile(
    rf"(?:{any_of(words.RANGE_FROM)} )?\[?{_NUMBER} ?{any_of(words.RANGE_TO)} ?"
    rf"(under |unter |<)?{_NUMBER}(\))?"
)
_BRACKETED = re.compile(r"\[(\d+), ?(\d+)\)")
_AND = rf"(?:{any_of(words.AND)} ?)?"
_OPEN = (
    ("below", 0, rf"{any_of(words.UNDER)} ?{_NUMBER}"),
    ("below", 0, rf"{_NUMBER} ?(?:未満|미만)"),
    ("below", 1, rf"{any_of(words.UP_TO)} ?{_NUMBER}"),
    ("below", 1, rf"{_NUMBER} ?(?:-|{_AND}{any_of(words.YOUNGER)})"),
    ("above", 0, rf"(?:ge|>=|≥) ?{_NUMBER}"),
    ("above", 1, rf"(?:gt|>|over|über) ?{_NUMBER}"),
    ("above", 0, rf"(?:de )?{_NUMBER} ?(?:\+|{_AND}\+|{_AND}{any_of(words.OLDER)})"),
)
# R turns the headers 15-19, 50+ and <15 into X15.19, X50. and X.15; others drop the dash.
_MANGLED = (
    (r"([a-z]+[._ ]?[1-5]\d)\.+(?:to\.)?([1-5]\d)(?:\.+[a-z.]*)?", r"\1-\2"),
    (r"([a-z]+[._ ]?[1-5][05])([1-5][49])", r"\1-\2"),
    (r"x(\d\d)\.(?:years\.)?(?:(?:and|or)\.[a-z]+)?", r"\1+"),
    (r"(?:x\.|under\.)(\d\d)(?:\.years)?", r"<\1"),
    (r"x(\d\d)\.[a-z]+", r"\1"),
)
_TO = any_of(words.RANGE_TO, ["[.–]", ""])
_WITHIN = re.compile(
    rf"(?i)(?:(?:(?<![a-z]){any_of(words.UNDER, ['over'])}|[<>≤≥]=?) ?\d\d(?!\d)"
    rf"|(?<![\d,])(?<!\d\.)\d\d(?:[ .]?{_TO}[ .]?\d\d)?(?![\d%]|[,.]\d))"
    rf"(?: ?{any_of(words.YEARS_OF_AGE)}\b|{_CJK_YEARS})?"
    rf"(?: ?\+| ?{_AND}{any_of(words.OLDER, words.YOUNGER, ['未満', '미만'])}(?![a-z]))?"
)
_SORT_MARK = re.compile(r"\(?(?:[01]?\d(?:[.):_] ?| - | )|[a-z][.)] ?)(?=\S)")
_FOOTNOTE = re.compile(r" ?(?:\(?\d\)|\[\w\]|\(?[a-z]\)|\d/|\d(?:, ?\d)*|[†‡])$")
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
    for pattern, mended in _MANGLED:
        if match := re.fullmatch(pattern, text):
            text = match.expand(mended)
    if _TOTAL.search(text) or (words.mentions(text, words.TFR) and not re.search(r"\d", text)):
        return AgeLabel("total")
    if _UNKNOWN.search(text):
        return AgeLabel("unknown")
    text = re.sub(r"\by (?=m[áae])", "& ", text)  # The Spanish "and", not a year.
    text = " ".join(_UNITS.sub(" ", text).split())
    if re.fullmatch(_NUMBER, text):
        return AgeLabel("exact", _value(text))
    if match := _BRACKETED.fullmatch(text):
        return AgeLabel("range", _value(match[1]), _value(match[2]))
    if match := _RANGE.fullmatch(text):
        start, last = _value(match[1]), _value(match[3])
        if start == 0 and 14 <= last < 25:  # No agency divides by the girls of 0 to 9.
            return AgeLabel("below", -math.inf, last + 1 - (last % 5 == 0))
        # 15-19 includes 19, but 15-20 is the same group written with its upper limit.
        is_limit = match[2] or match[4] or (start % 5 == last % 5 == 0 and last > start)
        return AgeLabel("range", start, last if is_limit else math.floor(last) + 1)
    for kind, extra, pattern in _OPEN:
        if match := re.fullmatch(pattern, text):
            edge = _value(match[1]) + extra
            return AgeLabel(kind, *((-math.inf, edge) if kind == "below" else (edge, math.inf)))
    return AgeLabel("unreadable")


def _possible(age: AgeLabel) -> AgeLabel:
    too_old = age.start > OLDEST or OLDEST + 1 < age.end < math.inf
    return AgeLabel("unreadable") if too_old or age.end <= age.start else age


def _after_sort_mark(text: str) -> AgeLabel | None:
    """The group in a label such as `3.20 a 24`, whose first number only keeps the order."""
    if mark := _SORT_MARK.match(text):
        age = _possible(_parse(text[mark.end() :]))
        is_group = age.kind in ("range", "above") and age.start >= YOUNGEST and age.start % 1 == 0
        if is_group or (age.kind == "below" and age.end > YOUNGEST):
            return age
    return None


@lru_cache(maxsize=4096)
def parse_age(label: str) -> AgeLabel:
    """What an age label means."""
    text = unicodedata.normalize("NFKC", re.sub("[¹²³⁰-⁹⁾]", "", label)).casefold()
    text = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(text.split())).strip("'")
    age = _possible(_parse(text))
    if age.kind == "unreadable" or re.match(r"\d\d?\.\d\d", text):
        age = _after_sort_mark(text) or age
    if age.kind == "unreadable" and "_" in text.strip("_"):
        return parse_age(text.replace("_", " "))
    # A footnote's digit can be told from a group's age, as in "Under 201", but not from a number.
    if age.kind == "unreadable" and not re.fullmatch(r"[-\d.,]{,5}", text):
        bare = _possible(_parse(_FOOTNOTE.sub("", text)))
        return age if bare.kind == "exact" and text[-1].isdigit() else bare
    return age


def with_shared_bounds(ages: Sequence[AgeLabel]) -> list[AgeLabel]:
    """In `15-16` beside `16-17`, the last age is the next group's first."""
    ranges = {age for age in ages if age.kind == "range"}
    starts = {age.start for age in ranges}
    is_shared = [age.end - 1 in starts - {age.start} for age in ranges]
    if sum(is_shared) < max(2, len(ranges) * 2 / 3):
        return list(ages)
    widths = {age.end - age.start for age, shared in zip(ranges, is_shared, strict=True) if shared}
    return [
        age._replace(end=age.end - 1) if age in ranges and age.end - age.start in widths else age
        for age in ages
    ]


def is_age(label: str) -> bool:
    return parse_age(label).kind not in ("total", "unknown", "unreadable")


def age_within(label: str) -> tuple[str, str] | None:
    """The rest of a label that names an age, as `Fertility rate: 15-19` does; and that age."""
    if is_age(label):
        return "", label
    found = list(_WITHIN.finditer(label.replace("_", " ")))
    if len(found) != 1:
        return None
    age = re.sub(r"^(\d\d)[. ]?(?:to[. ])?(\d\d)", r"\1-\2", found[0][0])
    rest = f"{label[: found[0].start()]} {label[found[0].end() :]}"
    return (" ".join(rest.split()).strip(" :,_.-"), age) if is_age(age) else None
