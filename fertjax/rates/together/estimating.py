"""Estimate a table's years and places together. A place's series is the unit of a chunk."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from fertjax.compute.batching import placed, take, to_device
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Indices, Tables, stack_tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.numerics import in_single
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.reduction import Posteriors, Request, run_jointly
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge
from fertjax.latent.keys import PlaceDesign, SharedEffects
from fertjax.latent.prior import Parameters
from fertjax.latent.sampling import sample
from fertjax.rates.estimating import EstimateSettings, EstimateTask, estimate_tables
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.parameters import ReportedAges, reported, reported_ages, varying
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.effects import effects_table
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.series import SeriesLayout, shipped_course
from fertjax.rates.together.shared import SharedFit, fit_shared, local
from fertjax.results.execution import Execution
from fertjax.wording import option_name

ATTEMPTS = ((1, 0.0), (2, 0.4), (4, 0.7), (12, 0.85), (27, 0.85))
"""Each has a multiple of the thinning that a series is expected to need, and a widening."""


def _cure() -> str:
    return f"a larger {option_name('thin')}, or fewer years with {option_name('where')}"


class Places(NamedTuple):
    """Some of one problem's."""

    cases: ScheduleGrid
    years: Float[np.ndarray, " years"]
    members: Int[np.ndarray, "places years"]
    """Rows of `cases`, or -1."""
    shared: SharedFit | None
    """None for a series that is its problem's only one."""
    designs: PlaceDesign | None

    @property
    def place_of(self) -> Int[np.ndarray, " cases"]:
        return np.argsort(self.members, axis=None)[-len(self.cases.label) :] // len(self.years)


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

    def share(self, cases: ScheduleGrid, problem: Problem) -> tuple[SharedFit, pd.DataFrame]:
        """For a problem of several places. Also the table of effects."""
        shared, learnt = fit_shared(self.prior, self.course, cases, problem)
        assert learnt and problem.families
        label = min(cases.label[problem.members[problem.members >= 0]])
        rng = np.random.default_rng(random_keys(self.sampling.seed, [label])[0])
        (basis, *roots), count = learnt.root, self.sampling.chains * self.sampling.draws
        normals = rng.standard_normal((roots[0].shape[1], count), np.float32)
        errors = SharedEffects(basis, *(root.astype(np.float32) @ normals for root in roots))
        effects = effects_table(problem.families, learnt, self.sampling.level)
        return shared._replace(errors=errors), effects

    def __call__(self, chunk: list[Places]) -> Tables:
        return stack_tables([self._estimate(places) for places in chunk])

    def _sample(self, places: Places, shared: SharedFit) -> Posteriors:
        cases, members, sampling = places.cases, places.members, self.sampling
        report = reported_ages(cases, self.groups)
        varies = varying(cases, report)[members] & (members >= 0)[:, :, None]
        request = Request(sampling.level, self.with_draws, len(self.names), varies=varies)
        batch = places.designs, shared.data(cases, members), take(report, members)
        designs, data, report = to_device(batch)
        modes, common = shared.modes(designs, data), placed((shared.prior, shared.errors))
        keys = random_keys(sampling.seed, [min(cases.label[row[row >= 0]]) for row in members])

        def attempt(number: int, left: Subset) -> Outcome:
            """All years of a place are drawn again, so that they keep their dependence."""
            (multiple, widening), chosen = ATTEMPTS[number], np.unique(places.place_of[left])
            thin = np.full(len(members), multiple * (sampling.thin or 1))
            inputs = take((designs, modes, data, child(keys, number), thin, report), chosen)
            found = run_jointly(
                sample_series,
                "independence",
                (sampling.for_compiler, shared.layout),
                inputs,
                request.of(chosen),
                (*common, np.array(widening)),
            )
            rows = members[chosen].ravel()
            order = np.argsort(rows)[(rows < 0).sum() :]
            return rows[order], take(found, order)

        attempts = (partial(attempt, number) for number in range(len(ATTEMPTS)))
        return until_settled(attempts, len(cases.label), sampling, request)

    def _estimate(self, places: Places) -> Tables:
        cases, alone = places.cases, Problem(places.years, places.members)
        shared = places.shared or fit_shared(self.prior, self.course, cases, alone)[0]
        found = self._sample(places, shared)
        verdicts = judge(found.checks, self.sampling, _cure())
        rows = np.append(cases.opens_row.sum(axis=1), 0)[places.members].max(axis=1)
        shared.note_doubts(
            verdicts, cases, found.summary.mean[:, -AGE_COUNT:], rows[places.place_of]
        )
        tables = estimate_tables(cases, self.names, found, verdicts)
        dispersion = np.full(len(cases.label), shared.dispersion)
        tables["status"] |= {"borrowed": found.extra, "dispersion": dispersion}
        return tables


