"""Every row is used once, or the user is told."""

from collections import defaultdict

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.reading import headers, words
from fertjax.reading.labels import labels_of, spelling
from fertjax.reading.layouts.keys import (
    codes_of,
    combine,
    loosely,
    number_populations,
    unify_spellings,
)
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.wording import option_name

MANY_PEOPLE = 20
FEWEST_COPIED, FEWEST_EVEN = 4, 16
"""So many distinct rows do not all stand equally often by chance; or all an even number of
times."""


def without_repeated_figures(found: Populations) -> Populations:
    """The same figure of the same source and date is no new evidence."""
    is_repeat = found.rows.duplicated().to_numpy()
    remark = "Rows that repeat another exactly were counted once."
    found = found.with_remarks(found.first_of(is_repeat, lambda _: remark))
    return found.without(is_repeat, "exact repeats")


def _copies(frame: pd.DataFrame, owner: Int[np.ndarray, " rows"]) -> pd.Series:
    """How often each distinct row stands, by its population. Row numbers and notes do not count."""
    names = [name for name in frame if not headers.is_row_label(name)]
    same = combine(len(frame), [owner, *(codes_of(_hashable(frame[name])) for name in names)])
    return pd.Series(np.bincount(same), owner[np.unique(same, return_index=True)[1]])


def _hashable(column: pd.Series) -> pd.Series:
    return column.astype(str) if column.dtype == object else column


def _doubt_copies(found: Populations, frame: pd.DataFrame, are_counts: bool) -> Populations:
    """Two people can give the same answers, so only a pattern shows that their rows were copied."""
    copies = _copies(frame, found.owner)
    if copies.max() == 1:
        return found
    sizes = copies.groupby(level=0).agg(["min", "max", "size"]).to_numpy()
    fewest, most, distinct = sizes.T
    ordered = copies.sort_index().to_numpy()
    common = np.gcd.reduceat(ordered, np.cumsum(distinct) - distinct)
    is_copied = ((fewest == most) & (distinct >= FEWEST_COPIED)) | (distinct >= FEWEST_EVEN)
    is_copied &= common > 1
    cure = "A copy is no new evidence, and makes the intervals too narrow: keep each row once."
    found = found.doubted(is_copied, lambda i: f"Each of its rows stands {common[i]} times. {cure}")
    return found.doubted(
        (most > 1) & ~is_copied & are_counts, f"Some of its rows of counts repeat exactly. {cure}"
    )


def _texts(column: pd.Series) -> list[str]:
    is_numeric = column.dtype.kind in "biufM"
    return (
        [] if is_numeric else [text for text in column.unique() if isinstance(text, str) and text]
    )


def _doubt_rows(found: Populations, is_odd: pd.Series, message: str) -> Populations:
    return found.doubted(found.sums(is_odd.to_numpy(float)) > 0, message)


def doubt_sums(found: Populations, column: pd.Series) -> Populations:
    """`column` has a cell for each of the rows."""
    texts = _texts(column)
    is_sum = pd.Series(texts, dtype=object).str.fullmatch(words.any_of(words.SUM), case=False)
    for text in np.array(texts)[is_sum.to_numpy(bool)].tolist() if column.nunique() > 1 else ():
        found = _doubt_rows(
            found,
            column.isin([text]),
            f"{text!r} in {column.name} looks like a sum of other rows, which would be used twice: "
            f"remove its rows, or pick the others with {option_name('where')}.",
        )
    return found


def doubt_alike_names(found: Populations, column: pd.Series) -> Populations:
    """Nothing in a table of records shows whether `North` and `North.` are one place."""
    spellings = defaultdict(list)
    for text in sorted(_texts(column)):
        spellings[
            loosely("".join(filter(str.isprintable, spelling(text).replace("\ufffd", ""))))
        ].append(text)
    for alike in (texts for texts in spellings.values() if len(texts) > 1):
        found = _doubt_rows(
            found,
            column.isin(alike),
            f"{alike[0]!r} and {alike[1]!r} in {column.name} differ only in capitals or "
            "punctuation, and were kept apart: if they are one, spell them alike.",
        )
    return found


def _doubt_keys(found: Populations, keys: pd.DataFrame) -> Populations:
    for _, column in keys.items():
        found = doubt_alike_names(doubt_sums(found, column), column)
    is_nameless = np.array([not label.strip("\x1f") for label in labels_of(found.keys)])
    return found.doubted(
        is_nameless & ~is_nameless.all(),
        f"These rows have no {headers.listed(keys.columns)}, and were taken for a population of "
        "their own: name them, or remove them if they are sums.",
    )


def records_of(
    table: Table, sizes: str | None = None
) -> tuple[Table, Bool[np.ndarray, " lines"], Populations]:
    """For a table whose rows go to the job as they are, such as respondents.

    Where each row counts many people, the column `sizes` has their number.
    Returns the table with its keys mended, the rows that `where` keeps, and their populations.
    """
    keys = [table.column(name) for name in as_list(table.options.by)]
    is_chosen = selected_rows(table.frame, table.options.where, table.name)
    table = unify_spellings(table, keys, None)
    frame = table.frame[is_chosen]
    owner, distinct = number_populations(frame[keys], table.is_text)
    found = Populations(distinct, pd.DataFrame({"population": owner}), table.name)
    for doubt in table.doubts:
        found = found.doubted(True, doubt)
    are_counts = sizes is not None and pd.Series(table.values(sizes)).median() >= MANY_PEOPLE
    return table, is_chosen, _doubt_copies(_doubt_keys(found, frame[keys]), frame, are_counts)
