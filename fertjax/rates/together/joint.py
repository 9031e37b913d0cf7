"""Run any task on a table's series. A place's series is the unit of a chunk."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.compute.batching import take
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Indices, Tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.reduction import Posteriors, Request, run_jointly
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.latent.keys import PlaceDesign
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.shared import local
from fertjax.results.execution import Execution
from fertjax.wording import option_name

ATTEMPTS = ((1, 0.0), (2, 0.4), (4, 0.7), (12, 0.85), (27, 0.85))
"""Each has a multiple of the thinning that a series is expected to need, and a widening."""


def cure_for_mixing() -> str:
    return f"a larger {option_name('thin')}, or fewer years with {option_name('where')}"


class Places(NamedTuple):
    """Some of one problem's."""

    cases: Any
    """A `ScheduleGrid`, or other arrays by population that have its `label`."""
    years: Float[np.ndarray, " years"]
    members: Int[np.ndarray, "places years"]
    """Rows of `cases`, or -1."""
    shared: Any
    """What the task's `share` gave; None for a series that is its problem's only one."""
    designs: PlaceDesign | None

    @property
    def place_of(self) -> Int[np.ndarray, " cases"]:
        return np.argsort(self.members, axis=None)[-len(self.cases.label) :] // len(self.years)

    def only(self, chosen: Subset) -> "Places":
        cases, members = local(self.cases, self.members[chosen])
        return self._replace(cases=cases, members=members, designs=take(self.designs, chosen))

    def sample(
        self,
        sampler: Callable[..., Run],
        sampling: Sampling,
        static: Any,
        common: tuple[Any, ...],
        of_places: tuple[Any, ...],
        report: Any,
        request: Request,
    ) -> Posteriors:
        """By `sampler(sampling, static, *common, widening, *of_places, key, thin, report)`."""
        labels, members = self.cases.label, self.members
        keys = random_keys(sampling.seed, [min(labels[row[row >= 0]]) for row in members])

        def attempt(number: int, left: Subset) -> Outcome:
            """All years of a place are drawn again, so that they keep their dependence."""
            (multiple, widening), chosen = ATTEMPTS[number], np.unique(self.place_of[left])
            thin = np.full(len(members), multiple * (sampling.thin or 1))
            found = run_jointly(
                sampler,
                "independence",
                (sampling.for_compiler, static),
                take((*of_places, child(keys, number), thin, report), chosen),
                request.of(chosen),
                (*common, np.array(widening)),
            )
            rows = members[chosen].ravel()
            order = np.argsort(rows)[(rows < 0).sum() :]
            return rows[order], take(found, order)

        attempts = (partial(attempt, number) for number in range(len(ATTEMPTS)))
        return until_settled(attempts, len(labels), sampling, request)


class JointTask(Protocol):
    def share(self, cases: Any, problem: Problem) -> tuple[Any, pd.DataFrame | None]:
        """What a problem's several places have in common, and any table of their effects."""

    def __call__(self, chunk: list[Places]) -> Tables: ...


class JointEstimate:
    """A table's series. What they share is fitted here, once; they are sampled anywhere."""

    def __init__(self, cases: Any, problems: list[Problem]) -> None:
        self._cases, self._problems = cases, problems
        self._shared: dict[int, Any] = {}
        self._effects: dict[int, pd.DataFrame | None] = {}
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
            (years, members, families), shared = self._problems[number], self._shared.get(number)
            every = Places(self._cases, years, members, shared, families and families.design)
            chunk.append(every.only(places[problems == number]))
        return chunk

    def run(self, execution: Execution, task: JointTask, populations: Indices) -> Tables:
        """The tables of these populations' whole series."""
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
            if table is not None
        ]
        return pd.concat(tables, ignore_index=True) if tables else None
