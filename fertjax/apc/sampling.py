"""Sample the chosen model of each population, and judge its chains."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.apc import bayes
from fertjax.apc.batches import LogitBatch, batches_of
from fertjax.apc.candidates import Candidate, Candidates
from fertjax.apc.effects import CoefficientPosterior
from fertjax.compute.batching import stacked, take
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.nuts import NUTS_THIN
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Posteriors, Request, run_sampler
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import EFFORTS
from fertjax.engine.verdict import judge

RUN_LENGTHS = (1, 3)
"""Multiples of the usual thinning, tried in turn until the chains pass."""


class Chosen(NamedTuple):
    label: str
    candidates: Candidates
    best: Candidate


class Estimate(NamedTuple):
    coefficients: CoefficientPosterior
    variances: Float[np.ndarray, "variances 3"]
    """The median and the interval of each."""
    verdict: dict[str, object]


def _posteriors(sampling: Sampling, batch: LogitBatch, chosen: Sequence[Chosen]) -> Posteriors:
    keys = random_keys(sampling.seed, [choice.label for choice in chosen])
    inputs = batch.problems, stacked(choice.best.fit for choice in chosen), keys
    # A problem is padded with variances and coefficients that its model does not have.
    columns, variances = map(np.arange, batch.problems.member.shape[1:])
    used = [np.append(variances < b.n_variances, columns < b.n_coefficients) for *_, b in chosen]
    request = Request(sampling.level, varies=np.array(used))

    def attempt(effort: Any, rows: Subset) -> Outcome:
        of_rows, static = (
            (*take(inputs, rows), stacked([effort] * len(rows))),
            (sampling.for_compiler,),
        )
        name = sampling.sampler
        return rows, run_sampler(
            sampler, name, static, of_rows, request.of(rows), block=batch.block
        )

    sampler: Callable[..., Run]
    efforts: list[Any]
    if sampling.sampler == "hamiltonian":
        sampler, efforts = bayes.hamiltonian, [e.given(sampling) for e in EFFORTS[1:]]
    else:
        sampler, efforts = bayes.nuts, [n * (sampling.thin or NUTS_THIN) for n in RUN_LENGTHS]
    attempts = (partial(attempt, effort) for effort in efforts)
    return until_settled(attempts, len(chosen), sampling, request)


def _estimate(sampling: Sampling, found: Posteriors, best: Candidate) -> Estimate:
    """`found` is a batch of one."""
    draws, summary, checks, *_ = found
    verdicts = judge(checks, sampling)
    if best.message:
        verdicts.doubt(0, best.message)
    verdict = verdicts._asdict() | {"ess": checks.ess, "r_hat": checks.r_hat}
    variances = np.vstack([summary.median, summary.lower, summary.upper]).T[: best.n_variances]
    sample = draws[0, len(best.fit.sigmas) :][: best.n_coefficients]
    sample = sample.reshape(best.n_coefficients, -1)
    centre = sample.mean(axis=1)
    posterior = CoefficientPosterior(centre, sample - centre[:, None], True, sampling.level)
    return Estimate(posterior, variances, {name: value[0] for name, value in verdict.items()})


def _by_laplace(best: Candidate, level: float) -> Estimate:
    fit, size = best.fit, best.n_coefficients
    posterior = CoefficientPosterior(fit.coefficients[:size], fit.root[:size, :size], False, level)
    variances = np.outer(fit.sigmas[: best.n_variances] ** 2, [1, np.nan, np.nan])
    return Estimate(posterior, variances, {})


def estimates(sampling: Sampling, chosen: Sequence[Chosen]) -> Iterator[tuple[int, Estimate]]:
    """Each with its place in `chosen`, and in no set order."""
    if sampling.sampler == "laplace":
        yield from enumerate(_by_laplace(choice.best, sampling.level) for choice in chosen)
        return
    for batch in batches_of(choice.candidates.problem(choice.best.formula) for choice in chosen):
        found = _posteriors(sampling, batch, [chosen[place] for place in batch.places])
        for row, place in enumerate(batch.places):
            yield place, _estimate(sampling, take(found, [row]), chosen[place].best)
