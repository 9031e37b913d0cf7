"""Convergence diagnostics for many quantities at once.

R-hat, ESS and Monte Carlo errors follow Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.engine.arrays import Chains, PerRow, Rows, in_rising_order, namespace
from fertjax.engine.autocorrelation import chain_means, effective_size
from fertjax.engine.ranks import rank_scores, ranked

TAILS = (0.05, 0.95)
LEVEL_WEIGHTS = 1e-6
"""Log weights this close together differ by rounding alone, and have no tail."""


class Convergence(NamedTuple):
    """All but `ordered`, `mean` and `sd` are NaN for a row that never moves."""

    ordered: Rows
    mean: PerRow
    sd: PerRow
    ess: PerRow
    r_hat: PerRow
    ess_tail: PerRow
    mcse_mean: PerRow
    mcse_sd: PerRow


def _split(draws: Chains) -> Chains:
    """Each chain as two, without the middle draw of an odd length."""
    rows, chains, length = draws.shape
    half = length // 2
    if length % 2:
        draws = namespace(draws).concatenate([draws[..., :half], draws[..., -half:]], axis=2)
    return draws.reshape(rows, 2 * chains, half)


def _variance_ratio(chains: Chains) -> PerRow:
    """The pooled variance over that within chains."""
    xp, (rows, count, length) = namespace(chains), chains.shape
    means, flat = chain_means(chains), chains.reshape(rows, -1)
    within = (xp.vecdot(flat, flat) - length * xp.vecdot(means, means)) / (count * (length - 1))
    return (length - 1) / length + means.var(axis=1, ddof=1) / within


def _by_ranks(split: Chains) -> tuple[Rows, Chains, PerRow]:
    """The draws in order, their normal scores, and R-hat of those and of the folded draws."""
    xp, flat = namespace(split), split.reshape(len(split), -1)
    ordered, bulk = ranked(flat)
    middle = ordered[:, flat.shape[1] // 2 - 1 : flat.shape[1] // 2 + 1]
    median = middle.mean(axis=1, keepdims=True)
    distance = xp.abs(flat - median)
    # The middle pair's distances differ by rounding at most; measured from zero, that shows.
    distance -= xp.abs(middle - median).min(axis=1, keepdims=True)
    bulk, folded = bulk.reshape(split.shape), rank_scores(distance).reshape(split.shape)
    return ordered, bulk, xp.sqrt(xp.maximum(_variance_ratio(bulk), _variance_ratio(folded)))


def convergence(draws: Chains) -> Convergence:
    """Rank-normalised split R-hat, bulk and tail ESS, and the Monte Carlo errors of each row."""
    xp, flat = namespace(draws), draws.reshape(len(draws), -1)
    split, size = _split(draws), flat.shape[1]
    ordered, bulk, r_hat = _by_ranks(split)
    ordered = in_rising_order(flat) if draws.shape[2] % 2 else ordered
    mean = flat.mean(axis=1)
    centred = flat - mean[:, None]
    variance = xp.vecdot(centred, centred) / size
    sd = xp.sqrt(variance * size / (size - 1))
    # Single precision is ample for the error of an error, and halves the time.
    standard = (centred * (1 / xp.sqrt(variance))[:, None]).astype(np.float32)
    squares = standard * standard
    in_tails = [split <= ordered[:, int(share * (size - 1)), None, None] for share in TAILS]
    series = [*in_tails, *(_split(values.reshape(draws.shape)) for values in (standard, squares))]
    low, high, of_mean, of_squares = effective_size(xp.concatenate(series)).reshape(4, -1)
    excess = xp.maximum(xp.vecdot(squares, squares).astype(float) / size - 1, 0)
    errors = (sd / xp.sqrt(of_mean), xp.sqrt(variance * excess / of_squares / 4))
    checks = xp.stack([effective_size(bulk), r_hat, xp.minimum(low, high), *errors])
    moves = xp.isfinite(mean) & (ordered[:, -1] > ordered[:, 0])
    return Convergence(ordered, mean, sd, *xp.where(moves, checks, np.nan))


def importance_efficiency(log_weights: Rows) -> PerRow:
    """(sum w)^2 / (n sum w^2): the importance sample's effective size, as a share of n."""
    xp = namespace(log_weights)
    weights = xp.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights.sum(axis=-1) ** 2 / xp.vecdot(weights, weights) / weights.shape[-1]


def fit_pareto(excess: Rows, quartile: Any, dtype: Any) -> tuple[PerRow, PerRow]:
    """The shape and scale of a generalised Pareto distribution, by Zhang and Stephens (2009).

    `excess` is sorted. The shape is shrunk towards 0.5, as in Vehtari and others (2024).
    """
    xp, count = namespace(excess), excess.shape[1]
    points = 30 + int(math.sqrt(count))
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    slopes = grid / (3 * quartile) + 1 / excess[:, -1:]
    terms = -slopes[:, :, None].astype(dtype) * excess[:, None, :].astype(dtype)
    shapes = xp.log1p(terms).mean(axis=2).astype(float)
    fit = count * (xp.log(-slopes / shapes) - shapes - 1)
    fit = xp.exp(fit - fit.max(axis=1, keepdims=True))
    slope = (slopes * fit).sum(axis=1) / fit.sum(axis=1)
    shape = xp.log1p(-slope[:, None] * excess).mean(axis=1)
    return xp.nan_to_num(
        (count * shape + 5) / (count + 10), nan=np.inf, posinf=np.inf
    ), -shape / slope


def lower_quartile(excess: Rows) -> Float[Any, "rows 1"]:
    return excess[:, int(excess.shape[1] / 4 + 0.5) - 1, None]


def pareto_k(log_weights: Rows) -> PerRow:
    """The shape of the importance weights' upper tail, as in Pareto-smoothed sampling."""
    xp, size = namespace(log_weights), log_weights.shape[1]
    count = math.ceil(min(size / 5, 3 * math.sqrt(size)))
    top = in_rising_order(log_weights)[:, -count - 1 :]
    with np.errstate(all="ignore"):
        is_level = top[:, -1] - top[:, 0] < LEVEL_WEIGHTS
        top = xp.exp(top - top[:, -1:])
        excess = top[:, 1:] - top[:, :1]
        quartile = xp.maximum(lower_quartile(excess), LEVEL_WEIGHTS * top[:, :1])
        return xp.where(is_level, -np.inf, fit_pareto(excess, quartile, np.float32)[0])
