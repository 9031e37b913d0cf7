"""From a sampler's draws to what a job wants of them, on the device that holds the draws.

On a CPU the statistics run in NumPy. An accelerator computes them inside the sampler's program, so
that the draws need not leave it.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.compute import devices
from fertjax.compute.batching import concatenate, in_blocks, over_populations, stage, take, to_host
from fertjax.engine.arrays import namespace
from fertjax.engine.diagnostics import importance_efficiency, pareto_k
from fertjax.engine.samplers import Run
from fertjax.engine.summaries import Summary, summarise, summarise_briefly
from fertjax.engine.verdict import Checks, proposal_fits

Draws = Float[Any, "populations quantity chains draws"]


class Derived(NamedTuple):
    """Values computed from one population's draws: `function(*static, draws, *inputs)`."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    inputs: tuple[Any, ...]
    statistic: Callable[[Any, float], Any] | None = None
    """Reduces them, given the level: to a mean and an interval, for example."""


class Request(NamedTuple):
    """What a job wants of each population's draws."""

    level: float
    draws: bool = True
    """Whether it wants the draws themselves."""
    in_full: int | None = None
    """So many quantities get a full summary, and the later ones a mean and an interval. Those are
    screened, and diagnosed in full only if they are suspect."""
    derived: tuple[Derived, ...] = ()
    varies: Bool[Any, "populations quantity"] | None = None
    """False for a quantity that is known exactly, and so has no diagnostics."""
    judged: Bool[Any, "populations quantity"] | None = None
    """The quantities whose diagnostics decide the verdict; by default, all that vary."""

    def of(self, rows: Int[np.ndarray, " some"] | slice) -> "Request":
        derived = tuple(each._replace(inputs=take(each.inputs, rows)) for each in self.derived)
        varies, judged = take((self.varies, self.judged), rows)
        return self._replace(derived=derived, varies=varies, judged=judged)


class Posteriors(NamedTuple):
    draws: Draws
    summary: Summary
    checks: Checks
    derived: list[Any] | None = None
    """The statistics of the request's `derived`."""
    extra: Any = None
    """Whatever else the sampler had to say."""


def _statistic(derived: Derived, values: Any, level: float) -> Any:
    return derived.statistic(values, level) if derived.statistic else values


def _with_statistic(derived: Derived, level: float, *inputs: Any) -> Any:
    return _statistic(derived, derived.function(*derived.static, *inputs), level)


def reduced(derived: Derived, level: float, **mapping: Any) -> Any:
    """The statistic of `function(*static, *inputs)` for each population, left on the device.

    A CPU takes it block by block, since the values can be many.
    """
    if devices.on_accelerator():
        static = (derived._replace(inputs=()), level)
        return stage(_with_statistic, static, *derived.inputs, **mapping)
    blocks = in_blocks(derived.function, derived.static, *derived.inputs, **mapping)
    return concatenate([_statistic(derived, values, level) for values in blocks])


def derive(derived: Derived, draws: Draws, level: float) -> Any:
    """From draws on the host."""
    return to_host(reduced(derived._replace(inputs=(draws, *derived.inputs)), level))


def _reduce(run: Run, request: Request, least_efficiency: float | None = None) -> Posteriors:
    """A population whose proposal misses `least_efficiency` is not worth summarising."""
    xp, shape = namespace(run.draws), run.draws.shape[:2]
    tail = efficiency = blank = xp.full(shape[0], np.nan)
    if run.log_weights is not None:
        with np.errstate(invalid="ignore"):
            tail, efficiency = pareto_k(run.log_weights), importance_efficiency(run.log_weights)
    varies = xp.ones(shape, bool) if request.varies is None else request.varies
    if least_efficiency is not None:
        varies = varies & proposal_fits(tail, efficiency, least_efficiency)[:, None]
    brief = None
    if (in_full := request.in_full) is not None:
        *brief, suspicion = summarise_briefly(
            run.draws[:, in_full:], request.level, varies[:, in_full:]
        )
        # The most suspect quantity is always diagnosed, since it is likely to be the worst.
        is_suspect = suspicion >= xp.minimum(suspicion.max(axis=1, keepdims=True), 1)
        varies = xp.concatenate([varies[:, :in_full], varies[:, in_full:] & is_suspect], axis=1)
    summary = summarise(run.draws, request.level, varies)
    varies = varies if request.judged is None else varies & request.judged
    checks = Checks(
        sampler=None,
        acceptance=run.acceptance,
        ess=summary.ess.min(axis=1, where=varies, initial=np.inf),
        r_hat=summary.r_hat.max(axis=1, where=varies, initial=0.0),
        ess_tail=summary.ess_tail.min(axis=1, where=varies, initial=np.inf),
        pareto_k=tail,
        efficiency=efficiency,
        divergent=blank if run.divergent is None else run.divergent,
        drift=blank if run.drift is None else run.drift,
        falls_short=xp.zeros(shape[0], bool) if run.falls_short is None else run.falls_short,
        mode_not_found=xp.zeros(shape[0], bool),
        gradients=xp.zeros(shape[0]) if run.gradients is None else run.gradients,
    )
    if brief:
        summary = take(summary, np.s_[:, :in_full])
        pairs = zip((summary.mean, summary.lower, summary.upper), brief, strict=True)
        mean, lower, upper = (xp.concatenate(pair, axis=1) for pair in pairs)
        summary = summary._replace(mean=mean, lower=lower, upper=upper)
    return Posteriors(run.draws, summary, checks, extra=run.extra)


