"""The samplers that `auto` tries in turn, from the cheapest to the most robust.

1. Independence Metropolis, with a proposal around the modes.
2. The same, with a proposal that follows a curved ridge.
3. The same, with a mixture fitted to its own weighted draws, and refitted up to five times.
4. Hamiltonian steps in coordinates whitened at the mode, and then smaller ones.
5. NUTS.

A model that is not scaled has its geometry discovered, and gets the steps of `unscaled.py`.
"""

from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fertjax.compute.batching import small_stage, stage, take, to_device
from fertjax.engine import ridge, samplers
from fertjax.engine.attempts import Attempt, Outcome, Subset, until_settled
from fertjax.engine.model import Data, Model
from fertjax.engine.modes import all_modes, is_found
from fertjax.engine.nuts import nuts
from fertjax.engine.proposal import blend
from fertjax.engine.randomness import Keys, child
from fertjax.engine.reduction import Posteriors, Request, run_sampler
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import EFFORTS
from fertjax.engine.transport.sampling import hamiltonian_from_modes
from fertjax.engine.user_kernels import UserKernel, run_user_kernel
from fertjax.engine.verdict import LEAST_ESS, proposal_fits


class Refit(NamedTuple):
    rounds: int
    """Of drawing from the mixture and fitting it again."""
    effort: float
    """The chains are thinned by this over the proposal's efficiency."""
    most_thinning: int


class Stream(IntEnum):
    """Each step has its own random numbers, whichever steps a population's neighbours need."""

    FIRST = 1
    RIDGE = 11
    INITIAL_MIXTURE = 21
    TEMPERED_MIXTURE = 22
    REFIT = 33
    HAMILTONIAN = 71
    NUTS_THROUGH_MAP = 81
    NUTS = 91
    USER_KERNEL = 101


RIDGE_THINNING = (2, 6)
REFITS = (Refit(3, 1.5, 8), Refit(3, 1.5, 8), Refit(3, 3, 16), Refit(4, 4, 24), Refit(8, 8, 64))
TEMPERED_ROUNDS, TEMPERED_SHARE = 9, 0.25
"""A mixture fitted to a tempered density finds plateaus, which later rounds would forget. So it
keeps this share of the proposals."""
LEAST_EFFICIENCY = 0.6
"""Below this importance efficiency a proposal is refitted even if its chains pass: where a
posterior has several modes, such chains can miss a tenth of it."""
RIDGE_EFFICIENCY = 0.35
"""A ridge's proposal spans its whole axis, so it cannot overlook a mode there."""
PROMISING_EFFICIENCY = 0.5
"""A mixture that reaches this in its last round is worth a run."""
MANY_STEPS = 10
"""For a quarter turn at the first effort; each later one may take twice as many."""
HOPELESS_R_HAT = 1.5
"""Chains that differ by more are in separate regions, which smaller steps do not join."""
KERNEL_RUNS, MOST_KERNEL_THINNING = 3, 64
DIRECT: dict[str, Callable[..., Run]] = {
    "independence": samplers.independence,
    "hamiltonian": partial(hamiltonian_from_modes, effort=EFFORTS[0]),
    "metropolis": samplers.metropolis,
    "nuts": nuts,
    "laplace": samplers.laplace,
}
"""Every sampler that a user can name: `(model, sampling, data, key, modes) -> Run`."""
SAMPLERS = ("auto", *DIRECT)


class Geometry(NamedTuple):
    """What is known of a posterior's shape before it is sampled."""

    has_minor_modes: bool = False
    """The Hessian describes one mode, and a proposal fitted to it can miss the next unnoticed."""
    has_plateaus: bool = False
    """Separate regions, far from the modes. NUTS can stay in one and pass, so it is not tried."""
    has_long_tails: bool = False
    """Its tails bend away from the mode, where only a tempered density shows them."""
    axis: int | None = None
    """The coordinate along which its ridge runs."""
    straight_within: float = np.inf
    """With a larger sd of that coordinate, the ridge is too curved for the Hessian alone."""


