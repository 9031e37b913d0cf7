"""Summarise and diagnose runs."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.engine.diagnostics import importance_efficiency, pareto_k
from fertjax.engine.samplers import Run
from fertjax.engine.summaries import Summary, summarise
from fertjax.engine.verdict import Checks


class Posteriors(NamedTuple):
    draws: Float[np.ndarray, "populations quantity chains draws"]
    summary: Summary
    checks: Checks


def weigh(run: Run) -> tuple[Float[Any, " populations"], Float[Any, " populations"]]:
    """The Pareto k and the efficiency of the importance weights; NaN without any."""
    if run.log_weights is None:
        return (np.full(len(run.draws), np.nan),) * 2
    with np.errstate(invalid="ignore"):
        return pareto_k(run.log_weights), importance_efficiency(run.log_weights)


def assess(
    run: Run,
    sampler: str,
    level: float,
    varies: Bool[np.ndarray, "populations quantity"] | None = None,
    weighed: tuple[np.ndarray, np.ndarray] | None = None,
) -> Posteriors:
    """Quantities outside `varies` are known exactly. `weighed` saves calling `weigh` again."""
    draws = np.asarray(run.draws)
    varies = np.ones(draws.shape[:2], bool) if varies is None else varies
    summary, (tail, efficiency) = summarise(draws, level, varies), weighed or weigh(run)
    checks = Checks(
        sampler=np.full(len(draws), sampler, object),
        acceptance=np.array(run.acceptance),
        ess=summary.ess.min(axis=1, where=varies, initial=np.inf),
        r_hat=summary.r_hat.max(axis=1, where=varies, initial=0.0),
        ess_tail=summary.ess_tail.min(axis=1, where=varies, initial=np.inf),
        pareto_k=np.array(tail),
        efficiency=np.array(efficiency),
        divergent=np.full(len(draws), np.nan if run.divergent is None else run.divergent),
        lost=np.zeros(len(draws), bool),
    )
    return Posteriors(draws, summary, checks)
