"""Estimate a table's years and places together, one place's series at a time."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.compute.batching import for_one, take
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Indices, Tables, stack_tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.reduction import Posteriors, Request, run_jointly
from fertjax.engine.verdict import judge
from fertjax.rates import doubts
from fertjax.rates.estimating import EstimateSettings, estimate_tables
from fertjax.rates.observations import DataShape, ScheduleGrid, common_shape
from fertjax.rates.parameters import reported_ages, varying
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.learning import Surface, fit_shared
from fertjax.rates.together.model import Covariances, SeriesPrior
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.sampling import centre_of, sample_series
from fertjax.rates.together.series import series_data, series_prior, shipped_course
from fertjax.results.execution import Execution

THINNING = (1, 3, 9, 27)
"""The attempts, as multiples of the thinning that a series is expected to need."""
SURFACE_STREAM = 99
"""The surface's stream of random numbers. The attempts use the streams 0 to 3."""
CURE = "a larger thin, or fewer years with where"


class SharedFit(NamedTuple):
    """What the places of one problem have in common."""

    shape: DataShape
    prior: SeriesPrior
    surface: tuple[Surface, Any] | None
    """With the key of its draws. None for a series that stands alone."""
    misfit: float
    births: float
    is_unobserved: Bool[np.ndarray, " ages"]


class PlaceSeries(NamedTuple):
    cases: ScheduleGrid
    years: Float[np.ndarray, " years"]
    members: Int[np.ndarray, " years"]
    """Rows of `cases`, or -1."""
    shared: SharedFit | None
    """None if the series is its problem's only one."""


def _local(cases: ScheduleGrid, members: np.ndarray) -> tuple[ScheduleGrid, np.ndarray]:
    """The members' cases, and the members as rows of those."""
    present = np.sort(members[members >= 0])
    return take(cases, present), np.where(members < 0, -1, np.searchsorted(present, members))


@dataclass(frozen=True)
class SeriesTask(EstimateSettings):
    """Returns the tables of `EstimateTask`."""

    course: Covariances

    def share(self, cases: ScheduleGrid, problem: Problem) -> SharedFit:
        cases, members = _local(cases, problem.members)
        shape, surface = common_shape(cases), None
        each = series_data(cases, shape, np.arange(len(cases.label)))
        prior, misfit = series_prior(self.prior, self.course, shape, problem.years, each)
        if len(members) > 1:
            # By their labels, so that the order of the table's rows changes nothing.
            labels = [min(cases.label[own[own >= 0]]) for own in members]
            members = members[np.argsort(random_keys(0, labels)[:, 0])]
            data = series_data(cases, shape, members)
            prior, uncertainty = fit_shared(shape.grouped, prior, problem.years, data)
            surface = (
                uncertainty,
                child(random_keys(self.sampling.seed, [min(labels)])[0], SURFACE_STREAM),
            )
        return SharedFit(
            shape, prior, surface, misfit, cases.births.sum(), cases.start.max(axis=0) < 0
        )

    def __call__(self, chunk: list[PlaceSeries]) -> Tables:
        return stack_tables([self._estimate(series) for series in chunk])

    def _sample(self, series: PlaceSeries, shared: SharedFit) -> Posteriors:
        (cases, _, members, _), sampling, grouped = series, self.sampling, shared.shape.grouped
        data, report = series_data(cases, shared.shape, members), reported_ages(cases, self.groups)
        varies = varying(cases, report)[members] & (members >= 0)[:, None]
        request = Request(sampling.level, self.with_draws, len(self.names), varies=varies)
        centre = for_one(centre_of, (grouped,), shared.prior, data)
        inputs = shared.prior, shared.surface, centre, data, take(report, members)
        key = random_keys(sampling.seed, [min(cases.label)])[0]
        static = grouped, sampling.for_compiler
        years = np.argsort(members)[-len(cases.label) :]

        def attempt(number: int, _: Subset) -> Outcome:
            """All years are drawn again, so that they keep their dependence."""
            thin = THINNING[number] * (sampling.thin or 1) * centre.thinning
            own = (*inputs, child(key, number), thin)
            found = run_jointly(sample_series, "independence", static, own, request)
            if not self.with_draws:  # Now, so that picking the years does not copy them.
                found = found._replace(draws=None)
            return np.arange(len(years)), take(found, years)

        attempts = (partial(attempt, number) for number in range(len(THINNING)))
        return until_settled(attempts, len(years), sampling, request)

    def _estimate(self, series: PlaceSeries) -> Tables:
        cases = series.cases
        shared = series.shared or self.share(cases, Problem(series.years, series.members[None]))
        found = self._sample(series, shared)
        verdicts, count = judge(found.checks, self.sampling, CURE), len(cases.label)
        births, estimate = np.full(count, shared.births), found.summary.mean[:, -AGE_COUNT:]
        doubts.note_little_data(verdicts, births, shared.is_unobserved, estimate, "add data")
        rows = cases.opens_row.sum(axis=1).max()
        doubts.note_unexplained(verdicts, cases, estimate, np.full(count, shared.misfit), rows)
        return estimate_tables(cases, self.names, found, verdicts)


class JointEstimate:
    """A table's series. What they share is fitted here, once; they are sampled anywhere."""

    def __init__(self, cases: ScheduleGrid, problems: list[Problem]) -> None:
        self._cases, self._problems = cases, problems
        self._shared: dict[int, SharedFit] = {}
        self._series = [(n, own) for n, problem in enumerate(problems) for own in problem.members]

    @cached_property
    def series_of(self) -> Int[np.ndarray, " populations"]:
        """-1 for a population that is estimated alone."""
        series = np.full(len(self._cases.label), -1)
        for number, (_, members) in enumerate(self._series):
            series[members[members >= 0]] = number
        return series

    def _chunk(self, numbers: Indices) -> list[PlaceSeries]:
        chunk = []
        for problem, members in (self._series[number] for number in numbers):
            cases, rows = _local(self._cases, members)
            chunk.append(
                PlaceSeries(cases, self._problems[problem].years, rows, self._shared.get(problem))
            )
        return chunk

    def run(self, execution: Execution, settings: EstimateSettings, populations: Indices) -> Tables:
        """The tables of these populations' whole series."""
        task = SeriesTask(**vars(settings), course=shipped_course())
        numbers = np.unique(self.series_of[populations])
        unfitted = {self._series[number][0] for number in numbers} - self._shared.keys()
        if of_places := [n for n in sorted(unfitted) if len(self._problems[n].members) > 1]:
            with execution.on_one_device():
                fitted = in_parallel(
                    lambda n: task.share(self._cases, self._problems[n]), of_places
                )
            self._shared.update(zip(of_places, fitted, strict=True))
        years = max(len(problem.years) for problem in self._problems)
        return execution.with_units_of(years).run(task, self._chunk, numbers)
