"""Sample a batch of posteriors, giving more work only to the populations that need it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.compute.batching import over_populations, put, take
from fertjax.engine import samplers
from fertjax.engine.diagnostics import pareto_k
from fertjax.engine.model import Data, Model
from fertjax.engine.modes import all_modes
from fertjax.engine.randomness import Keys, child
from fertjax.engine.samplers import Effort, Run
from fertjax.engine.settings import Sampling
from fertjax.engine.summaries import Summary, summarise
from fertjax.engine.verdict import Checks, settled

REFITS = ((4, 2, 8), (6, 4, 24), (10, 8, 64))
"""For each try of the third rung: rounds of refitting, and the least and most thinning."""
SCOUTING_ROUNDS = 6
LEAST_EFFICIENCY = 0.6
"""Below this importance efficiency a proposal is refitted even if its chains pass: where a
posterior has several bumps, such chains can miss a tenth of it."""

DIRECT = {"metropolis": samplers.metropolis, "nuts": samplers.nuts, "laplace": samplers.laplace}


class Posteriors(NamedTuple):
    draws: Float[np.ndarray, "populations quantity chains draws"]
    summary: Summary
    checks: Checks


def assess(
    run: Run,
    sampler: str,
    level: float,
    varies: Bool[np.ndarray, "populations quantity"] | None = None,
) -> Posteriors:
    """Summarise and diagnose a batch of runs. Quantities outside `varies` are known exactly."""
    draws = np.asarray(run.draws)
    varies = np.ones(draws.shape[:2], bool) if varies is None else varies
    summary = summarise(draws, level, varies)
    tail, efficiency, divergent = np.full((3, len(draws)), np.nan)
    if run.divergent is not None:
        divergent[:] = run.divergent
    if run.log_weights is not None:
        log_weights = np.asarray(run.log_weights)
        with np.errstate(invalid="ignore"):
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        efficiency = weights.sum(axis=1) ** 2 / np.vecdot(weights, weights) / weights.shape[1]
        tail = pareto_k(log_weights)
    checks = Checks(
        sampler=np.full(len(draws), sampler, object),
        acceptance=np.array(run.acceptance),
        ess=summary.ess.min(axis=1, where=varies, initial=np.inf),
        r_hat=summary.r_hat.max(axis=1, where=varies, initial=0.0),
        pareto_k=tail,
        efficiency=efficiency,
        divergent=divergent,
    )
    return Posteriors(draws, summary, checks)


def _improvable(checks: Checks, how: Sampling) -> Bool[np.ndarray, " populations"]:
    return ~settled(checks, how) | (checks.efficiency < LEAST_EFFICIENCY)


def sample_directly(
    sampler: Callable[..., Run],
    model: Model,
    data: Data,
    keys: Keys,
    how: Sampling,
    block: int | None = None,
) -> Posteriors:
    """One run of one sampler, which takes the arguments of those in `samplers`."""
    mapped = partial(over_populations, block=block)
    modes = all_modes(model, data, block)
    run = mapped(sampler, (model, how.for_compiler), data, keys, modes)
    return assess(run, how.sampler, how.level)


def sample_posteriors(
    model: Model,
    data: Data,
    keys: Keys,
    how: Sampling,
    block: int | None = None,
    always_refit: bool = False,
    scout: bool = False,
) -> Posteriors:
    """Draws, summaries and checks for populations that share a model and array shapes.

    `always_refit` is for posteriors with ripples or several modes: the Hessian describes one
    bump, and a proposal fitted to it can miss the next while passing every check. `scout` is
    for those with long ridges too.
    """
    if how.sampler in DIRECT:
        return sample_directly(DIRECT[how.sampler], model, data, keys, how, block)
    mapped, static = partial(over_populations, block=block), (model, how.for_compiler)
    modes = all_modes(model, data, block)
    run = mapped(samplers.independence, static, data, child(keys, 0), modes)
    posteriors = assess(run, "independence", how.level)
    left = np.flatnonzero(_improvable(posteriors.checks, how) | always_refit)
    if not len(left):
        return posteriors

    inputs = take((data, child(keys, 1), modes), left)
    mixtures = mapped(samplers.first_mixture, (model,), *inputs)
    for number, (rounds, *thinning) in enumerate(REFITS, start=2):
        scouting = SCOUTING_ROUNDS if scout and number == 2 else 0
        amounts = (scouting, rounds, *(max(amount, how.thin or 1) for amount in thinning))
        effort = Effort(*(np.full(len(left), amount) for amount in amounts))
        inputs = take((data, child(keys, number)), left)
        run, mixtures = mapped(samplers.refitted_independence, static, *inputs, mixtures, effort)
        retried = assess(run, "independence_refit", how.level)
        put(posteriors, left, retried)
        missed = _improvable(retried.checks, how)
        left, mixtures = left[missed], take(mixtures, missed)
        if not len(left):
            return posteriors

    left = np.flatnonzero(~settled(posteriors.checks, how))
    if how.sampler == "auto" and len(left):
        inputs = take((data, child(keys, len(REFITS) + 2), modes), left)
        run = mapped(samplers.nuts, static, *inputs)
        put(posteriors, left, assess(run, "nuts", how.level))
    return posteriors
