"""The samplers that `auto` tries on a model whose geometry nobody has described.

A small model gets a search for all its modes, and independence Metropolis where a proposal fits. A
larger one gets a map to normal coordinates at once, and the search only if the map finds no mode
or two. Then come Hamiltonian steps through the map, NUTS through the map, and NUTS without it. Each
population takes only the steps that suit its own findings.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from fertjax.compute.batching import put, take
from fertjax.engine import discovery, samplers
from fertjax.engine.attempts import Attempt, Outcome, Subset, until_settled
from fertjax.engine.automatic import HOPELESS_R_HAT, RIDGE_EFFICIENCY, Geometry, Samplers, Stream
from fertjax.engine.discovery import Findings
from fertjax.engine.model import Data, Model
from fertjax.engine.nuts import NutsEffort, nuts, nuts_from_starts
from fertjax.engine.randomness import Keys
from fertjax.engine.reduction import Posteriors, Request
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import EFFORTS
from fertjax.engine.transport import batches
from fertjax.engine.transport import sampling as through_map
from fertjax.engine.transport.batches import Transports
from fertjax.engine.user_kernels import UserKernel

MOST_MIXTURE_DIMENSIONS, REFITS = 20, 3
"""In more dimensions, or after more refits, Hamiltonian steps are quicker than a mixture."""
MOST_SEARCH_DIMENSIONS = 80
"""In more, a proposal around several modes is seldom accepted, so `auto` does not look for all."""
MOST_HESSIAN_DIMENSIONS = 2500
"""Beyond this, the few dense matrices of one population take gigabytes, and minutes."""
RIDGE_THINNING = (1, 3, 8)
NUTS_EFFORTS = (NutsEffort(0.85, 2), NutsEffort(0.99, 4))
NUTS_THROUGH_MAP = NutsEffort(0.95, 2)


def _only(chosen: np.ndarray, attempt: Attempt) -> Attempt:
    return lambda rows: attempt(rows[chosen[rows]]) if chosen[rows].any() else None


class _UnscaledSamplers(Samplers):
    """Some attempts only look at the posteriors. Their findings decide the attempts that follow."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        count, self.dim = len(self.keys), self.model.dimensions
        self.findings = Findings.none(count, self.dim)
        self.is_searched, self.has_ridge, self.is_hopeless = np.zeros((3, count), bool)
        self.is_cut_off = np.zeros(count, bool)
        self.tails = np.full((count, 2, self.dim), np.nan)
        self.transports: list[Transports] = []

    def _search(self) -> tuple[Any, np.ndarray]:
        """Modes are searched for later. A search that did not finish is among the findings."""
        return None, np.zeros(len(self.keys), bool)

    def _note(self, rows: Subset, findings: Findings) -> None:
        put(self.findings, rows, findings)
        # NUTS would take its longest trajectories along a flat direction, and fail all the same.
        self.is_hopeless[rows] |= findings.is_flat.any(axis=1)

    def search(self, rows: Subset) -> None:
        found_in_rows = discovery.discover(self.model, take(self.data, rows))
        # Each population gets a row. Those that were not searched have a copy, which nothing reads.
        nearest = np.searchsorted(rows, np.arange(len(self.keys))).clip(max=len(rows) - 1)
        self.modes, self.ridges, found = take(found_in_rows, nearest)
        # A map's second mode stands, unless this search has it too.
        rows = rows[~self.findings.is_partial[rows] | (found.modes[rows] > 1)]
        self._note(rows, take(found, rows))
        self.is_searched[rows] = True

    def find_transports(self, rows: Subset) -> None:
        self.transports = list(batches.find_transports(self.model, self.data, rows))
        for _, alike, _, found, tails, is_cut_off in self.transports:
            self.tails[alike], self.is_cut_off[alike] = tails, is_cut_off
            # Where the joint search found a mode, it has also probed the hyperparameters' tails.
            is_news = (self.findings.modes[alike] < 1) | found.is_partial
            self._note(alike[is_news], take(found, is_news))

    def along_found_ridge(self, number: int, rows: Subset) -> Outcome:
        run = partial(self._run, samplers.along_found_ridge, "independence", rows)
        ridges, thin = take(self.ridges, rows), self._thin(RIDGE_THINNING[number], rows)
        outcome = run(Stream.RIDGE + number, ridges, thin, least_efficiency=RIDGE_EFFICIENCY)
        # More thinning cannot help where the proposal does not fit.
        self.has_ridge[np.setdiff1d(rows, outcome[0] if outcome else [])] = False
        return outcome

    def _through_map(
        self, group: Transports, sampler: Any, name: str, stream: int, effort: Any, rows: Subset
    ) -> Outcome:
        # No run through a map that is cut off has reached the tails.
        tails = np.where(self.is_cut_off[rows, None, None], [[-np.inf], [np.inf]], self.tails[rows])
        inputs = take(group.transport, np.isin(group.rows, rows)), effort, tails
        run = partial(self._run, sampler, name, rows, stream, *inputs, static=(group.counts,))
        return run(block=batches.block_for(self.model), optimisation="full, for small arrays")

    def hamiltonian_through(self, group: Transports, number: int, rows: Subset) -> Outcome:
        effort = EFFORTS[number].for_batch(self.sampling, len(rows))
        run = partial(self._through_map, group, through_map.hamiltonian, "hamiltonian")
        return self._noting_roughness(number, run(Stream.HAMILTONIAN + number, effort, rows))

    def _nuts_effort(self, effort: NutsEffort, rows: Subset) -> NutsEffort:
        return NutsEffort(np.full(len(rows), effort.acceptance), self._thin(effort.thin, rows))

    def nuts_through(self, group: Transports, rows: Subset) -> Outcome:
        effort = self._nuts_effort(NUTS_THROUGH_MAP, rows)
        return self._through_map(
            group, through_map.nuts, "nuts", Stream.NUTS_THROUGH_MAP, effort, rows
        )

    def plain_nuts(self, number: int, is_whitened: bool, rows: Subset) -> Outcome:
        effort, stream = self._nuts_effort(NUTS_EFFORTS[number], rows), Stream.NUTS + number
        sampler = nuts if is_whitened else nuts_from_starts
        modes = [take(self.modes, rows)] if is_whitened else []
        outcome = self._run(sampler, "nuts", rows, stream, *modes, effort, self.tails[rows])
        assert outcome
        self.is_hopeless[rows] |= ~(outcome[1].checks.r_hat < HOPELESS_R_HAT)
        return outcome

    def _from_proposals(self) -> Iterator[Attempt]:
        found = self.findings
        one_run = partial(self.directly, samplers.independence, "independence", Stream.FIRST)
        yield _only(self.is_searched & self.is_hopeless, one_run)
        is_usual = self.is_searched & (found.modes > 0) & ~self.is_hopeless
        has_light_tails = is_usual & ~found.is_heavy.any(axis=1)
        if self.ridges:
            self.has_ridge = has_light_tails & (found.modes == 1) & np.asarray(self.ridges.is_whole)
        yield _only(has_light_tails & ~self.has_ridge, self.from_modes)
        for number in range(len(RIDGE_THINNING)):
            yield _only(self.has_ridge, partial(self.along_found_ridge, number))
        for number in range(REFITS if self.dim <= MOST_MIXTURE_DIMENSIONS else 0):
            yield _only(is_usual, partial(self.from_mixtures, number))

    def _through_maps(self, chosen: np.ndarray, with_nuts: bool) -> Iterator[Attempt]:
        for group in self.transports:
            is_member = chosen & np.isin(np.arange(len(chosen)), group.rows)
            can_pass = ~(self.is_hopeless | self.is_cut_off)
            for number in range(len(EFFORTS)):
                is_due = is_member & ~self.is_too_rough & (can_pass | (number == 0))
                yield _only(is_due, partial(self.hamiltonian_through, group, number))
            if with_nuts:
                yield _only(is_member & ~self.is_hopeless, partial(self.nuts_through, group))

    def _by_nuts(self, is_due: Any = False) -> Iterator[Attempt]:
        """Those that are due get one run, even if they are hopeless."""
        modes = self.findings.modes * self.is_searched
        whitened = (modes > 1) | ((modes == 1) & (self.dim <= MOST_MIXTURE_DIMENSIONS))
        for number in range(len(NUTS_EFFORTS)):
            hopeful = ~self.is_hopeless | (is_due and number == 0)
            yield _only(hopeful & whitened, partial(self.plain_nuts, number, True))
            yield _only(hopeful & ~whitened, partial(self.plain_nuts, number, False))

    def _automatic(self) -> Iterator[Attempt]:
        found = self.findings
        if self.dim <= discovery.MOST_RIDGE_DIMENSIONS:
            yield self.search
            yield from self._from_proposals()
            yield _only((found.modes <= 1) & ~self.is_hopeless, self.find_transports)
        elif self.dim <= MOST_HESSIAN_DIMENSIONS:
            yield self.find_transports
            if self.dim <= MOST_SEARCH_DIMENSIONS:
                yield _only(found.modes != 1, self.search)
                yield from self._from_proposals()
            else:
                found.modes[found.modes == 0] = -1
        is_mapped = ((found.modes == 1) | found.is_partial) & ~self.is_cut_off
        yield from self._through_maps(is_mapped, with_nuts=True)
        yield from self._by_nuts()

    def _hamiltonian(self) -> Iterator[Attempt]:
        yield self.find_transports
        yield from self._through_maps(np.ones(len(self.keys), bool), with_nuts=False)

    def _nuts(self) -> Iterator[Attempt]:
        if self.dim <= MOST_SEARCH_DIMENSIONS:
            yield self.search
        yield from self._by_nuts(is_due=True)

    def in_order(self) -> Iterator[Attempt]:
        plans: dict[str, Callable[[], Iterator[Attempt]]] = {
            "auto": self._automatic,
            "hamiltonian": self._hamiltonian,
            "nuts": self._nuts,
        }
        if isinstance(self.sampling.sampler, UserKernel):
            if self.dim <= MOST_SEARCH_DIMENSIONS:
                yield self.search
                self.findings.is_partial[:] = True  # Its chains may all stay in one mode.
            yield from self.by_user_kernel(self.sampling.sampler)
        elif plan := plans.get(self.sampling.sampler):
            yield from plan()
        else:
            yield self.search
            yield self.as_named


def sample_unscaled(
    model: Model, data: Data, keys: Keys, sampling: Sampling, request: Request
) -> tuple[Posteriors, Findings]:
    """As `sample_posteriors`, with what was found out about each posterior."""
    batch = _UnscaledSamplers(
        model, data, keys, sampling, request, Geometry(has_long_tails=True), None
    )
    return until_settled(batch.in_order(), len(keys), sampling, request), batch.findings
