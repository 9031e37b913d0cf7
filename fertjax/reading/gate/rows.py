"""Every row is used once, or the user is told."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.reading import headers
from fertjax.reading.layouts.keys import codes_of, combine, number_populations, unify_spellings
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table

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
    return table, is_chosen, _doubt_copies(found, frame, are_counts)
