"""A quick look at many quantities, which picks those that need the full diagnostics.

Split R-hat and the ESS both ask whether stretches of a chain differ more than independent draws
would. The screen asks the same of batch means, of the same four series: the normal scores of the
draws and of their distance from the median, and whether they lie in either tail. Its scores are
rounded to eight values, which needs no ranking. It calls a quantity suspect at well under the level
at which the full diagnostics fail it.
"""

from collections.abc import Iterable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.engine.arrays import Chains, PerRow, Rows, in_rising_order, namespace
from fertjax.engine.diagnostics import TAILS
from fertjax.engine.verdict import LEAST_ESS, MOST_R_HAT

BATCHES = 10
"""In each half of a chain."""
SCORE_SHARES = [NormalDist().cdf(0.6 * step) for step in range(-3, 4)]
"""A rounded score counts how many of these quantiles a draw exceeds."""
DISTANCE_POINTS = 200
R_HAT_MARGIN, ESS_MARGIN = 0.65, 0.55
"""A quantity is suspect from these shares of a failing R-hat's excess variance, and of a failing
autocorrelation time."""


def _quantile(ordered: Rows, share: float) -> Float[Any, "rows 1 1"]:
    return ordered[:, int(share * (ordered.shape[1] - 1)), None, None]


def _rounded_scores(draws: Chains, ordered: Rows) -> Chains:
    counts = namespace(draws).zeros(draws.shape, np.int8)
    for share in SCORE_SHARES:
        counts += (draws > _quantile(ordered, share)).view(np.int8)
    return counts.astype(np.float32)


def _spreads(series: Iterable[Chains]) -> tuple[Rows, Rows]:
    """The variance of the batches' means and of the half chains' means, in that of the draws."""
    means, squares = [], []
    for values in series:
        xp, (rows, chains, length) = namespace(values), values.shape
        flat, size = values.reshape(rows, -1), length // (2 * BATCHES)
        means.append(flat.reshape(rows, -1, size) @ xp.full(size, 1 / size, values.dtype))
        squares.append(xp.vecdot(flat, flat) / flat.shape[1])
    batches = xp.stack(means).astype(float)
    variance = xp.stack(squares) - batches.mean(axis=2) ** 2
    halves = batches.reshape(-1, rows, 2 * chains, BATCHES).mean(axis=3)
    return batches.var(axis=2) / variance, halves.var(axis=2, ddof=1) / variance


def suspicion(draws: Chains, ordered: Rows) -> PerRow:
    """From 1 upwards, a row might fail the full diagnostics. `ordered` holds its sorted draws.

    Chains that do not divide into the batches are all suspect.
    """
    xp, size, length = namespace(draws), ordered.shape[1], draws.shape[2]
    if length < 4 * BATCHES or length % (2 * BATCHES):
        return xp.full(len(draws), np.inf)

    def series() -> Iterator[Chains]:
        """One at a time, so that they stay in the CPU's cache."""
        middle = _quantile(ordered, 0.5)
        distances = xp.abs(ordered[:, :: max(size // DISTANCE_POINTS, 1)] - middle[:, 0])
        yield _rounded_scores(draws, ordered)
        yield _rounded_scores(xp.abs(draws - middle), in_rising_order(distances))
        yield from ((draws <= _quantile(ordered, share)).astype(np.float32) for share in TAILS)

    by_batch, by_half = _spreads(series())
    # The ESS is the number of batches over the variance of their means.
    most_by_batch = 2 * BATCHES * draws.shape[1] / LEAST_ESS
    most_by_half = MOST_R_HAT**2 - 1 + 2 / length
    scores = by_half / (R_HAT_MARGIN * most_by_half), by_batch / (ESS_MARGIN * most_by_batch)
    return xp.nan_to_num(xp.concatenate(scores), nan=np.inf).max(axis=0)
