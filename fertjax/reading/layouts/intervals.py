"""Age labels to intervals that do not overlap."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.reading.populations import Populations, Spare

FIRST_AGE, END_AGE, USUAL_WIDTH = 15, 50, 5
WIDEST_GROUP = 10
"""A range wider than this that holds other rows, such as 15-49, is their total."""


def _is_multiple(values: Float[np.ndarray, " rows"], step: int) -> Bool[np.ndarray, " rows"]:
    """Several times as fast as `%`, which matters with millions of rows."""
    return np.floor(values / step) * step == values


def settle_exact_ages(found: Populations) -> Populations:
    """Give bare ages a width: 15, 20, 25 are groups, and 17.5, 22.5 their midpoints."""
    rows = found.rows
    bare = np.isnan(rows["end"].to_numpy())
    if not bare.any():
        return found
    start, owner = rows["start"].to_numpy()[bare], found.owner[bare]
    count = len(found.keys)
    lowest = np.full(count, np.inf)
    np.minimum.at(lowest, owner, start)
    above = start - lowest[owner]
    width = np.ones(count)
    for step in (5, 10):
        on_grid = np.bincount(owner, ~_is_multiple(above, step), count) == 0
        width[on_grid & (np.bincount(owner, above >= (step - 5) * 3 + 5, count) > 0)] = step
    width = width[owner]
    is_midpoint = _is_multiple(start - 0.5, 1) | ((width == 5) & _is_multiple(start - 2, 5))
    start = np.where(is_midpoint, np.floor(start + 0.5 - width / 2), start)
    if (width > 1).any():
        found = found.with_notes("ages five or ten apart taken as groups")
    if is_midpoint.any():
        found = found.with_notes("ages taken as midpoints")
    starts, ends = (rows[name].to_numpy(copy=True) for name in ("start", "end"))
    starts[bare], ends[bare] = start, start + width
    return found.with_rows(rows.assign(start=starts, end=ends))


def redundant(found: Populations) -> Bool[np.ndarray, " rows"]:
    """Groups that finer rows fill, and finer rows that fill only a part of their group."""
    start, end = found.rows["start"].to_numpy(), found.rows["end"].to_numpy()
    owner, count = found.owner, len(found.keys)
    spans = pd.unique((start + 1j * np.nan_to_num(end, posinf=999))[np.isfinite(start)])
    labels = {(s.real, np.inf if s.imag == 999 else s.imag) for s in spans}
    labels |= {(-np.inf, edge) for edge in np.unique(end[np.isinf(start)])}
    dropped = np.zeros(len(start), bool)
    for low, high in sorted(labels, key=lambda span: (span[1] - span[0], span[1], -span[0])):
        if high - low <= 1 or sum(low <= a and b <= high for a, b in labels) == 1:
            continue
        is_group = (start == low) & (end == high)
        inside = (start >= low) & (end <= high) & ~is_group & ~dropped
        covered = np.bincount(owner[inside], (end - start)[inside], count)
        finer_win = covered > 0 if high - low > WIDEST_GROUP else covered >= high - low
        if np.isinf(high - low):  # Beside "under 15" alone, "under 20" is still needed.
            finer_win = (
                found.sums(inside & ((start == low) & (low > 0) | (end == high) & (low < 0))) > 0
            )
        has_group = np.bincount(owner[is_group], minlength=count) > 0
        dropped |= (is_group & finer_win[owner]) | (inside & (has_group & ~finer_win)[owner])
    return dropped


def _close_open_ends(
    start: Float[np.ndarray, " rows"], end: Float[np.ndarray, " rows"], same: np.ndarray
) -> None:
    """An open group is as wide as its neighbour, unless offices divide by other women.

    They give "under 20" per woman aged 15 to 19, and "45+" per woman aged 45 to 49.
    """
    width = np.where(np.isfinite(end - start), end - start, 1.0)
    next_width = np.append(np.where(same, width[1:], 1.0), 1.0)
    previous_width = np.insert(np.where(same, width[:-1], 1.0), 0, 1.0)
    # Beside single ages, "20 and under" is of that age alone.
    is_teenage = (end > FIRST_AGE) & ((next_width > 1) | np.isin(end, (18, 20)))
    below = np.where(is_teenage, end - FIRST_AGE, np.minimum(next_width, USUAL_WIDTH))
    above = np.minimum(previous_width, np.maximum(END_AGE - start, USUAL_WIDTH))
    np.subtract(end, below, out=start, where=np.isinf(start))
    np.add(start, above, out=end, where=np.isinf(end))


def settle_intervals(found: Populations, spare: Spare) -> Populations:
    """Turn `start` and `end` into `age` and `age_width`, sorted, with no birth counted twice.

    `open_side` is -1 for a group that is open below, and 1 for one that is open above.
    """
    found = found.without(redundant(found), "rows that repeat other age groups")
    rows, later = found.rows, np.diff(found.owner)
    start = rows["start"].to_numpy()
    # Most tables are in order, and millions of rows are slow to sort.
    if not ((later > 0) | (later == 0) & (start[1:] >= start[:-1])).all():
        rows = rows.iloc[np.lexsort((start, found.owner))]
        found = found.with_rows(rows)
    start, end = rows["start"].to_numpy(copy=True), rows["end"].to_numpy(copy=True)
    same, open_side = np.diff(found.owner) == 0, np.isinf(end) * 1 - np.isinf(start)
    if len(rows):
        _close_open_ends(start, end, same)
        repeated = np.append(False, same & (start[1:] == start[:-1]))
        found = found.flagged_repeats(repeated, lambda row: f"age {start[row]:g}", spare)
        found = found.flagged(
            np.append(False, same & (start[1:] < end[:-1] - 1e-9)),
            lambda row: f"The age groups from {start[row - 1]:g} and from {start[row]:g} overlap.",
        )
    rows = rows.drop(columns=["start", "end"]).assign(open_side=open_side)
    rows.insert(1, "age", start)
    rows.insert(2, "age_width", end - start)
    return found.with_rows(rows)
