"""The rows that `where` keeps."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.labels import as_text, spelling
from fertjax.reading.table import Table
from fertjax.wording import option_name

MOST_LABELS = 3000
"""A column with more does not name indicators."""


def _skeleton(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def _near(choice: str, texts: list[str]) -> list[str]:
    skeletons, wanted = {_skeleton(text): text for text in texts[:50_000]}, _skeleton(choice)
    close = difflib.get_close_matches(wanted, skeletons, 3, 0.75)
    containing = [skeleton for skeleton in skeletons if len(wanted) > 3 and wanted in skeleton]
    return [skeletons[skeleton] for skeleton in dict.fromkeys(close + containing)][:3]


def _matches(choice: str, texts: list[str]) -> list[bool]:
    """As typed; or else in any letter case; or else as a range of numbers."""
    if choice in texts:
        return [text == choice for text in texts]
    found = [spelling(text).casefold() == spelling(choice).casefold() for text in texts]
    if not any(found) and (ends := re.fullmatch(r"\s*(\d+)\s*(?:[-–:]|\.\.)\s*(\d+)\s*", choice)):
        return list(
            pd.to_numeric(pd.Series(texts), errors="coerce").between(int(ends[1]), int(ends[2]))
        )
    return found


def selected_rows(
    frame: pd.DataFrame, where: Mapping[str, Any] | None, source: str
) -> Bool[np.ndarray, " rows"]:
    """A list of values means any of them."""
    keep = np.ones(len(frame), bool)
    for wanted, values in (where or {}).items():
        name = headers.find_column(wanted, frame.columns, source)
        codes, present = pd.factorize(frame[name], use_na_sentinel=False)
        texts, chosen = [as_text(value) for value in present], np.zeros(len(present), bool)
        for choice in map(as_text, values if pd.api.types.is_list_like(values) else [values]):
            if not any(found := _matches(choice, texts)):
                near = " or ".join(map(repr, _near(choice, texts)))
                hint = (
                    f". Did you mean {near}?"
                    if near and not choice.isdigit()
                    else f"; it has {headers.listed(texts, 12)}."
                )
                raise InputError(f"{source} has no {name} {choice!r}{hint}")
            chosen |= found
        keep &= chosen[codes]
    if not keep.any():
        raise InputError(
            f"{source} has no row that meets all the conditions in {option_name('where')}."
        )
    return keep


def selected_labels(table: Table, name: str) -> list[str]:
    """Those of a column that `where` keeps, in their order, up to one too many."""
    where, labels = (table.options.where or {}).items(), table.labels(name)
    for_this_key = {key: value for key, value in where if key.casefold() == name.casefold()}
    kept = labels[name][selected_rows(labels, for_this_key, table.name)]
    return list(map(as_text, kept.iloc[: MOST_LABELS + 1]))