def _named(posteriors: Posteriors, name: str) -> Posteriors:
    checks = jax.tree.map(np.array, posteriors.checks)  # Copies, since some fields share an array.
    return posteriors._replace(
        checks=checks._replace(sampler=np.full(len(checks.ess), name, object))
    )


def reduce(run: Run, name: str, request: Request) -> Posteriors:
    """For a batch's run that is on the host already. `name` is that of its sampler."""
    return _named(_reduce(run, request), name)


def _reduce_in_turn(
    runs: Iterable[Run], request: Request, least_efficiency: float | None = None
) -> Posteriors:
    """Each block while it is in the cache. Draws that nobody wants are dropped at once."""
    parts, done = [], 0
    for run in runs:
        found = _reduce(run, request.of(slice(done, done + len(run.draws))), least_efficiency)
        parts.append(found if request.draws or request.derived else found._replace(draws=None))
        done += len(run.draws)
    return parts[0] if len(parts) == 1 else concatenate(parts)


def _sample_and_reduce(
    sampler: Callable[..., Run], static: tuple[Any, ...], request: Request, *inputs: Any
) -> Posteriors:
    """One population on an accelerator. The last of `inputs` holds the request's arrays."""
    varies, judged, derived_inputs = inputs[-1]
    run = sampler(*static, *inputs[:-1])
    derived = [
        _statistic(wanted, wanted.function(*wanted.static, run.draws, *arrays), request.level)
        for wanted, arrays in zip(request.derived, derived_inputs, strict=True)
    ]
    batch_of_one = (
        take(run, None),
        request._replace(varies=take(varies, None), judged=take(judged, None)),
    )
    posteriors = take(_reduce(*batch_of_one), 0)
    return posteriors._replace(draws=run.draws if request.draws else None, derived=derived)


def run_sampler(
    sampler: Callable[..., Run],
    name: str,
    static: tuple[Any, ...],
    inputs: tuple[Any, ...],
    request: Request,
    least_efficiency: float | None = None,
    **mapping: Any,
) -> Posteriors:
    """`sampler(*static, *inputs)` for each population, reduced as far as its device allows.

    A CPU leaves `derived` to `complete`, so as not to compute it for runs that are discarded.
    """
    if not devices.on_accelerator():
        runs = in_blocks(sampler, static, *inputs, **mapping)
        return _named(_reduce_in_turn(runs, request, least_efficiency), name)
    arrays = (request.varies, request.judged, [each.inputs for each in request.derived])
    derived = tuple(each._replace(inputs=()) for each in request.derived)
    static = (sampler, static, request._replace(derived=derived, varies=None, judged=None))
    return _named(over_populations(_sample_and_reduce, static, *inputs, arrays, **mapping), name)


def _sample_all_and_reduce(
    sampler: Callable[..., Run], static: tuple[Any, ...], request: Request, *inputs: Any
) -> Posteriors:
    posteriors = _reduce(sampler(*static, *inputs[:-1]), request._replace(varies=inputs[-1]))
    return posteriors if request.draws else posteriors._replace(draws=None)


def _as_one_batch(tree: Any) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), tree)


def run_jointly(
    sampler: Callable[..., Run],
    name: str,
    static: tuple[Any, ...],
    inputs: tuple[Any, ...],
    request: Request,
    shared: tuple[Any, ...],
) -> Posteriors:
    """As `run_sampler`, for a sampler that draws a set of populations in one chain.

    `inputs` and the request have a row for each set, and the result one for each population.
    """
    if not devices.on_accelerator():
        mapping: Any = {"shared": shared, "block": 1, "optimisation": "full, for large arrays"}
        runs = map(_as_one_batch, in_blocks(sampler, static, *inputs, **mapping))
        each = request._replace(varies=_as_one_batch(request.varies))
        return _named(_reduce_in_turn(runs, each), name)
    static = (sampler, static, request._replace(varies=None))
    found = over_populations(_sample_all_and_reduce, static, *inputs, request.varies, shared=shared)
    return _named(_as_one_batch(found), name)


def complete(posteriors: Posteriors, request: Request) -> Posteriors:
    """With all that was asked for, and without draws that were not."""
    derived = posteriors.derived
    if derived is None:
        derived = [derive(wanted, posteriors.draws, request.level) for wanted in request.derived]
    return posteriors._replace(draws=posteriors.draws if request.draws else None, derived=derived)