class Samplers:
    """The attempts on one batch, and the proposals that each leaves for the next."""

    def __init__(
        self,
        model: Model,
        data: Data,
        keys: Keys,
        sampling: Sampling,
        request: Request,
        geometry: Geometry,
        block: int | None,
    ) -> None:
        self.model, self.data, self.keys, self.sampling = model, to_device(data), keys, sampling
        self.request, self.geometry, self.block = request, geometry, block
        self.modes, self.is_lost = self._search()
        self.is_too_rough = np.zeros(len(keys), bool)
        self.ridges: Any = None
        self.mixtures: Any = None

    def _search(self) -> tuple[Any, np.ndarray]:
        """The modes, and which populations' searches did not finish."""
        described = self.sampling.sampler == "gibbs"
        modes = all_modes(self.model, self.data, self.block, described=described)
        return modes, ~is_found(modes)

    def _inputs(self, rows: Subset, stream: int) -> tuple[Data, Keys]:
        return take((self.data, child(self.keys, stream)), rows)

    def _thin(self, thin: Any, rows: Subset) -> np.ndarray:
        return np.full(len(rows), np.maximum(thin, self.sampling.thin or 1), int)

    def _run(
        self,
        sampler: Callable[..., Run],
        name: str,
        rows: Subset,
        stream: int,
        *inputs: Any,
        least_efficiency: float | None = None,
        static: tuple[Any, ...] = (),
        **mapping: Any,
    ) -> Outcome:
        """Populations whose proposal misses `least_efficiency` get no posterior."""
        if not len(rows):
            return None
        static = (self.model, self.sampling.for_compiler, *static)
        inputs = (*self._inputs(rows, stream), *inputs)
        request, mapping = self.request.of(rows), {"block": self.block} | mapping
        found = run_sampler(sampler, name, static, inputs, request, least_efficiency, **mapping)
        found.checks.mode_not_found[:] = self.is_lost[rows]
        if least_efficiency is None:
            return rows, found
        fits = proposal_fits(found.checks.pareto_k, found.checks.efficiency, least_efficiency)
        return (rows, found) if fits.all() else take((rows, found), fits)

    def directly(
        self, sampler: Callable[..., Run], name: str, stream: int, rows: Subset
    ) -> Outcome:
        return self._run(sampler, name, rows, stream, take(self.modes, rows))

    def from_modes(self, rows: Subset) -> Outcome:
        is_simple, straight_within = is_found(self.modes), self.geometry.straight_within
        if (axis := self.geometry.axis) is not None and straight_within < np.inf:
            sd = np.asarray(small_stage(ridge.axis_sd, (axis,), self.modes))
            is_simple = is_simple & (sd < straight_within)
        rows = rows[is_simple[rows]]
        run = partial(self._run, samplers.independence, "independence", rows, Stream.FIRST)
        return run(take(self.modes, rows), self._thin(1, rows), least_efficiency=LEAST_EFFICIENCY)

    def along_ridge(self, axis: int, number: int, rows: Subset) -> Outcome:
        if number == 0:
            data, modes = take((self.data, self.modes), rows)
            self.ridges = rows, ridge.profile(self.model, data, modes, axis)
        rows, ridges = take(self.ridges, np.isin(self.ridges[0], rows))
        run = partial(self._run, samplers.along_ridge, "independence_refit", rows, static=(axis,))
        thin = self._thin(RIDGE_THINNING[number], rows)
        outcome = run(Stream.RIDGE + number, ridges, thin, least_efficiency=RIDGE_EFFICIENCY)
        if outcome:  # More thinning cannot help where the proposal does not fit.
            self.ridges = take((rows, ridges), np.isin(rows, outcome[0]))
        return outcome

    def _refit(
        self, rows: Subset, stream: int, mixtures: Any, rounds: int, tempered: int = 0
    ) -> Any:
        inputs = (
            *self._inputs(rows, stream),
            mixtures,
            *np.repeat([[rounds], [tempered]], len(rows), 1),
        )
        return stage(samplers.refit, (self.model,), *inputs, block=self.block)

    def _initial_mixtures(self, rows: Subset) -> tuple[Any, Any]:
        """Those to refit; and, for plateaus or long tails, those of the tempered density."""
        inputs = (*self._inputs(rows, Stream.INITIAL_MIXTURE), take(self.modes, rows))
        mixtures = stage(samplers.first_mixture, (self.model,), *inputs, block=self.block)
        if not (self.geometry.has_plateaus or self.geometry.has_long_tails):
            return mixtures, None
        tempered = self._refit(rows, Stream.TEMPERED_MIXTURE, mixtures, 0, TEMPERED_ROUNDS)[0]
        return tempered, tempered

    def from_mixtures(self, number: int, rows: Subset) -> Outcome:
        if number == 0:
            self.mixtures = rows, *self._initial_mixtures(rows)
        _, mixtures, tempered = take(self.mixtures, np.isin(self.mixtures[0], rows))
        (rounds, effort, most), stream = REFITS[number], Stream.REFIT + 2 * number
        mixtures, efficiency = self._refit(rows, stream, mixtures, rounds)
        efficiency = np.asarray(efficiency)
        self.mixtures, least = (rows, mixtures, tempered), LEAST_EFFICIENCY
        if tempered is not None:
            mixtures = small_stage(blend, (TEMPERED_SHARE,), mixtures, tempered)
            least = least * (1 - TEMPERED_SHARE)
        is_last = number == len(REFITS) - 1
        rows, mixtures, efficiency = take(
            (rows, mixtures, efficiency), (efficiency >= PROMISING_EFFICIENCY) | is_last
        )
        thin = self._thin(np.ceil(effort / np.maximum(efficiency, effort / most)), rows)
        run = partial(self._run, samplers.from_mixture, "independence_refit", rows, stream + 1)
        return run(mixtures, thin, least_efficiency=None if is_last else least)

    def _noting_roughness(self, number: int, outcome: Outcome) -> Outcome:
        """A greater effort is wasted where this one took many steps, or its chains stay apart."""
        assert outcome
        rows, found = outcome
        is_apart = ~(found.checks.r_hat < HOPELESS_R_HAT) & (number > 0)
        self.is_too_rough[rows] = (found.extra >= MANY_STEPS * 2**number) | is_apart
        return rows, found._replace(extra=None)

    def hamiltonian(self, number: int, rows: Subset) -> Outcome:
        if not len(rows := rows[~self.is_too_rough[rows]]):
            return None
        inputs = take(self.modes, rows), EFFORTS[number].for_batch(self.sampling, len(rows))
        run = partial(self._run, hamiltonian_from_modes, "hamiltonian", rows)
        return self._noting_roughness(number, run(Stream.HAMILTONIAN + number, *inputs))

    def as_named(self, rows: Subset) -> Outcome:
        name = self.sampling.sampler
        return self.directly(DIRECT[name], name, Stream.FIRST, rows)

    def by_user_kernel(self, kernel: UserKernel) -> Iterator[Attempt]:
        """Unless `thin` was given, a run with too small an ESS is repeated with enough thinning."""
        thin, is_due = self._thin(1, np.arange(len(self.keys))), np.ones(len(self.keys), bool)

        def attempt(number: int, rows: Subset) -> Outcome:
            rows = rows[is_due[rows]]
            modes = take(self.modes, rows) if self.model.is_scaled else None
            run = partial(
                self._run, run_user_kernel, str(kernel), rows, Stream.USER_KERNEL + number
            )
            outcome = run(
                modes, thin[rows], static=(kernel.make,), optimisation="full, for small arrays"
            )
            if outcome:
                checks = outcome[1].checks
                is_due[rows] = np.isfinite(checks.r_hat) & (thin[rows] < MOST_KERNEL_THINNING)
                shortfall = 2.5 * LEAST_ESS / np.fmax(np.minimum(checks.ess, checks.ess_tail), 1)
                thin[rows] = np.minimum(
                    thin[rows] * np.ceil(shortfall).clip(2), MOST_KERNEL_THINNING
                )
            return outcome

        return (partial(attempt, n) for n in range(1 if self.sampling.thin else KERNEL_RUNS))

    def _from_proposals(self) -> Iterator[Attempt]:
        if not (self.geometry.has_minor_modes or self.geometry.has_long_tails):
            yield self.from_modes
        if (axis := self.geometry.axis) is not None:
            yield from (partial(self.along_ridge, axis, n) for n in range(len(RIDGE_THINNING)))
        yield from (partial(self.from_mixtures, number) for number in range(len(REFITS)))

    def _hamiltonian(self) -> Iterator[Attempt]:
        yield from (partial(self.hamiltonian, number) for number in range(len(EFFORTS)))

    def _automatic(self) -> Iterator[Attempt]:
        yield from self._from_proposals()
        if not self.geometry.has_plateaus:
            yield from self._hamiltonian()
            yield partial(self.directly, nuts, "nuts", Stream.NUTS)

    def in_order(self) -> Iterable[Attempt]:
        """A sampler without a plan of its own gets one run from the modes."""
        if isinstance(self.sampling.sampler, UserKernel):
            return self.by_user_kernel(self.sampling.sampler)
        plans = {
            "auto": self._automatic,
            "independence": self._from_proposals,
            "hamiltonian": self._hamiltonian,
        }
        return plans.get(self.sampling.sampler, lambda: [self.as_named])()


def sample_posteriors(
    model: Model,
    data: Data,
    keys: Keys,
    sampling: Sampling,
    request: Request | None = None,
    geometry: Geometry | None = None,
    block: int | None = None,
    gibbs: Callable[..., Run] | None = None,
) -> Posteriors:
    """For populations that share a model and array shapes.

    `gibbs` is the model's own sampler, if it has one. It takes the arguments of those in `DIRECT`.
    """
    request = request or Request(sampling.level)
    batch = Samplers(model, data, keys, sampling, request, geometry or Geometry(), block)
    attempts = batch.in_order()
    if sampling.sampler == "gibbs" and gibbs:
        attempts = [partial(batch.directly, gibbs, "gibbs", Stream.FIRST)]
    return until_settled(attempts, len(keys), sampling, request)
