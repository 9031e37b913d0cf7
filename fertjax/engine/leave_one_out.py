"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO).

It follows Vehtari, Gelman and Gabry (2017). A posterior draw's weight for leaving a point out is
one over that point's likelihood, and the largest weights are replaced by a fitted tail's quantiles.
"""

import math

import numpy as np
from jaxtyping import Float

from fertjax.engine.diagnostics import fit_pareto, lower_quartile

FEWEST_IN_TAIL = 5


def leave_one_out(
    log_likelihood: Float[np.ndarray, "points draws"], relative_ess: float
) -> tuple[float, float, float]:
    """The expected log predictive density, its standard error, and the largest Pareto k."""
    points, size = log_likelihood.shape
    most = math.ceil(min(size / 5, 3 * math.sqrt(size / relative_ess)))
    lowest = log_likelihood.min(axis=1)
    weights = np.exp(np.sort(lowest[:, None] - log_likelihood, axis=1))
    cutoff = weights[:, -most - 1].clip(np.finfo(float).tiny)
    # A chain repeats its draws, and ties with the cutoff shorten the tail.
    lengths = (weights[:, -most:] > cutoff[:, None]).sum(axis=1)
    # Of the weights, and of the weights times the likelihood over its lowest value.
    total, weighted = weights.sum(axis=1), np.full(points, float(size))
    shapes = np.full(points, np.inf)
    for length in np.unique(lengths[lengths >= FEWEST_IN_TAIL]):
        rows = np.flatnonzero(lengths == length)
        tail, floor = weights[rows, -length:], cutoff[rows, None]
        with np.errstate(all="ignore"):
            shape, scale = fit_pareto(tail - floor, lower_quartile(tail - floor), float)
            beyond = -np.log1p(-(np.arange(length) + 0.5) / length)
            smooth = floor + (scale / shape)[:, None] * np.expm1(shape[:, None] * beyond)
        smooth = np.where(np.isfinite(shape)[:, None], smooth.clip(max=1), tail)
        shapes[rows] = shape
        total[rows] += (smooth - tail).sum(axis=1)
        weighted[rows] += (smooth / tail - 1).sum(axis=1)
    each = lowest + np.log(weighted / total)
    return each.sum(), math.sqrt(points * each.var()), shapes.max()
