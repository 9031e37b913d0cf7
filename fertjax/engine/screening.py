"""A quick look at many quantities, which picks those that need the full diagnostics.

Split R-hat and the ESS both ask whether stretches of a chain differ more than independent draws
would. The screen asks the same of batch means, of the same four series: the draws, their distance
from the median, and whether they lie in either tail. Clipping and a root stand in for the ranks. It
calls a quantity suspect at well under the level at which the full diagnostics fail it.
"""

from typing import Any

import numpy as np

from fertjax.engine.arrays import Chains, PerRow, Rows, namespace
from fertjax.engine.diagnostics import TAILS
from fertjax.engine.verdict import LEAST_ESS, MOST_R_HAT

BATCHES = 10
"""In each half of a chain."""
CLIPPED_SHARE = 0.025
R_HAT_MARGIN, ESS_MARGIN = 0.65, 0.55
"""A quantity is suspect from these shares of a failing R-hat's excess variance, and of a failing
autocorrelation time."""


def _spread(series: Chains) -> tuple[PerRow, PerRow]:
    """The variance of the batches' means and of the half chains' means, in that of the draws."""
    xp, (rows, chains, length) = namespace(series), series.shape
    size = length // (2 * BATCHES)
    flat = series.reshape(rows, -1)
    sums = flat.reshape(rows, -1, size) @ xp.ones(size, series.dtype)
    batches = sums.reshape(rows, 2 * chains, BATCHES).astype(float) / size
    variance = xp.vecdot(flat, flat) / flat.shape[1] - batches.mean(axis=(1, 2)) ** 2
    return batches.var(axis=(1, 2)) / variance, batches.mean(axis=2).var(axis=1, ddof=1) / variance


def suspicion(draws: Chains, ordered: Rows) -> PerRow:
    """From 1 upwards, a row might fail the full diagnostics. `ordered` holds its sorted draws.

    Chains that do not divide into the batches are all suspect.
    """
    xp, size, length = namespace(draws), ordered.shape[1], draws.shape[2]
    if length < 4 * BATCHES or length % (2 * BATCHES):
        return xp.full(len(draws), np.inf)

    def quantile(share: float) -> Any:
        return ordered[:, int(share * (size - 1)), None, None]

    low, middle, high = map(quantile, (CLIPPED_SHARE, 0.5, 1 - CLIPPED_SHARE))
    bulk = (xp.minimum(xp.maximum(draws, low), high) - middle) / (high - low)
    distance = xp.sqrt(xp.abs(bulk))
    tails = [(draws <= quantile(share)).astype(np.float32) for share in TAILS]
    spreads = [_spread(series) for series in (bulk, distance, *tails)]
    # The ESS is the number of batches over the variance of their means.
    most_by_batch = 2 * BATCHES * draws.shape[1] / LEAST_ESS
    most_by_half = MOST_R_HAT**2 - 1 + 2 / length
    scores = [by_half / (R_HAT_MARGIN * most_by_half) for _, by_half in spreads[:2]]
    scores += [by_batch / (ESS_MARGIN * most_by_batch) for by_batch, _ in spreads]
    return xp.nan_to_num(xp.stack(scores), nan=np.inf).max(axis=0)
