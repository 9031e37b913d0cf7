"""Women by parity, as those who can have a birth of each order."""

import numpy as np
from jaxtyping import Float

from fertjax.inputs.splitting import split_groups
from fertjax.orders.cells import Merged, at_first_ages, columns_of, missing_cells, numbered
from fertjax.orders.labels import UNKNOWN
from fertjax.rates.prior import AGE_COUNT
from fertjax.reading.populations import AT_RISK, Populations


def whole_women(women: Populations) -> Populations:
    """With a column for the women at risk of each order that the table tells apart."""
    merged = Merged.of(women)
    values = women.rows["exposure"].to_numpy()
    cells = merged.cells(values, merged.order.max())
    is_missing, cells = missing_cells(merged.whole, cells), np.nan_to_num(cells)
    total = cells.sum(axis=1) + np.nan_to_num(merged.sums(values, merged.order == UNKNOWN.first))
    whole = merged.whole.with_columns(exposure=total, **numbered(AT_RISK, cells))
    whole = whole.flagged(
        (cells < 0).any(axis=1),
        lambda row: (
            f"A number of women by parity is negative at age {merged.age(row)}: correct it."
        ),
    )
    whole = whole.with_doubts(
        whole.first_of(
            is_missing.max(axis=1),
            lambda row: (
                f"Parity {is_missing[row].argmax()} has no figure at age {merged.age(row)}, where "
                "it must have women. Such ages were left out of the women: fill them in."
            ),
        )
    )
    has_parities = np.bincount(merged.row, merged.order > 0) > 0
    return whole.with_rows(whole.rows[has_parities & ~is_missing.max(axis=1)])


def at_single_ages(women: Populations, last: int) -> Float[np.ndarray, "populations ages orders"]:
    """A spline splits groups, since a parity's share can double within one."""
    rows, cells = women.rows, columns_of(women, AT_RISK)
    cells = np.column_stack([cells[:, : last - 1], cells[:, last - 1 :].sum(axis=1)])
    per_year = at_first_ages(women, cells / rows[["age_width"]].to_numpy())
    widths = at_first_ages(women, rows["age_width"].to_numpy()).astype(int)
    layouts, layout = np.unique(widths, axis=0, return_inverse=True)
    for number in np.flatnonzero(layouts.max(axis=1) > 1):
        starts, chosen = np.flatnonzero(layouts[number]), layout == number
        ends = (starts + layouts[number, starts]).clip(max=AGE_COUNT)
        edges = np.union1d(starts, ends)
        groups = per_year[chosen][:, edges[:-1]].mT
        singles = split_groups(edges, groups.reshape(-1, len(edges) - 1))
        per_year[chosen, edges[0] : edges[-1]] = singles.reshape(*groups.shape[:2], -1).mT
    return per_year
