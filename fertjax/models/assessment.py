"""How well a model fits each population: its LOO, and its predictions beside the data."""

from contextlib import suppress

import numpy as np
from jaxtyping import Bool, Float

from fertjax.compute.columns import Columns, Tables, stack_tables
from fertjax.engine.leave_one_out import leave_one_out
from fertjax.engine.reduction import Posteriors
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError
from fertjax.models.points import PointBatch

PREDICTIONS = "_predictions"
MOST_POINTS, GROUPS = 120, 20
DRAWN = 200
"""Enough for a figure. Counts are slow to draw."""


def loo_table(
    batch: PointBatch, found: Posteriors, is_output: Bool[np.ndarray, "populations quantity"]
) -> Tables:
    figures, size = np.full((len(batch.cases), 3), np.nan), found.draws[0, 0].size
    with np.errstate(all="ignore"):
        # As in ArviZ: the mean of all outputs' ESS of the mean, in which a constant counts fully.
        shares = np.nan_to_num((found.summary.sd / found.summary.mcse_mean) ** 2 / size, nan=1.0)
        relative_ess = shares.mean(axis=1, where=is_output)
        for row, by_site in enumerate(batch.likelihoods()):
            values = np.concatenate([of_site.reshape(-1, size) for of_site in by_site.values()])
            if len(values := values[values.any(axis=1)]):  # A masked point is no data.
                figures[row] = leave_one_out(values, relative_ess[row])
    population = np.array([case.population for case in batch.cases])
    named = zip(("elpd", "se", "pareto_k"), figures.T, strict=True)
    return {"loo": {"population": population, **dict(named)}}


def _beside_the_data(
    observed: Float[np.ndarray, " points"],
    drawn: Float[np.ndarray, "points draws"],
    level: float,
    is_along_rows: bool,
) -> Columns:
    """`position` is a point's row; or else its rank by prediction, or its group's mean rank."""
    position = np.flatnonzero(np.isfinite(observed))
    observed, drawn = observed[position], drawn[position]
    if not is_along_rows and len(position):
        # Other draws give the order, or its noise would pass for a trend of the predictions.
        order, drawn = np.argsort(drawn[:, ::2].mean(axis=1)), drawn[:, 1::2]
        is_grouped = len(order) > MOST_POINTS or np.isin(observed, (0, 1)).all()
        count = min(GROUPS, -(-len(order) // 10)) if is_grouped else len(order)
        starts = np.arange(count) * len(order) // count
        sizes = np.diff(starts, append=len(order))
        position, observed = (
            starts + (sizes + 1) / 2,
            np.add.reduceat(observed[order], starts) / sizes,
        )
        drawn = np.add.reduceat(drawn[order], starts) / sizes[:, None]
    # Of so few draws, the shortest interval would be too short.
    lower, upper = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
    figures = {"observed": observed, "mean": drawn.mean(axis=1), "lower": lower, "upper": upper}
    return {"position": position.astype(float)} | figures


def prediction_table(batch: PointBatch, sampling: Sampling, is_along_rows: bool) -> Tables:
    """What the report draws. Empty if the data's distribution cannot be drawn from."""
    wanted = DRAWN if is_along_rows else 2 * DRAWN
    thin, parts = max(sampling.chains * sampling.draws // wanted, 1), []
    with suppress(InputError), np.errstate(all="ignore"):
        drawn = batch.replicated(sampling.seed, thin)
        for case, observed, new in zip(batch.cases, batch.observed(), drawn, strict=True):
            # Along the rows, an event of several numbers has no one place.
            for site, values in (
                site_and_values
                for site_and_values in observed.items()
                if site_and_values[1].ndim < 2 or not is_along_rows
            ):
                flat = values.ravel(), new[site].reshape(values.size, -1)
                columns = _beside_the_data(*flat, sampling.level, is_along_rows)
                count = len(columns["position"])
                names = {
                    "population": np.full(count, case.population),
                    "site": np.full(count, site, object),
                }
                parts.append({PREDICTIONS: names | columns})
    return stack_tables(parts) if parts else {}
