"""Numbers as people and agencies write them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.errors import InputError
from fertjax.reading import words
from fertjax.reading.text_type import TEXT, is_ascii
from fertjax.wording import option_value

MISSING = f"(?i){words.any_of(words.MISSING, words.SUPPRESSED, words.WITHHELD)}"
_MISSING = re.compile(words.any_of(words.MISSING, words.SUPPRESSED), re.IGNORECASE)
_FLAG = r"(?: [a-z]{1,4}| ?\[[a-z]\]|\*+)$"
_SPACED_THOUSANDS = "[ '\u2019\u00a0\u202f\u2009]"
_LOOSE = re.compile(
    rf"[-+\u2212]?(?:\d+(?:(?:[.,]|{_SPACED_THOUSANDS})\d{{3}})*(?:[.,]\d*)?|[.,]\d+)"
    r"(?:[eE][-+]?\d+)?(?: [bcdefnprsuz]{1,4})?"
)
_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class Numbers(NamedTuple):
    values: Float[np.ndarray, "rows columns"]
    """NaN where a cell is missing or unreadable."""
    unreadable: Bool[np.ndarray, "rows columns"]


def looks_numeric(cell: str) -> bool:
    """Whether one cell is a number under some convention."""
    return bool(_LOOSE.fullmatch(cell))


def looks_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"


def _decimal_mark(cells: pd.Series, name: str, counts: bool, separator: str) -> str:
    """The mark that most cells prove. Only `1.234` and `1,234` prove neither."""
    votes, unsure = {".": 0, ",": 0}, {}
    for mark, other in (".,", ",."):
        marked = cells[cells.str.contains(mark, regex=False)]
        thousands = marked.str.fullmatch(_grouped(f"[{mark}]"))
        is_last = marked.str.fullmatch(rf"[-+]?[\d{other}]*[{mark}]\d+(?:[eE][-+]?\d+)?")
        votes[mark] += int((is_last & ~thousands).sum())
        votes[other] += int((thousands & ~is_last).sum())
        unsure[mark] = marked[thousands]
    if votes["."] or votes[","]:
        return "." if votes["."] >= votes[","] else ","
    if not counts:
        return "," if len(unsure[","]) > len(unsure["."]) else "."
    doubtful = pd.concat(unsure.values())
    if len(doubtful) and separator != ",":
        raise InputError(
            f"{name}: {doubtful.iloc[0]!r} could be a decimal or thousands. Say which mark is the "
            f"decimal one, with {option_value(decimal='.')} or {option_value(decimal=',')}."
        )
    return "."


def _has_both_marks(cells: pd.Series) -> bool:
    """Whether each mark is the decimal one in several cells, as when years were added later."""
    proofs = (cells.str.fullmatch(rf"\d+[{mark}](?:\d\d?|\d{{4,}})|0[{mark}]\d+") for mark in ",.")
    return all(proof.sum() > 1 for proof in proofs)


def _from_text(
    cells: pd.Series, name: str, counts: bool, separator: str, mark: str | None
) -> Numbers:
    plain = cells.str.fullmatch(_PLAIN).to_numpy(bool)
    if not plain.all():
        if not is_ascii(cells):
            cells = cells.str.normalize("NFKC")
        cells = cells.str.strip().str.replace("\u2212", "-").str.lstrip("'")
        missing = cells.str.fullmatch(MISSING).to_numpy(bool)
        cells = cells.str.replace(_FLAG, "", regex=True)
        cells = cells.str.replace(rf"{_SPACED_THOUSANDS}(\d{{3}})", r"\1", regex=True)
    else:
        missing = ~plain
    if not (counts or mark or plain.all()) and _has_both_marks(cells):
        cells, mark = cells.str.replace(",", "."), "."
        plain = cells.str.fullmatch(_PLAIN).to_numpy(bool)
    if counts or not plain.all():
        mark = mark or _decimal_mark(cells, name, counts, separator)
    if mark == "," or not plain.all():
        other = "." if mark == "," else ","
        # Indian grouping (12,34,567) is allowed too; any other use of the mark is an error.
        in_thousands = (
            rf"[-+]?[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}}(?:[{mark}]\d*)?"
        )
        misplaced = cells.str.contains(other, regex=False) & ~cells.str.fullmatch(in_thousands)
        cells = cells.str.replace(other, "").str.replace(",", ".")
        plain = (cells.str.fullmatch(_PLAIN) & ~misplaced).to_numpy(bool)
    values = cells.where(plain).astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    return Numbers(values, ~plain & ~missing)


def parse_numbers(
    columns: Sequence[pd.Series], name: str, counts: bool, separator: str, decimal: str | None
) -> Numbers:
    """Read columns that share one decimal mark. Only `counts` can run into the thousands."""
    shape = (len(columns[0]), len(columns))
    values, unreadable = np.empty(shape), np.zeros(shape, bool)
    textual = []
    for index, column in enumerate(columns):
        if pd.api.types.is_numeric_dtype(column):
            values[:, index] = column.to_numpy(float, na_value=np.nan)
        else:
            textual.append(index)
    if textual:
        cells = pd.concat([columns[i].astype(TEXT) for i in textual], ignore_index=True)
        parsed = _from_text(cells.fillna(""), name, counts, separator, decimal)
        values[:, textual] = parsed.values.reshape(len(textual), -1).T
        unreadable[:, textual] = parsed.unreadable.reshape(len(textual), -1).T
    unreadable |= np.isinf(values)
    values[unreadable] = np.nan
    return Numbers(values, unreadable)
