"""Sample a batch of posteriors, giving more work only to the populations that need it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from fertjax.compute.batching import over_populations, put, take
from fertjax.engine import ridge, samplers
from fertjax.engine.model import Data, Model
from fertjax.engine.modes import all_modes
from fertjax.engine.proposal import Proposal, blend
from fertjax.engine.randomness import Keys, child
from fertjax.engine.reduction import Keep, Posteriors, assess, run_batch, weigh
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import MOST_PARETO_K, settled

RIDGE_THINNING = (2, 6)
REFITS = ((3, 1.5, 8), (3, 1.5, 8), (3, 3, 16), (4, 4, 24), (8, 8, 64))
"""For each try with a mixture: rounds of refitting, and the least and most thinning."""
TEMPERED_ROUNDS, TEMPERED_SHARE = 9, 0.25
"""A mixture fitted to a flattened density finds plateaus, which later rounds would forget. So it
keeps this share of the proposals."""
LEAST_EFFICIENCY = 0.6
"""Below this importance efficiency a proposal is refitted even if its chains pass: where a
posterior has several bumps, such chains can miss a tenth of it."""

RIDGE_EFFICIENCY = 0.35
"""A ridge's proposal spans its whole axis, so it cannot overlook a bump there."""
PROMISING = 0.5
"""The efficiency in its last round at which a mixture is worth a run."""
DIRECT = {"metropolis": samplers.metropolis, "nuts": samplers.nuts, "laplace": samplers.laplace}
Rows = Int[np.ndarray, " some"]


class Geometry(NamedTuple):
    """What is known of a posterior's shape before it is sampled."""

    has_minor_modes: bool = False
    """The Hessian describes one, and a proposal fitted to it can miss the next unnoticed."""
    has_plateaus: bool = False
    """Far from the modes. NUTS cannot cross between those, so it is not tried."""
    axis: int | None = None
    """The coordinate along which its ridge runs."""
    straight_within: float = np.inf
    """With a larger sd of that coordinate, the ridge is too curved for the Hessian alone."""


