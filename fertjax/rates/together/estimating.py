"""Estimate a table's years and places together."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from fertjax.compute.batching import take, to_device
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine.numerics import in_single
from fertjax.engine.reduction import Posteriors, Request
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge
from fertjax.latent.prior import Parameters
from fertjax.latent.sampling import sample
from fertjax.rates.estimating import EstimateSettings, estimate_tables
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.parameters import ReportedAges, reported, reported_ages, varying
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.effects import effects_table
from fertjax.rates.together.joint import Places, cure_for_mixing
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.series import SeriesLayout, surface_prior
from fertjax.rates.together.shared import SharedFit, SurfaceOf, fit_shared


def sample_series(sampling: Sampling, layout: SeriesLayout, *inputs: Any) -> Run:
    """Each year's draws, as `rates.sampling` reports them. The last input is each year's report."""

    def of_year(rates: Float[Array, "ages draws"], year: Array) -> Array:
        counts, *weights = take(inputs[-1], year)
        return reported(layout.on_grid(rates, axis=0), ReportedAges(counts, *in_single(weights)))

    return sample(sampling, of_year, *inputs[:-1])


@dataclass(frozen=True)
class SeriesTask(EstimateSettings):
    """Returns the tables of `EstimateTask`."""

    course: Parameters

    @property
    def surface_of(self) -> SurfaceOf:
        return partial(surface_prior, self.prior, self.course)

    def share(self, cases: ScheduleGrid, problem: Problem) -> tuple[SharedFit, pd.DataFrame]:
        """For a problem of several places. Also the table of effects."""
        shared, learnt = fit_shared(self.surface_of, cases, problem)
        assert learnt and problem.families
        label = min(cases.label[problem.members[problem.members >= 0]])
        effects = effects_table(problem.families, learnt, self.sampling.level)
        return shared.with_errors(learnt, self.sampling, label), effects

    def __call__(self, chunk: list[Places]) -> Tables:
        return stack_tables([self._estimate(places) for places in chunk])

    def _sample(self, places: Places, shared: SharedFit) -> Posteriors:
        cases, members, sampling = places.cases, places.members, self.sampling
        report = reported_ages(cases, self.groups)
        varies = varying(cases, report)[members] & (members >= 0)[:, :, None]
        request = Request(sampling.level, self.with_draws, len(self.names), varies=varies)
        batch = places.designs, shared.data(cases, members), take(report, members)
        designs, data, report = to_device(batch)
        modes, common = shared.modes(designs, data), (shared.prior, shared.errors)
        of_places = designs, modes, data
        return places.sample(
            sample_series, sampling, shared.layout, common, of_places, report, request
        )

    def _estimate(self, places: Places) -> Tables:
        cases, alone = places.cases, Problem(places.years, places.members)
        shared = places.shared or fit_shared(self.surface_of, cases, alone)[0]
        found = self._sample(places, shared)
        verdicts = judge(found.checks, self.sampling, cure_for_mixing())
        rows = np.append(cases.opens_row.sum(axis=1), 0)[places.members].max(axis=1)
        shared.note_doubts(
            verdicts, cases, found.summary.mean[:, -AGE_COUNT:], rows[places.place_of]
        )
        tables = estimate_tables(cases, self.names, found, verdicts)
        dispersion = np.full(len(cases.label), shared.dispersion)
        tables["status"] |= {"borrowed": found.extra, "dispersion": dispersion}
        return tables