class JointEstimate:
    """A table's series. What they share is fitted here, once; they are sampled anywhere."""

    def __init__(self, cases: ScheduleGrid, problems: list[Problem]) -> None:
        self._cases, self._problems = cases, problems
        self._shared: dict[int, SharedFit] = {}
        self._effects: dict[int, pd.DataFrame] = {}
        self._series = np.array(
            [
                (n, place)
                for n, problem in enumerate(problems)
                for place in range(len(problem.members))
            ]
        )

    @cached_property
    def series_of(self) -> Int[np.ndarray, " populations"]:
        """-1 for a population that is estimated alone."""
        series = np.full(len(self._cases.label), -1)
        for number, (problem, place) in enumerate(self._series):
            members = self._problems[problem].members[place]
            series[members[members >= 0]] = number
        return series

    def _chunk(self, numbers: Indices) -> list[Places]:
        chunk, (problems, places) = [], self._series[numbers].T
        for number in np.unique(problems).tolist():
            (years, members, families), chosen = self._problems[number], places[problems == number]
            cases, rows = local(self._cases, members[chosen])
            designs = take(families.design, chosen) if families else None
            chunk.append(Places(cases, years, rows, self._shared.get(number), designs))
        return chunk

    def run(self, execution: Execution, task: EstimateTask, populations: Indices) -> Tables:
        """The tables of these populations' whole series. `task` estimates those that have none."""
        is_joint, parts = self.series_of[populations] >= 0, []
        if not is_joint.all():
            parts.append(execution.run(task, partial(take, self._cases), populations[~is_joint]))
            blank = np.where(parts[0]["status"]["status"] == "invalid", np.nan, 0.0)
            parts[0]["status"] |= {"borrowed": blank, "dispersion": blank + 1}
        if is_joint.any():
            parts.append(self._run_series(execution, task, populations[is_joint]))
        return parts[0] if len(parts) == 1 else stack_tables(parts)

    def _run_series(
        self, execution: Execution, alone: EstimateTask, populations: Indices
    ) -> Tables:
        task = SeriesTask(
            alone.prior, alone.sampling, alone.groups, alone.with_draws, shipped_course()
        )
        numbers = np.unique(self.series_of[populations])
        unfitted = set(self._series[numbers, 0].tolist()) - self._shared.keys()
        if of_places := [n for n in sorted(unfitted) if self._problems[n].families]:
            with execution.on_one_device():
                fitted = in_parallel(
                    lambda n: task.share(self._cases, self._problems[n]), of_places
                )
            for number, (shared, effects) in zip(of_places, fitted, strict=True):
                self._shared[number], self._effects[number] = shared, effects
        years = max(len(problem.years) for problem in self._problems)
        return execution.with_units_of(years).run(task, self._chunk, numbers)

    def effects(self) -> pd.DataFrame | None:
        """After a run. `population` is one of each problem's, whose other keys tell them apart."""
        tables = [
            table.assign(population=self._problems[number].members.max())
            for number, table in sorted(self._effects.items())
        ]
        return pd.concat(tables, ignore_index=True) if tables else None
