"""Summarise and diagnose runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.compute import devices
from fertjax.compute.batching import over_populations, take
from fertjax.engine.diagnostics import importance_efficiency, pareto_k
from fertjax.engine.samplers import Run
from fertjax.engine.summaries import Summary, summarise
from fertjax.engine.verdict import Checks


class Posteriors(NamedTuple):
    draws: Float[Any, "populations quantity chains draws"]
    """Or what `Keep` made of them."""
    summary: Summary
    checks: Checks


class Keep(NamedTuple):
    """What an accelerator returns in place of the draws: `function(*static, draws, *inputs)`."""

    function: Callable[..., Any]
    static: tuple[Any, ...] = ()
    inputs: tuple[Any, ...] = ()
    in_full: int | None = None
    """After so many quantities, a summary has only the mean and the interval."""


def nothing(draws: Any) -> tuple[()]:
    return ()


def _worst(summary: Summary, varies: Bool[Any, "*batch quantity"] | None) -> tuple[Any, Any, Any]:
    """The ESS, R-hat and tail ESS that each population is judged by."""
    counts = np.ones(summary.ess.shape, bool) if varies is None else varies
    return (
        summary.ess.min(axis=-1, where=counts, initial=np.inf),
        summary.r_hat.max(axis=-1, where=counts, initial=0.0),
        summary.ess_tail.min(axis=-1, where=counts, initial=np.inf),
    )


def _assessed(
    sampler: Callable[..., Run], static: tuple[Any, ...], level: float, keep: Any, *inputs: Any
) -> Run:
    *inputs, (varies, for_keeping) = inputs  # type: ignore[assignment]
    run = sampler(*static, *inputs)
    weighed = None if run.log_weights is None else take(weigh(take(run, None)), 0)
    kept = keep.function(*keep.static, run.draws, *for_keeping) if keep else run.draws
    summary = summarise(run.draws, level, varies)
    brief = take(summary, slice(keep.in_full if keep else None))._replace(
        mean=summary.mean, lower=summary.lower, upper=summary.upper
    )
    assessed = (brief, weighed, _worst(summary, varies))
    return run._replace(draws=kept, log_weights=None, assessed=assessed)


def run_batch(
    sampler: Callable[..., Run],
    static: tuple[Any, ...],
    inputs: tuple[Any, ...],
    level: float,
    keep: Keep | None = None,
    varies: Bool[np.ndarray, "populations quantity"] | None = None,
    **mapping: Any,
) -> Run:
    """For `assess`. An accelerator does that work too, so that the draws need not leave it."""
    if not devices.on_accelerator():
        return over_populations(sampler, static, *inputs, **mapping)
    last = (varies, keep.inputs if keep else ())
    return over_populations(
        _assessed,
        (sampler, static, level, keep and keep._replace(inputs=())),
        *inputs,
        last,
        **mapping,
    )


def weigh(run: Run) -> tuple[Float[Any, " populations"], Float[Any, " populations"]]:
    """The Pareto k and the efficiency of the importance weights; NaN without any."""
    if run.assessed and run.assessed[1]:
        return run.assessed[1]
    if run.log_weights is None:
        return (np.full(len(run.acceptance), np.nan),) * 2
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
    summary = run.assessed[0] if run.assessed else summarise(np.asarray(run.draws), level, varies)
    ess, r_hat, ess_tail = run.assessed[2] if run.assessed else _worst(summary, varies)
    (tail, efficiency), count = weighed or weigh(run), len(ess)
    checks = Checks(
        sampler=np.full(count, sampler, object),
        acceptance=np.array(run.acceptance),
        ess=np.array(ess),
        r_hat=np.array(r_hat),
        ess_tail=np.array(ess_tail),
        pareto_k=np.array(tail),
        efficiency=np.array(efficiency),
        divergent=np.full(count, np.nan if run.divergent is None else run.divergent),
        mode_not_found=np.zeros(count, bool),
    )
    return Posteriors(run.draws, summary, checks)
