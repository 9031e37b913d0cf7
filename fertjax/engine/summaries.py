"""Posterior summaries for many quantities at once."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from fertjax.engine.arrays import Chains, PerRow, Rows, in_rising_order, namespace, on_host, pick
from fertjax.engine.diagnostics import convergence
from fertjax.engine.screening import suspicion

DRAWS_IN_CACHE = 160_000
"""Draws summarised in one pass: enough that NumPy's calls cost little, and few for the cache."""
ROWS_IN_A_STEP = 8
MODE_BINS, MODE_SMOOTHING = 100, 0.1
WIDTH_BINS, WIDTH_SMOOTHING = 100, 0.2
"""Of the places where an interval can start: how many are tried, and the sd of their smoother."""


class Summary(NamedTuple):
    mean: Float[Any, "*shape"]
    median: Float[Any, "*shape"]
    mode: Float[Any, "*shape"]
    sd: Float[Any, "*shape"]
    lower: Float[Any, "*shape"]
    upper: Float[Any, "*shape"]
    ess: Float[Any, "*shape"]
    r_hat: Float[Any, "*shape"]
    ess_tail: Float[Any, "*shape"]
    mcse_mean: Float[Any, "*shape"]
    mcse_sd: Float[Any, "*shape"]
    first_percentile: Float[Any, "*shape"]
    last_percentile: Float[Any, "*shape"]


REPORTED = Summary._fields[:-2]


@lru_cache(maxsize=16)
def _smoother(bins: int, sd: float) -> Float[np.ndarray, "bins bins"]:
    shares = (np.arange(bins) + 0.5) / bins
    weights = np.exp(-0.5 * ((shares[:, None] - shares) / sd) ** 2)
    return weights / weights.sum(axis=0)


def _lowest_when_smoothed(values: Rows, sd: float) -> Any:
    # Row by row, since one big product would round differently for other numbers of rows.
    return (values[:, None, :] @ _smoother(values.shape[1], sd))[:, 0].argmin(axis=1)


def interval_starts(size: int, level: float) -> tuple[Int[np.ndarray, " starts"], int]:
    """The places among sorted draws where an interval is tried, and how many it spans."""
    span = min(int(np.ceil(level * (size + 1))), size - 1)
    return np.linspace(0, size - span - 1, min(WIDTH_BINS, size - span)).round().astype(int), span


def narrowest(lower: Rows, upper: Rows) -> tuple[PerRow, PerRow]:
    """The shortest interval of a sample lies where the draws crowd by chance, and so holds too
    little of the posterior. Smoothing the widths first takes that chance away.
    """
    tiny = np.finfo(lower.dtype).smallest_normal * 1e8
    with np.errstate(invalid="ignore", divide="ignore"):
        # The inverse, so that the far end of a long tail has no say.
        best = _lowest_when_smoothed(-1 / (upper - lower + tiny), WIDTH_SMOOTHING)
    return pick(lower, best), pick(upper, best)


def highest_density(ordered: Rows, level: float) -> tuple[PerRow, PerRow]:
    """The highest-density interval, from each row's sorted draws."""
    starts, span = interval_starts(ordered.shape[1], level)
    return narrowest(ordered[:, starts], ordered[:, starts + span])


