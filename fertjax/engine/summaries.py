"""Posterior summaries for many quantities at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.engine.diagnostics import PerRow, Rows, convergence

DRAWS_IN_CACHE = 128_000
"""Draws summarised in one pass: few enough that the temporaries stay in the CPU's cache."""
MODE_BINS = 100


class Summary(NamedTuple):
    mean: Float[np.ndarray, "*shape"]
    median: Float[np.ndarray, "*shape"]
    mode: Float[np.ndarray, "*shape"]
    sd: Float[np.ndarray, "*shape"]
    lower: Float[np.ndarray, "*shape"]
    upper: Float[np.ndarray, "*shape"]
    ess: Float[np.ndarray, "*shape"]
    r_hat: Float[np.ndarray, "*shape"]
    first_percentile: Float[np.ndarray, "*shape"]
    last_percentile: Float[np.ndarray, "*shape"]


REPORTED = Summary._fields[:8]


def highest_density(ordered: Rows, level: float) -> tuple[PerRow, PerRow]:
    """The shortest interval that holds the share `level` of each row's sorted draws."""
    size = ordered.shape[1]
    span = min(int(level * size), size - 1)
    with np.errstate(invalid="ignore"):
        first = np.argmin(ordered[:, span:] - ordered[:, : size - span], axis=1)
    rows = np.arange(len(ordered))
    return ordered[rows, first], ordered[rows, first + span]


def median(ordered: Rows) -> PerRow:
    size = ordered.shape[1]
    return (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2


@lru_cache(maxsize=8)
def _smoother(bins: int) -> Float[np.ndarray, "bins bins"]:
    shares = (np.arange(bins) + 0.5) / bins
    weights = np.exp(-0.5 * ((shares[:, None] - shares) / 0.1) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def mode(ordered: Rows) -> PerRow:
    """Where the sorted draws lie closest together, after smoothing their spacings.

    Unlike a kernel density estimate, this can find a mode that lies on a bound.
    """
    size = ordered.shape[1]
    bins = min(MODE_BINS, size - 1)
    edges = ordered[:, np.linspace(0, size - 1, bins + 1).round().astype(int)]
    with np.errstate(invalid="ignore"):
        # Row by row, since one big product would round differently for other numbers of rows.
        spacing = (np.diff(edges, axis=1)[:, None, :] @ _smoother(bins).T)[:, 0]
    densest, rows = spacing.argmin(axis=1), np.arange(len(ordered))
    return (edges[rows, densest] + edges[rows, densest + 1]) / 2


def summarise(
    draws: Float[np.ndarray, "*shape chains draws"],
    level: float,
    varies: Bool[np.ndarray, "*shape"] | None = None,
) -> Summary:
    """Every summary and diagnostic of every quantity; outside `varies`, those of a constant."""
    *shape, chains, length = draws.shape
    rows = draws.reshape(-1, chains, length)
    size = chains * length
    step, edge = max(1, DRAWS_IN_CACHE // size), size // 100
    constant = Summary(*[rows[:, 0, 0]] * len(Summary._fields))
    blank = np.full(len(rows), np.nan)
    table = np.array(constant._replace(sd=np.zeros(len(rows)), ess=blank, r_hat=blank))
    wanted = np.arange(len(rows)) if varies is None else np.flatnonzero(varies)
    for first in range(0, len(wanted), step):
        chosen = wanted[first : first + step]
        with np.errstate(invalid="ignore", over="ignore"):
            ess, r_hat, ordered = convergence(rows[chosen])
            mean = ordered.mean(axis=1)
            centred = ordered - mean[:, None]
            table[:, chosen] = (
                mean,
                median(ordered),
                mode(ordered),
                np.sqrt(np.vecdot(centred, centred) / (size - 1)),
                *highest_density(ordered, level),
                ess,
                r_hat,
                ordered[:, edge],
                ordered[:, -1 - edge],
            )
    return Summary(*table.reshape(-1, *shape))
