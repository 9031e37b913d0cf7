"""The birth order that a label or a header names."""

import re
from collections.abc import Mapping
from itertools import pairwise
from math import inf
from typing import NamedTuple

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.wording import option_name

HIGHEST_ORDER = 30
FIRST_RARE_ORDER = 8
"""A table may lack this order or a higher one, because nobody had such a birth."""


class Order(NamedTuple):
    first: int
    last: float
    """Infinite for an open order, such as 5+."""


ALL, UNKNOWN = Order(-1, -1), Order(-2, -2)


def _in_digits(label: str) -> str:
    text = re.sub(words.NOT_A_MULTIPLE, " ", label.lower().replace("_", " "))
    text = re.sub(words.MULTIPLES[1e3], " ", text)
    for number, names in enumerate(words.ORDINALS):
        text = re.sub(rf"\b{words.any_of(names)}\b", f" {number} ", text)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er|e|[.º°])(?![a-z])", "", text)
    return re.sub(r"(?<=\d)p(?=x?\b)|≥|>=", " + ", text)


def order_within(label: str) -> tuple[str, Order] | None:
    """The rest of a label such as `births_5p` or `Second child`; and its order or parity."""
    text = _in_digits(label)
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    if not 0 < len(numbers) < 3 or numbers != sorted(numbers):
        return None
    rest, higher = re.sub(r"[\d\W]+", " ", text), rf"\b{words.any_of(words.HIGHER_ORDERS)}\b"
    is_above = bool(re.search(r"(?:>|more than|over) ?\d", text))
    is_open = is_above or "+" in text or bool(re.search(higher, rest))
    rest = re.sub(rf"{higher}|\b(?:than|to|{words.any_of(words.AND)}(?= +{higher}))\b", "", rest)
    return " ".join(rest.split()), Order(numbers[0] + is_above, inf if is_open else numbers[-1])


def order_of(label: str) -> Order | None:
    """Of a cell in a column of orders. A blank one is unknown."""
    if found := order_within(label):
        return found[1]
    if not label.strip() or words.mentions(label, words.UNKNOWN_AGE):
        return UNKNOWN
    return ALL if words.mentions(label, [rf"\b{words.any_of(words.TOTAL)}\b"]) else None


def check_orders(orders: Mapping[str, Order], source: str) -> None:
    """`orders` are those of some labels. Each birth must belong to one of them."""
    known = sorted((order, label) for label, order in orders.items() if order.first >= 0)
    if len(known) < 2 or known[0][0].first > 1:
        raise InputError(
            f"{source} has only the birth orders {headers.listed(label for _, label in known)}. "
            "All are needed, from the first; the last may be open, as in 3+."
        )
    for (lower, lower_label), (higher, label) in pairwise(known):
        if higher.first <= lower.last and higher != lower:
            raise InputError(
                f"The birth orders {lower_label!r} and {label!r} of {source} overlap: remove one, "
                f"or pick the others with {option_name('where')}."
            )
        is_rare = lower.last + 1 >= FIRST_RARE_ORDER and higher.first <= HIGHEST_ORDER
        if higher.first > lower.last + 1 and not is_rare:
            raise InputError(
                f"The birth orders of {source} jump from {lower_label!r} to {label!r}. If that is "
                "a code for births of unknown order, write unknown in its place."
            )
