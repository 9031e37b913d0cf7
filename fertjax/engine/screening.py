"""A quick look at many quantities, which picks those that need the full diagnostics.

Split R-hat and the ESS both ask whether stretches of a chain differ more than independent draws
would. The screen asks the same of batch means, of the same four series: the normal scores of the
draws and of their distance from the median, and whether they lie in either tail. Its scores are
rounded to eight values, which needs no ranking. It calls a quantity suspect at well under the level
at which the full diagnostics fail it.
"""

from collections.abc import Sequence
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np

from fertjax.compute.batching import for_one
from fertjax.engine.arrays import Chains, PerRow, Rows, namespace, on_host
from fertjax.engine.diagnostics import TAILS
from fertjax.engine.numerics import materialised
from fertjax.engine.verdict import LEAST_ESS, MOST_R_HAT

BATCHES = 10
"""In each half of a chain."""
SCORE_SHARES = [NormalDist().cdf(0.6 * step) for step in range(-3, 4)]
"""A rounded score counts how many of these quantiles a draw exceeds."""
DISTANCE_POINTS = 200
R_HAT_MARGIN, ESS_MARGIN = 0.65, 0.55
"""A quantity is suspect from these shares of a failing R-hat's excess variance, and of a failing
autocorrelation time."""


def _quantiles(ordered: Rows, shares: Sequence[float]) -> Rows:
    return ordered[:, [int(share * (ordered.shape[1] - 1)) for share in shares]]


def _rounded_scores(draws: Chains, quantiles: Rows) -> Chains:
    return sum((draws > edge[:, None, None]).astype(draws.dtype) for edge in quantiles.T)


def _from_quantiles(draws: Chains, of_draws: Rows, of_distances: Rows, of_tails: Rows) -> PerRow:
    (rows, chains, length), middle = draws.shape, of_draws[:, len(SCORE_SHARES) // 2, None, None]
    series = [
        _rounded_scores(draws, of_draws),
        _rounded_scores(jnp.abs(draws - middle), of_distances),
        *(_rounded_scores(draws, edge[:, None]) for edge in of_tails.T),
    ]
    # Whole numbers, which a product of matrices sums exactly and faster than a loop does.
    in_batch = np.repeat(np.eye(2 * BATCHES, dtype=draws.dtype), length // (2 * BATCHES), axis=0)
    sums = jnp.stack([own.reshape(-1, length) @ in_batch for own in materialised(series)])
    batches = sums.reshape(len(series), rows, -1).astype(float) * (2 * BATCHES / length)
    mean = batches.mean(axis=2)
    squares = [(own * own).sum(axis=(1, 2)).astype(float) / (chains * length) for own in series[:2]]
    variance = jnp.stack([*squares, *mean[2:]]) - mean**2
    halves = batches.reshape(-1, rows, 2 * chains, BATCHES).mean(axis=3)
    by_batch, by_half = batches.var(axis=2) / variance, halves.var(axis=2, ddof=1) / variance
    # The ESS is the number of batches over the variance of their means.
    most_by_batch = 2 * BATCHES * chains / LEAST_ESS
    most_by_half = MOST_R_HAT**2 - 1 + 2 / length
    scores = by_half / (R_HAT_MARGIN * most_by_half), by_batch / (ESS_MARGIN * most_by_batch)
    return jnp.nan_to_num(jnp.concatenate(scores), nan=np.inf).max(axis=0)


def suspicion(draws: Chains, ordered: Rows) -> PerRow:
    """From 1 upwards, a row might fail the full diagnostics. `ordered` holds its sorted draws.

    Chains that do not divide into the batches are all suspect.
    """
    xp, size, length = namespace(draws), ordered.shape[1], draws.shape[2]
    if length < 4 * BATCHES or length % (2 * BATCHES):
        return xp.full(len(draws), np.inf)
    distances = xp.abs(ordered[:, :: max(size // DISTANCE_POINTS, 1)] - _quantiles(ordered, [0.5]))
    quantiles = (
        _quantiles(ordered, SCORE_SHARES),
        _quantiles(xp.sort(distances, axis=1), SCORE_SHARES),
        _quantiles(ordered, TAILS),
    )
    if on_host(draws):  # Compiled, the many comparisons are one pass over the draws.
        return for_one(_from_quantiles, (), draws, *quantiles)
    return _from_quantiles(draws, *quantiles)
