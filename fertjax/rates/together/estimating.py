"""Estimate a table's years and places together. A place's series is the unit of a chunk."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.compute import devices
from fertjax.compute.batching import concatenate, placed, stage, take, to_device, to_host
from fertjax.compute.blocks import cpu_block
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Indices, Tables, stack_tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.reduction import Posteriors, Request, run_jointly
from fertjax.engine.verdict import judge
from fertjax.latent.counts import AgeGroups
from fertjax.rates import doubts
from fertjax.rates.estimating import EstimateSettings, EstimateTask, estimate_tables
from fertjax.rates.observations import DataShape, ScheduleGrid, common_shape
from fertjax.rates.parameters import reported_ages, varying
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.dispersion import deflated, dispersion_of
from fertjax.rates.together.effects import effects_table
from fertjax.rates.together.learning import SharedPosterior, Shift, fit_shared
from fertjax.rates.together.model import Covariances, SeriesPrior
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.sampling import Centre, SharedDraws, centre_of, sample_series
from fertjax.rates.together.series import series_data, series_prior, shipped_course
from fertjax.rates.together.terms import TermDesign
from fertjax.results.execution import Execution
from fertjax.wording import option_name

ATTEMPTS = ((1, 0.0), (2, 0.4), (4, 0.7), (12, 0.85), (27, 0.85))
"""Each has a multiple of the thinning that a series is expected to need, and a widening."""
DISPERSION_PLACE_YEARS, FEWEST_DISPERSION_PLACES = 500, 12
"""The dispersion is learnt from a sample of this size."""


def _cure() -> str:
    return f"a larger {option_name('thin')}, or fewer years with {option_name('where')}"


class SharedFit(NamedTuple):
    """What the places of one problem have in common."""

    shape: DataShape
    prior: SeriesPrior
    dispersion: float
    misfit: float
    births: float
    is_unobserved: Bool[np.ndarray, " ages"]
    shift: Shift | None = None
    """The shared effects' mean. None for a series that stands alone."""
    errors: Float[np.ndarray, "effects draws"] | None = None


class Places(NamedTuple):
    """Some of one problem's."""

    cases: ScheduleGrid
    years: Float[np.ndarray, " years"]
    members: Int[np.ndarray, "places years"]
    """Rows of `cases`, or -1."""
    shared: SharedFit | None
    """None for a series that is its problem's only one."""
    designs: TermDesign | None

    @property
    def place_of(self) -> Int[np.ndarray, " cases"]:
        return np.argsort(self.members, axis=None)[-len(self.cases.label) :] // len(self.years)


def _local(cases: ScheduleGrid, members: np.ndarray) -> tuple[ScheduleGrid, np.ndarray]:
    """The members' cases, and the members as rows of those."""
    present = np.sort(members[members >= 0])
    return take(cases, present), np.where(members < 0, -1, np.searchsorted(present, members))


def _centre_of_place(
    grouped: bool,
    prior: SeriesPrior,
    shift: Shift | None,
    may_adapt: Any,
    design: TermDesign | None,
    data: AgeGroups,
) -> Centre:
    if shift is not None and design is not None:
        prior = prior._replace(mean=prior.mean + shift.of_place(design, len(prior.mean)))
    return centre_of(grouped, prior, data, may_adapt)


def _centres(
    shared: SharedFit, designs: TermDesign | None, data: AgeGroups, may_adapt: bool
) -> Centre:
    """The normal approximation to each place's posterior, left on the device."""
    common = placed((shared.prior, shared.shift, np.array(may_adapt)))
    static = (shared.shape.grouped,)
    return stage(_centre_of_place, static, designs, data, shared=common, block=cpu_block(1))


def _dispersion(shared: SharedFit, designs: TermDesign | None, data: AgeGroups) -> float:
    def fitted(places: np.ndarray) -> Centre:
        centres = _centres(shared, take(designs, places), take(data, places), may_adapt=False)
        return to_host(centres._replace(effects=None))  # type: ignore[arg-type]

    count = len(data.births)
    parts = np.array_split(np.arange(count), 1 if devices.on_accelerator() else count)
    return dispersion_of(concatenate(in_parallel(fitted, parts)), data)


