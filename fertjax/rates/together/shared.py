"""Fit what the places of one problem have in common, and then each place's mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.compute.batching import for_one, stage, take, to_host
from fertjax.compute.blocks import cpu_block
from fertjax.compute.folding import padded
from fertjax.engine.randomness import random_keys
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import Verdicts
from fertjax.latent.counts import AgeGroups
from fertjax.latent.dispersion import deflated, dispersion_of
from fertjax.latent.keys import PlaceDesign, SharedEffects
from fertjax.latent.laplace import Mode, find_mode
from fertjax.latent.learning import SharedPosterior, learn
from fertjax.latent.prior import SeriesPrior
from fertjax.rates import doubts
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.together.model import of_places
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.series import SeriesLayout

SurfaceOf = Callable[[SeriesLayout, ScheduleGrid, np.ndarray], tuple[SeriesPrior, float]]
"""Such as `surface_prior`, with its first two arguments."""


def mode_of_place(
    prior: SeriesPrior,
    shared: SharedEffects | None,
    may_adapt: Any,
    design: PlaceDesign | None,
    data: AgeGroups,
) -> Mode:
    if shared and design:
        prior = prior.shifted(shared.of_place(design, prior.basis))
    return find_mode(prior, data, may_adapt)


class SharedFit(NamedTuple):
    layout: SeriesLayout
    prior: SeriesPrior
    """Of each place, but for the shared effects' shift of its mean."""
    misfit: float
    births: float
    is_unobserved: Bool[np.ndarray, " ages"]
    dispersion: Any = 1.0
    effects: SharedEffects | None = None
    """Their mean. None for a series that stands alone."""
    errors: SharedEffects | None = None
    """Draws of their error, one for each draw of the chains."""

    def data(self, cases: ScheduleGrid, members: Int[np.ndarray, "places years"]) -> AgeGroups:
        return deflated(self.layout.data(cases, members), self.dispersion)

    def modes(self, designs: PlaceDesign | None, data: AgeGroups, may_adapt: bool = True) -> Mode:
        """Of some places, left on the device."""
        common = self.prior, self.effects, np.array(may_adapt)
        return stage(mode_of_place, (), designs, data, shared=common, block=cpu_block(1))

    def with_errors(self, learnt: SharedPosterior, sampling: Sampling, label: str) -> "SharedFit":
        """`label` seeds them."""
        rng = np.random.default_rng(random_keys(sampling.seed, [label])[0])
        (basis, *roots), count = learnt.root, sampling.chains * sampling.draws
        normals = rng.standard_normal((roots[0].shape[1], count), np.float32)
        errors = SharedEffects(basis, *(root.astype(np.float32) @ normals for root in roots))
        return self._replace(errors=errors)

    def note_doubts(
        self,
        verdicts: Verdicts,
        cases: ScheduleGrid,
        estimate: Float[np.ndarray, "cases ages"],
        rows: Any,
    ) -> None:
        """`rows` is the most that a year of each case's place has."""
        births, misfit = (np.full(len(estimate), x) for x in (self.births, self.misfit))
        doubts.note_little_data(verdicts, births, self.is_unobserved, estimate, "add data")
        doubts.note_unexplained(verdicts, cases, estimate, misfit, rows)


def local(cases: Any, members: np.ndarray) -> tuple[Any, np.ndarray]:
    """The members' cases, and the members as rows of those."""
    present = np.sort(members[members >= 0])
    return take(cases, present), np.where(members < 0, -1, np.searchsorted(present, members))


def fit_shared(
    surface_of: SurfaceOf, cases: ScheduleGrid, problem: Problem
) -> tuple[SharedFit, SharedPosterior | None]:
    """Also all that was learnt, unless the problem is a series that stands alone."""
    cases, members = local(cases, problem.members)
    layout, families = SeriesLayout.of(cases), problem.families
    surface, misfit = surface_of(layout, cases, problem.years)
    alone = SharedFit(layout, surface, misfit, cases.births.sum(), cases.start.max(axis=0) < 0)
    data = alone.data(cases, members)
    if families is None:
        modes = to_host(alone.modes(None, data, may_adapt=False))
        return alone._replace(dispersion=for_one(dispersion_of, (), modes, data)), None
    model = of_places(surface, families.levels())
    learnt = for_one(learn, (), model, len(members), *padded((families.design, data)))
    found = alone._replace(
        prior=learnt.departure, dispersion=learnt.dispersion, effects=learnt.mean
    )
    return found, learnt._replace(log_ratios=learnt.log_ratios[: len(members)])
