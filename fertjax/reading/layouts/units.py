"""Per woman or per 1,000, told by the total fertility rate that the numbers imply."""

import re

import numpy as np

from fertjax.errors import InputError
from fertjax.reading.populations import Populations

HIGHEST_TFR = 15.0
LOWEST_TFR = 0.4
"""Below this, rates per 1,000 cannot be told from rates per 100."""


def _stated(caption: str) -> float | None:
    if re.search(r"(?i)(?:per|je|pour|por|/)[ _]?(?:1\D?000(?![,. ]?\d)|thousand)|‰", caption):
        return 1000.0
    return 100.0 if re.search(r"(?i)(?:per|je)[ _]?100(?![,. ]?\d)", caption) else None


def to_per_woman(found: Populations, per: float | None, caption: str) -> None:
    """Divide the column `rate` by its unit."""
    rates, count = found.rows["rate"].to_numpy(), len(found.keys)
    totals = np.bincount(found.owner, np.maximum(rates, 0) * found.rows["age_width"], count)
    above_one = np.bincount(found.owner, rates > 1, count)
    telling = totals > 0
    telling[list(found.problems)] = False
    if per is None and telling.any():
        total = float(np.quantile(totals[telling], 0.5, method="lower"))
        # One rate above 1 is a slip in a table per woman; several are another unit.
        if np.quantile(above_one[telling], 0.5, method="lower") <= 1 and total < 1000 * LOWEST_TFR:
            per = 1.0
        else:
            per = _stated(caption)
            per = per or (1000.0 if LOWEST_TFR <= total / 1000 <= HIGHEST_TFR else None)
        if per is None or total / per > 1000 * LOWEST_TFR:
            raise InputError(
                f"{found.source}: the rates add up to {total:,.1f}, which is a plausible TFR "
                "neither per woman nor per 1,000. Give the unit, as in per=1000; or, if these are "
                "counts, give the exposure's file as exposure, or name both columns with columns."
            )
        for index in np.flatnonzero(telling & (totals < total / 100) & (per > 1)):
            found.doubts[int(index)] = (
                f"Read per {per:,.0f} like the rest of the table, its TFR is only "
                f"{totals[index] / per:.4f}: check its unit."
            )
    per = per or 1.0
    found.rows = found.rows.assign(rate=rates / per)
    found.notes.append("rates per woman" if per == 1 else f"rates per {per:,.0f} women")