def median(ordered: Rows) -> PerRow:
    size = ordered.shape[1]
    return (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2


def mode(ordered: Rows) -> PerRow:
    """Where the sorted draws lie closest together, after smoothing their spacings.

    Unlike a kernel density estimate, this can find a mode that lies on a bound.
    """
    size = ordered.shape[1]
    edges = ordered[:, np.linspace(0, size - 1, min(MODE_BINS + 1, size)).round().astype(int)]
    with np.errstate(invalid="ignore"):
        densest = _lowest_when_smoothed(edges[:, 1:] - edges[:, :-1], MODE_SMOOTHING)
    return (pick(edges, densest) + pick(edges, densest + 1)) / 2


def _table(draws: Chains, level: float) -> Float[Any, "fields rows"]:
    xp = namespace(draws)
    with np.errstate(all="ignore"):
        ordered, mean, sd, *checks = convergence(draws)
        edge = ordered.shape[1] // 100
        centre, interval = (median(ordered), mode(ordered)), highest_density(ordered, level)
    table = xp.stack(
        [mean, *centre, sd, *interval, *checks, ordered[:, edge], ordered[:, -1 - edge]]
    )
    return xp.where(xp.isfinite(mean), table, np.nan)


def _where_wanted(rows: Chains, level: float, wanted: Any, table: Any) -> Float[Any, "fields rows"]:
    """On an accelerator. A block of populations takes as many steps as its neediest one."""
    if len(rows) <= ROWS_IN_A_STEP:
        return jnp.where(wanted, _table(rows.astype(float), level), table)
    order = jnp.argsort(~wanted)

    def fill(step: Any, found: Any) -> Any:
        chosen = lax.dynamic_slice_in_dim(order, step * ROWS_IN_A_STEP, ROWS_IN_A_STEP)
        return found.at[:, chosen].set(_table(rows[chosen].astype(float), level))

    found = lax.fori_loop(0, -(-wanted.sum() // ROWS_IN_A_STEP), fill, table)
    return jnp.where(wanted, found, table)


def summarise(
    draws: Float[Any, "*shape chains draws"],
    level: float,
    varies: Bool[Any, "*shape"] | None = None,
) -> Summary:
    """Every summary and diagnostic of every quantity; outside `varies`, those of a constant."""
    xp, (*shape, chains, length) = namespace(draws), draws.shape
    rows = draws.reshape(-1, chains, length)
    value = rows[:, 0, 0].astype(float)
    wanted = xp.ones(len(rows), bool) if varies is None else varies.ravel()
    exact = dict.fromkeys(("sd", "mcse_mean", "mcse_sd"), 0.0) | dict.fromkeys(
        ("ess", "r_hat", "ess_tail"), np.nan
    )
    table = xp.stack(
        [xp.full_like(value, exact[name]) if name in exact else value for name in Summary._fields]
    )
    if not on_host(draws):
        return Summary(*_where_wanted(rows, level, wanted, table).reshape(-1, *shape))
    places, step = np.flatnonzero(wanted), max(1, DRAWS_IN_CACHE // (chains * length))
    for first in range(0, len(places), step):
        chosen = places[first : first + step]
        table[:, chosen] = _table(np.asarray(rows[chosen], float), level)
    return Summary(*table.reshape(-1, *shape))


def _brief(draws: Chains, level: float) -> Float[Any, "4 rows"]:
    xp, single = namespace(draws), draws.astype(np.float32, copy=False)
    ordered = in_rising_order(single.reshape(len(draws), -1))
    with np.errstate(all="ignore"):
        ends = highest_density(ordered, level)
        return xp.stack(
            [draws.reshape(len(draws), -1).mean(axis=1), *ends, suspicion(single, ordered)]
        )


def summarise_briefly(
    draws: Float[Any, "populations quantity chains draws"],
    level: float,
    varies: Bool[Any, "populations quantity"],
) -> Float[Any, "4 populations quantity"]:
    """Each quantity's mean, the ends of its interval, and the screen's suspicion of it."""
    xp, value = namespace(draws), draws[:, :, 0, 0]
    if on_host(draws):
        table, cells = np.zeros((4, *varies.shape)), np.argwhere(varies)
        step = max(1, 2 * DRAWS_IN_CACHE // draws[0, 0].size)  # In single precision, twice as many.
        for first in range(0, len(cells), step):
            population, quantity = cells[first : first + step].T
            table[:, population, quantity] = _brief(draws[population, quantity], level)
    else:
        table = _brief(draws.reshape(-1, *draws.shape[2:]), level).reshape(4, *varies.shape)
    return xp.where(varies, table, xp.stack([value, value, value, xp.zeros_like(value)]))
