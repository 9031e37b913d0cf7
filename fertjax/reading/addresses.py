"""Cells and columns, named as a spreadsheet names them."""

import re

from fertjax.errors import InputError
from fertjax.wording import option_name


def letters_of(position: int) -> str:
    """A for 0, and AA for 26."""
    return (letters_of(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)


def position_of(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1])) - 1


def parse_block(cells: object) -> tuple[slice, slice]:
    """The rows, from 1, and the columns, from 0, of `B5:K12`. Both ends are included."""
    if match := re.fullmatch(r"(?i)([a-z]{1,3})(\d+):([a-z]{1,3})(\d*)", str(cells).strip()):
        top, bottom = int(match[2]), int(match[4]) if match[4] else None
        left, right = position_of(match[1]), position_of(match[3])
        if left <= right and (bottom is None or top <= bottom):
            return slice(top, bottom), slice(left, right)
    raise InputError(
        f"{option_name('cells')} must go from the top left cell to the bottom right, as in "
        f"B5:K12; not {cells!r}."
    )
