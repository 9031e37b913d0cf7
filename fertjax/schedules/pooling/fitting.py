"""Fit all schedules together, and report each one and what they share."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from fertjax.compute.batching import concatenate, for_one, over_populations, take, to_host
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine import samplers
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.modes import all_modes
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Posteriors, Request, reduce
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import EFFORTS
from fertjax.engine.summaries import REPORTED, Summary, summarise
from fertjax.errors import InputError
from fertjax.schedules.batches import ScheduleBatch, node_counts, to_schedules
from fertjax.schedules.fitting import FitTask, problems_of
from fertjax.schedules.model import ScheduleData
from fertjax.schedules.pooling.hierarchy import (
    Hierarchy,
    JointRun,
    Shared,
    hamiltonian,
    normal_approximation,
    nuts,
)
from fertjax.schedules.priors.copula import correlation_names
from fertjax.schedules.priors.uniform import IndependentPrior
from fertjax.wording import option_name

FEWEST_POPULATIONS = 2
SAMPLERS: dict[str, Callable[..., JointRun]] = {"hamiltonian": hamiltonian, "nuts": nuts}
NUTS_THINNING = (2, 6)


def _in_order(sampling: Sampling) -> Iterator[tuple[str, int, Any]]:
    """Each attempt's sampler, a number for its seeds, and its effort."""
    yield from (("hamiltonian", -n, EFFORTS[n].given(sampling)) for n in (1, 2))
    yield from (("nuts", thin, thin * (sampling.thin or 1)) for thin in NUTS_THINNING)


def _joined(runs: list[JointRun]) -> JointRun:
    checks = jax.tree.map(lambda *parts: np.mean(parts), *(run.checks for run in runs))
    if checks.drift is not None:
        checks = checks._replace(drift=np.max([run.checks.drift for run in runs]))
    shared, members = concatenate([run[:2] for run in runs])
    return JointRun(shared, members, checks)


def _shared_draws(
    hierarchy: Hierarchy, shared: Shared, bounds: Float[np.ndarray, "size 2"]
) -> dict[str, Float[np.ndarray, "chains draws"]]:
    """Each margin's mean and sd across populations, in the parameter's units; and correlations."""
    names = hierarchy.member.curve.names
    points, weights = np.polynomial.hermite_e.hermegauss(32)
    weights = weights / weights.sum()
    shares = ndtr(shared.mean[..., None] + shared.spread[..., None] * points)
    values = bounds[:, :1] + np.diff(bounds) * shares
    mean = values @ weights
    sd = np.sqrt((values - mean[..., None]) ** 2 @ weights)
    draws = {f"{name}_mean": mean[..., index] for index, name in enumerate(names)}
    draws |= {f"{name}_sd": sd[..., index] for index, name in enumerate(names)}
    if hierarchy.correlated:
        pairs = zip(correlation_names(names), *np.triu_indices(len(names), 1), strict=True)
        draws |= {name: shared.correlation[..., i, j] for name, i, j in pairs}
    return draws


def _posteriors(
    task: FitTask, hierarchy: Hierarchy, data: ScheduleData, chains: JointRun, name: str
) -> Posteriors:
    """Its `extra` is the table of what the populations share."""
    member, count = hierarchy.member, len(data.age_count)
    positions = chains.members.transpose(3, 1, 0, 2)
    unused_keys = np.zeros((count, 2), np.uint32)
    draws = over_populations(samplers.report_positions, (member,), unused_keys, positions, data)
    shared = _shared_draws(hierarchy, chains.shared, np.array(task.spec.bounds))
    summary: Summary = summarise(np.array(list(shared.values())), task.sampling.level)
    # Every population reports the correlations, as it does when it is fitted alone.
    correlations = np.array(list(shared.values()))[2 * member.size :]
    first = member.size + len(member.curve.derived)
    repeated = np.broadcast_to(correlations, (count, *correlations.shape))
    draws = np.concatenate([draws[:, :first], repeated, draws[:, first:]], axis=1)
    run = jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), chains.checks)
    posteriors = reduce(run._replace(draws=draws), name, Request(task.sampling.level))
    checks = posteriors.checks
    np.minimum(checks.ess, summary.ess.min(), out=checks.ess)
    np.minimum(checks.ess_tail, summary.ess_tail.min(), out=checks.ess_tail)
    np.maximum(checks.r_hat, summary.r_hat.max(), out=checks.r_hat)
    columns = {"parameter": np.array(list(shared), object)}
    return posteriors._replace(extra=columns | {name: getattr(summary, name) for name in REPORTED})


def fit_pooled(task: FitTask, everyone: ScheduleBatch) -> Tables:
    """The tables of `FitTask`, and `shared`."""
    spec, sampling = task.spec, task.sampling
    # With exposures known, even one age or no birth is evidence, and the pool supplies the rest.
    has_counts = ~np.isnan(everyone.exposure).all(axis=1) & spec.model().likelihood.counts
    problems = np.where(has_counts, everyone.problem, problems_of(everyone, spec))
    cases = take(everyone, problems == "")
    if len(cases.population) < FEWEST_POPULATIONS:
        reason = next((problem for problem in problems if problem), "")
        raise InputError(
            f"{option_name('pool')} needs at least two populations that can be fitted. "
            f"{reason}".strip()
        )
    data, nodes = to_schedules(cases, spec), int(node_counts(cases.width, spec.age_point).max())
    model = spec.model(nodes, bool(data.dispersion_floor.any()))
    hierarchy = Hierarchy(
        replace(model, prior=IndependentPrior(), sheared=False), spec.prior == "copula"
    )
    modes = to_host(all_modes(hierarchy.member, data))
    approximation = normal_approximation(modes.position[:, 0], modes.scale[:, 0], model.size)
    everybody = np.arange(len(cases.population))
    static = (hierarchy, sampling.for_compiler.changed(chains=1))

    def attempt(name: str, number: int, effort: Any, _: Subset) -> Outcome:
        """The posterior is a joint one, so all populations are sampled again."""

        def one_chain(key: np.ndarray) -> JointRun:
            return for_one(SAMPLERS[name], static, data, approximation, key, effort)

        labels = (f"chain {chain} of {number}" for chain in range(sampling.chains))
        runs = in_parallel(one_chain, random_keys(sampling.seed, labels))
        posteriors = _posteriors(task, hierarchy, data, _joined(runs), name)
        posteriors.checks.mode_not_found[:] = ~modes.converged[:, 0]
        return everybody, posteriors

    attempts = [
        partial(attempt, name, number, effort)
        for name, number, effort in _in_order(sampling)
        if sampling.sampler in ("auto", name)
    ]
    posteriors = until_settled(attempts, len(everybody), sampling, Request(sampling.level))
    fitted = replace(task, with_draws=True).tabulate(model, cases, data, posteriors)
    fitted |= task.bands_from(cases, posteriors.draws)
    return stack_tables([fitted, task.unfitted(everyone, problems), {"shared": posteriors.extra}])
