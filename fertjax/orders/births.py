"""Births by order to schedules of all births, with each order's share of each row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.orders.cells import Cells, Merged, columns_of, missing_cells, numbered
from fertjax.orders.labels import ALL, UNKNOWN
from fertjax.orders.layouts import ORDER
from fertjax.reading.gate.changes import check_rates
from fertjax.reading.options import HIGHEST_HIDDEN_LIMIT
from fertjax.reading.populations import OF_ORDER, Populations
from fertjax.wording import option_name

LEAST, BELOW = "least_of_", "below_of_"
"""With an order's number, these name the ends of the range of its suppressed births."""
MOST_UNKNOWN, MOST_USABLE_UNKNOWN = 0.1, 0.9
MOST_GAP, ROUNDED_BIRTHS = 0.01, 10
"""A stated total can differ from the sum of the orders by this share, and by its rounding."""
ASSUMED_WOMEN = 2000
"""At each age, where a table has only rates."""
LEAST_NOTABLE_RATE = 0.001
"""Lower rates of rare orders jump about in real tables, and change no figure."""
MOST_IN_CLOSED_ORDER = 0.03
"""Of all births. A last order with more may well be followed by others, which the table lacks."""


def _check_women(merged: Merged) -> Populations:
    if "exposure" not in merged.parts.rows:
        return merged.whole
    differs = merged.differ("exposure")
    if differs.mean() > 0.5:
        raise InputError(
            f"The women of {merged.whole.source} differ between the orders. If they are those who "
            f"can have a birth of that order, give them as {option_name('at_risk')}."
        )
    return merged.whole.flagged(
        differs,
        lambda row: f"Its orders have different women at age {merged.age(row)}: correct them.",
    )


def _doubt_odd_cells(parts: Populations, measure: str) -> Populations:
    """A slip in one order's cell can be too small to show in the sum."""
    quiet, order = replace(parts, doubts={}), parts.keys[ORDER].to_numpy()
    if not (doubts := check_rates(quiet).doubts):
        return parts
    floor = LEAST_NOTABLE_RATE * parts.rows.get("exposure", 1)
    notable = check_rates(quiet.with_columns(**{measure: parts.rows[measure].clip(floor)})).doubts
    told = (index for index in doubts if index in notable and order[index] > 0)
    return parts.with_doubts({index: f"Order {order[index]}: {doubts[index]}" for index in told})


def _shares(found: Populations, cells: Cells) -> Cells:
    """Each order's part of a row. A row without births takes those of the nearest age with any."""
    totals = cells.sum(axis=1, keepdims=True)
    shares = pd.DataFrame(cells / np.where(totals > 0, totals, np.nan))
    filled = shares.groupby(found.owner).ffill().groupby(found.owner).bfill()
    return filled.fillna(1 / cells.shape[1]).to_numpy()


def _doubt_unknown(found: Populations, known: np.ndarray, unknown: np.ndarray) -> Populations:
    if not unknown.any():
        return found
    shares = found.sums(unknown) / found.sums(known + unknown).clip(1e-300)
    share = unknown.sum() / (known + unknown).sum()
    found = found.with_notes(f"births of unknown order, {share:.2%}, shared out at each age")
    found = found.flagged(
        (shares > MOST_USABLE_UNKNOWN)[found.owner],
        lambda _: "Hardly any of its births has an order.",
    )
    return found.doubted(
        shares > MOST_UNKNOWN,
        lambda i: (
            f"{shares[i]:.0%} of the births are of unknown order. They were shared out in "
            "proportion at each age, which may misplace them, and the intervals leave that out."
        ),
    )


def _check_totals(
    found: Populations, ours: np.ndarray, stated: np.ndarray, is_counted: bool
) -> Populations:
    ours, stated = (found.sums(np.where(np.isnan(stated), 0, x)) for x in (ours, stated))
    differs = (stated > 0) & (abs(ours - stated) > MOST_GAP * stated + ROUNDED_BIRTHS * is_counted)
    agreeing = ((stated > 0) & ~differs).sum()
    found = found.with_notes(
        f"{agreeing:,} of {(stated > 0).sum():,} agree with their total of all orders"
    )
    return found.doubted(
        differs,
        lambda i: (
            f"The orders add up to {ours[i] / stated[i]:.1%} of the table's own total: check that "
            "every order is there. If the rest are of unknown order, give them as such."
        ),
    )


def _with_suppressed(
    found: Populations, merged: Merged, last: int
) -> tuple[Populations, np.ndarray]:
    """With each cell's range; and the orders' births, with the middle of a range for each."""
    rows = merged.parts.rows
    least, most = (
        rows["births"].mask(rows["below"] > 0, x).to_numpy()
        for x in (rows["least"], rows["below"] - 1)
    )
    low, high = merged.cells(least, last), merged.cells(most, last)
    is_range = (low < high) & (high < HIGHEST_HIDDEN_LIMIT)
    ends = np.where(is_range, low.round(), 0), np.where(is_range, high.round() + 1, 0)
    return found.with_columns(**numbered(LEAST, ends[0]), **numbered(BELOW, ends[1])), (
        least + most
    ) / 2


def whole_births(parts: Populations, last: int, is_open: bool) -> Populations:
    """With a column for each order up to `last`, which takes the higher ones too.

    `is_open` says whether the table's highest order is marked as open.
    """
    is_counted = "births" in parts.rows
    measure = "births" if is_counted else "rate"
    merged, values = Merged.of(_doubt_odd_cells(parts, measure)), parts.rows[measure].to_numpy()
    found = _check_women(merged).without_columns("below", "least", "standard_error")
    found = found.flagged(
        np.bincount(merged.row, values < 0) > 0,
        lambda row: f"Negative {measure} at age {merged.age(row)}: correct it.",
    )
    if "below" in parts.rows:
        found, values = _with_suppressed(found, merged, last)

    cells = merged.cells(values, last)
    is_missing = missing_cells(found, cells * (1 if is_counted else ASSUMED_WOMEN))
    is_left_out = is_missing.max(axis=1)
    if np.isnan(cells).any():
        found = found.with_notes("orders without a figure at an age taken to have no births there")
    found = found.with_doubts(
        found.first_of(
            is_left_out,
            lambda row: (
                f"Order {is_missing[row].argmax() + 1} has no figure at age {merged.age(row)}, "
                "where it must have births. Such ages were left out: fill them in."
            ),
        )
    )

    cells, known = np.nan_to_num(cells), np.nansum(cells, axis=1)
    unknown, stated = (merged.sums(values, merged.order == kind.first) for kind in (UNKNOWN, ALL))
    # Some tables give orders only up to an age, and the total alone beyond it.
    unknown = np.nan_to_num(np.where(known + np.nan_to_num(unknown) > 0, unknown, stated))
    found = _doubt_unknown(found, known, unknown)
    if np.isfinite(stated).any():
        stated[is_left_out | columns_of(found, BELOW).any(axis=1)] = np.nan
        found = _check_totals(found, known + unknown, stated, is_counted)
    elif not is_open:
        highest = merged.order.max()
        found = found.doubted(
            values[merged.order == highest].sum() > MOST_IN_CLOSED_ORDER * known.sum(),
            f"The last order, {highest}, was taken to have all higher ones too. If it does, write "
            f"it as {highest}+. If not, add them: the TFR is too low without.",
        )
    found = found.with_columns(
        **{measure: known + unknown}, **numbered(OF_ORDER, _shares(found, cells))
    )
    return found.without(is_left_out, "ages that lack an order")