class _Ladder:
    """Each rung takes the populations that are left, and returns those that it did not settle."""

    def __init__(
        self,
        model: Model,
        data: Data,
        keys: Keys,
        sampling: Sampling,
        block: int | None,
        keep: Keep | None,
    ) -> None:
        self.model, self.data, self.keys, self.sampling, self.block = (
            model,
            data,
            keys,
            sampling,
            block,
        )
        self.modes = all_modes(model, data, block, described=sampling.sampler == "gibbs")
        self.keep, self.tries = keep, 0
        self.posteriors: Any = None

    def _inputs(self, rows: Rows) -> tuple[Data, Keys]:
        self.tries += 1
        return take((self.data, child(self.keys, self.tries)), rows)

    def _map(self, function: Callable[..., Any], rows: Rows, *inputs: Any) -> Any:
        return over_populations(
            function, (self.model,), *self._inputs(rows), *inputs, block=self.block
        )

    def _run(
        self, sampler: Callable[..., Run], static: tuple[Any, ...], rows: Rows, *inputs: Any
    ) -> Run:
        keep = self.keep and self.keep._replace(inputs=take(self.keep.inputs, rows))
        inputs = (*self._inputs(rows), *inputs)
        return run_batch(
            sampler, (self.model, *static), inputs, self.sampling.level, keep, block=self.block
        )

    def _thin(self, thin: Any, rows: Rows) -> Int[np.ndarray, " some"]:
        return np.full(len(rows), np.maximum(thin, self.sampling.thin or 1), int)

    def _keep(self, rows: Rows, found: Posteriors) -> None:
        found.checks.mode_not_found[:] = ~self.modes.converged[rows, 0]
        if self.posteriors is None:
            self.posteriors = jax.tree.map(
                lambda x: np.empty((len(self.keys), *x.shape[1:]), x.dtype), found
            )
        put(self.posteriors, rows, found)

    def _judge(
        self,
        run: Run,
        name: str,
        rows: Rows,
        is_last: bool = False,
        least: float = LEAST_EFFICIENCY,
    ) -> tuple[Bool[np.ndarray, " some"], Bool[np.ndarray, " some"]]:
        """Whose proposal fits, and whose chains pass too. Only the former are worth diagnosing."""
        weighed = tail, efficiency = weigh(run)
        fits = (tail <= MOST_PARETO_K) & (efficiency >= least)
        chosen, passes = np.flatnonzero(fits | is_last), np.zeros(len(rows), bool)
        if len(chosen):
            found = assess(
                run if len(chosen) == len(rows) else take(run, chosen),
                name,
                self.sampling.level,
                weighed=take(weighed, chosen),
            )
            self._keep(rows[chosen], found)
            passes[chosen] = settled(found.checks, self.sampling)
        return fits, passes

    def directly(self, sampler: Callable[..., Run], name: str, rows: Rows) -> None:
        run = self._run(sampler, (self.sampling.for_compiler,), rows, take(self.modes, rows))
        self._keep(rows, assess(run, name, self.sampling.level))

    def from_modes(self, rows: Rows) -> Rows:
        inputs = (take(self.modes, rows), self._thin(1, rows))
        run = self._run(samplers.independence, (self.sampling.for_compiler,), rows, *inputs)
        return rows[~self._judge(run, "independence", rows)[1]]

    def along_ridge(self, rows: Rows, axis: int) -> Rows:
        ridges, unfit = (
            ridge.profile(self.model, take(self.data, rows), take(self.modes, rows), axis),
            [],
        )
        for thin in RIDGE_THINNING:
            static = (self.sampling.for_compiler, axis)
            run = self._run(samplers.along_ridge, static, rows, ridges, self._thin(thin, rows))
            fits, passes = self._judge(run, "independence_refit", rows, least=RIDGE_EFFICIENCY)
            unfit.append(rows[~fits])
            rows, ridges = take((rows, ridges), fits & ~passes)
            if not len(rows):
                break
        return np.sort(np.concatenate([*unfit, rows]))

    def _refit(self, rows: Rows, mixtures: Proposal, rounds: int, tempered_rounds: int = 0) -> Any:
        effort = np.full((2, len(rows)), [[rounds], [tempered_rounds]])
        return self._map(samplers.refit, rows, mixtures, *effort)

    def from_mixtures(self, rows: Rows, has_plateaus: bool) -> Rows:
        mixtures = self._map(samplers.first_mixture, rows, take(self.modes, rows))
        tempered, static, needed = None, (self.sampling.for_compiler,), LEAST_EFFICIENCY
        if has_plateaus:
            mixtures = tempered = self._refit(rows, mixtures, 0, TEMPERED_ROUNDS)[0]
            needed *= 1 - TEMPERED_SHARE
        for number, (rounds, least, most) in enumerate(REFITS, start=1):
            self.tries = 30 + 2 * number
            mixtures, efficiency = self._refit(rows, mixtures, rounds)
            is_last, passes = number == len(REFITS), np.zeros(len(rows), bool)
            if (ready := (efficiency >= PROMISING) | is_last).any():
                final = mixtures if tempered is None else blend(mixtures, tempered, TEMPERED_SHARE)
                thin = np.ceil(least / np.maximum(efficiency[ready], least / most))
                inputs = (take(final, ready), self._thin(thin, rows[ready]))
                run = self._run(samplers.from_mixture, static, rows[ready], *inputs)
                passes[ready] = self._judge(
                    run, "independence_refit", rows[ready], is_last, needed
                )[1]
            rows, mixtures, tempered = take((rows, mixtures, tempered), ~passes)
            if not len(rows):
                break
        return rows


def sample_directly(
    sampler: Callable[..., Run],
    model: Model,
    data: Data,
    keys: Keys,
    sampling: Sampling,
    block: int | None = None,
    keep: Keep | None = None,
) -> Posteriors:
    """One run of one sampler, which takes the arguments of those in `DIRECT`."""
    ladder = _Ladder(model, data, keys, sampling, block, keep)
    ladder.directly(sampler, sampling.sampler, np.arange(len(keys)))
    return ladder.posteriors


def sample_posteriors(
    model: Model,
    data: Data,
    keys: Keys,
    sampling: Sampling,
    block: int | None = None,
    geometry: Geometry | None = None,
    keep: Keep | None = None,
) -> Posteriors:
    """Draws, summaries and checks for populations that share a model and array shapes."""
    if sampling.sampler in DIRECT:
        return sample_directly(DIRECT[sampling.sampler], model, data, keys, sampling, block, keep)
    ladder, left = _Ladder(model, data, keys, sampling, block, keep), np.arange(len(keys))
    has_minor_modes, has_plateaus, axis, straight_within = geometry or Geometry()
    is_simple = ladder.modes.converged[:, 0] & (not has_minor_modes)
    if axis is not None:
        is_simple &= ridge.axis_sd(ladder.modes, axis) < straight_within
    if is_simple.any():
        left = np.union1d(left[~is_simple], ladder.from_modes(left[is_simple]))
    # A population's keys must not depend on which rungs its neighbours needed.
    ladder.tries = 10
    if len(left) and axis is not None:
        left = ladder.along_ridge(left, axis)
    ladder.tries = 20
    if len(left):
        left = ladder.from_mixtures(left, has_plateaus)
    ladder.tries = 90
    if len(left) and sampling.sampler == "auto" and not has_plateaus:
        ladder.directly(samplers.nuts, "nuts", left)
    return ladder.posteriors