@dataclass(frozen=True)
class SeriesTask(EstimateSettings):
    """Returns the tables of `EstimateTask`."""

    course: Covariances

    def share(self, cases: ScheduleGrid, problem: Problem) -> tuple[SharedFit, pd.DataFrame | None]:
        """Also the table of effects, where there are several places."""
        cases, members = _local(cases, problem.members)
        shape, terms = common_shape(cases), problem.terms
        each, data = (
            series_data(cases, shape, own) for own in (np.arange(len(cases.label)), members)
        )
        prior, misfit = series_prior(self.prior, self.course, shape, problem.years, each)
        alone = SharedFit(
            shape, prior, 1.0, misfit, cases.births.sum(), cases.start.max(axis=0) < 0
        )
        if terms is None:
            return alone._replace(dispersion=_dispersion(alone, None, data)), None
        sample = slice(max(DISPERSION_PLACE_YEARS // len(problem.years), FEWEST_DISPERSION_PLACES))
        few, of_few = take(data, sample), terms._replace(design=take(terms.design, sample))

        def with_effects(found: SharedPosterior) -> SharedFit:
            return alone._replace(prior=found.prior, shift=Shift(prior.basis, found.effects.mean))

        rough = fit_shared(shape.grouped, prior, problem.years, few, of_few, learns=False)
        dispersion = _dispersion(with_effects(rough), of_few.design, few)
        found = fit_shared(shape.grouped, prior, problem.years, deflated(data, dispersion), terms)
        rng = np.random.default_rng(random_keys(self.sampling.seed, [min(cases.label)])[0])
        count, root = self.sampling.chains * self.sampling.draws, found.effects.root
        errors = root.T.astype(np.float32) @ rng.standard_normal((len(root), count), np.float32)
        shared = with_effects(found)._replace(dispersion=dispersion, errors=errors)
        return shared, effects_table(terms, found, self.sampling.level)

    def __call__(self, chunk: list[Places]) -> Tables:
        return stack_tables([self._estimate(places) for places in chunk])

    def _sample(self, places: Places, shared: SharedFit) -> Posteriors:
        cases, members, sampling = places.cases, places.members, self.sampling
        data = deflated(series_data(cases, shared.shape, members), shared.dispersion)
        report, static = (
            reported_ages(cases, self.groups),
            (shared.shape.grouped, sampling.for_compiler),
        )
        varies = varying(cases, report)[members] & (members >= 0)[:, :, None]
        request = Request(sampling.level, self.with_draws, len(self.names), varies=varies)
        designs, data, report = to_device((places.designs, data, take(report, members)))
        batch = designs, _centres(shared, designs, data, may_adapt=True), data, report
        draws = shared.shift and SharedDraws(shared.shift.basis, shared.errors)
        common = placed((shared.prior, draws))
        keys = random_keys(sampling.seed, [min(cases.label[own[own >= 0]]) for own in members])

        def attempt(number: int, left: Subset) -> Outcome:
            """All years of a place are drawn again, so that they keep their dependence."""
            (multiple, doubt), chosen = ATTEMPTS[number], np.unique(places.place_of[left])
            thin = np.full(len(members), multiple * (sampling.thin or 1))
            inputs, own = take((*batch, child(keys, number), thin), chosen), members[chosen].ravel()
            shared = (*common, np.array(doubt))
            found = run_jointly(
                sample_series, "independence", static, inputs, request.of(chosen), shared
            )
            order = np.argsort(own)[(own < 0).sum() :]
            return own[order], take(found, order)

        attempts = (partial(attempt, number) for number in range(len(ATTEMPTS)))
        return until_settled(attempts, len(cases.label), sampling, request)

    def _estimate(self, places: Places) -> Tables:
        cases = places.cases
        shared = places.shared or self.share(cases, Problem(places.years, places.members))[0]
        found = self._sample(places, shared)
        verdicts, count = judge(found.checks, self.sampling, _cure()), len(cases.label)
        births, estimate = np.full(count, shared.births), found.summary.mean[:, -AGE_COUNT:]
        doubts.note_little_data(verdicts, births, shared.is_unobserved, estimate, "add data")
        row_counts = np.append(cases.opens_row.sum(axis=1), 0)[places.members].max(axis=1)
        rows = row_counts[places.place_of]
        doubts.note_unexplained(verdicts, cases, estimate, np.full(count, shared.misfit), rows)
        tables = estimate_tables(cases, self.names, found, verdicts)
        tables["status"] |= {
            "borrowed": found.extra,
            "dispersion": np.full(count, shared.dispersion),
        }
        return tables


class JointEstimate:
    """A table's series. What they share is fitted here, once; they are sampled anywhere."""

    def __init__(self, cases: ScheduleGrid, problems: list[Problem]) -> None:
        self._cases, self._problems = cases, problems
        self._shared: dict[int, SharedFit] = {}
        self._effects: dict[int, pd.DataFrame] = {}
        self._series = np.array(
            [(n, place) for n, own in enumerate(problems) for place in range(len(own.members))]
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
            (years, members, terms), own = self._problems[number], places[problems == number]
            cases, rows = _local(self._cases, members[own])
            designs = take(terms.design, own) if terms else None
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
        self, execution: Execution, settings: EstimateSettings, populations: Indices
    ) -> Tables:
        own = settings.prior, settings.sampling, settings.groups, settings.with_draws
        task = SeriesTask(*own, shipped_course())
        numbers = np.unique(self.series_of[populations])
        unfitted = set(self._series[numbers, 0].tolist()) - self._shared.keys()
        if of_places := [n for n in sorted(unfitted) if len(self._problems[n].members) > 1]:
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
            own.assign(population=self._problems[number].members.max())
            for number, own in sorted(self._effects.items())
        ]
        return pd.concat(tables, ignore_index=True) if tables else None
