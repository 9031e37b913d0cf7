"""Estimate the rates of one chunk of populations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np

from fertjax.compute import blocks, devices
from fertjax.compute.batching import placed, take, to_device
from fertjax.compute.columns import Columns, Tables, stack_tables
from fertjax.engine import tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.randomness import child, random_keys
from fertjax.engine.reduction import Posteriors, Request, run_sampler
from fertjax.engine.settings import Sampling
from fertjax.engine.summaries import Summary
from fertjax.engine.verdict import Verdicts, judge
from fertjax.latent.counts import AgeGroups
from fertjax.rates import doubts
from fertjax.rates.census import completeness
from fertjax.rates.observations import DataShape, ScheduleGrid, by_shape
from fertjax.rates.parameters import Groups, names_of, reported_ages, varying
from fertjax.rates.prior import AGE_COUNT, AGES, Components, Prior
from fertjax.rates.sampling import ATTEMPTS, sample_rates
from fertjax.wording import option_name


def _more_data() -> str:
    return (
        "add data, or, in a table of similar populations, learn from them with "
        f"{option_name('together')} or {option_name('pool')}"
    )


def _cure() -> str:
    return (
        f"a larger {option_name('thin')}, or a prior learnt from such schedules with "
        f"{option_name('reference')}"
    )


def _summary_columns(cases: ScheduleGrid, names: Sequence[str], summary: Summary) -> Columns:
    totals = take(summary, np.s_[:, : len(names)])
    columns = tables.summary_columns(cases.population, names, totals, totals.mean)
    return {name: values for name, values in columns.items() if name not in ("ml", "mode")}


def _rate_columns(cases: ScheduleGrid, summary: Summary) -> Columns:
    rates, shown = take(summary, np.s_[:, -AGE_COUNT:]), cases.shown
    return {
        "population": np.repeat(cases.population, shown.sum(axis=1)),
        "age": (AGES - 0.5 * cases.reached[:, None])[shown],
        "observed": np.where(cases.hidden.below > 0, np.nan, cases.rate)[shown],
        "estimate": rates.mean[shown],
        "lower": rates.lower[shown],
        "upper": rates.upper[shown],
    }


def estimate_tables(
    cases: ScheduleGrid, names: Sequence[str], found: Posteriors, verdicts: Verdicts
) -> Tables:
    status = tables.status_columns(cases.population, verdicts, found.checks, {})
    result = {
        "summary": _summary_columns(cases, names, found.summary),
        "rates": _rate_columns(cases, found.summary),
        "status": status | {"noise": cases.noise},
    }
    if found.draws is not None:
        result["draws"] = {"population": cases.population, "values": np.asarray(found.draws, float)}
    return result


def _unestimated(cases: ScheduleGrid, names: Sequence[str]) -> Tables:
    count = len(cases.population)
    blank = Summary(*np.full((len(Summary._fields), count, len(names) + len(AGES)), np.nan))
    status = tables.invalid_status(cases.population, list(cases.problem), [])
    return {
        "summary": _summary_columns(cases, names, blank),
        "rates": _rate_columns(cases._replace(shown=np.zeros_like(cases.shown)), blank),
        "status": status | {"noise": np.full(count, "", object)},
    }


@dataclass(frozen=True)
class EstimateSettings:
    prior: Prior
    sampling: Sampling
    groups: Groups
    with_draws: bool

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.groups)


@dataclass(frozen=True)
class EstimateTask(EstimateSettings):
    """Returns the tables `summary`, `rates` and `status`, and on request `draws`."""

    corrects: bool = False
    """Whether the cases have parities."""

    @property
    def names(self) -> tuple[str, ...]:
        return super().names + ("completeness",) * self.corrects

    def __call__(self, cases: ScheduleGrid) -> Tables:
        parts, size = [], blocks.largest_block(devices.in_use())
        for shape, group, data in by_shape(cases):
            prior = placed(self.prior.for_estimates(shape.reached))
            for first in range(0, len(group.population), size):
                block = take((group, data), slice(first, first + size))
                parts.append(self._estimate(shape, prior, *block))
        return stack_tables([*parts, _unestimated(take(cases, cases.problem != ""), self.names)])

    def _sample(
        self, shape: DataShape, prior: Components, cases: ScheduleGrid, data: AgeGroups
    ) -> Posteriors:
        sampling, report = self.sampling, reported_ages(cases, self.groups)
        static = (shape.grouped, shape.counted, sampling.for_compiler)
        varies = varying(cases, report)
        if self.corrects:  # Even exact rates then vary.
            varies = np.hstack([np.ones((len(varies), len(self.names)), bool), report.counts])
        request = Request(sampling.level, self.with_draws, len(self.names), varies=varies)
        keys, on_device = (
            random_keys(sampling.seed, cases.label),
            to_device((data, report, cases.census)),
        )

        def attempt(number: int, rows: Subset) -> Outcome:
            how = ATTEMPTS[number]._replace(thin=ATTEMPTS[number].thin * (sampling.thin or 1))
            inputs = take((*on_device, child(keys, number)), rows)
            # As `how` is shared, an accelerator too skips the branches that it does not take.
            shared = (prior, jax.tree.map(np.array, how))
            return rows, run_sampler(
                sample_rates, "independence", static, inputs, request.of(rows), shared=shared
            )

        attempts = (partial(attempt, number) for number in range(len(ATTEMPTS)))
        return until_settled(attempts, len(keys), sampling, request)

    def _estimate(
        self, shape: DataShape, prior: Components, cases: ScheduleGrid, data: AgeGroups
    ) -> Tables:
        found = self._sample(shape, prior, cases, data)
        verdicts = judge(found.checks, self.sampling, _cure())
        estimate = found.summary.mean[:, -AGE_COUNT:]
        if self.corrects:
            complete = found.summary.mean[:, len(self.names) - 1]
            completeness.note_doubts(verdicts, cases.census, estimate, complete)
            estimate = estimate * complete[:, None]
        doubts.note_little_data(verdicts, cases.births, cases.start < 0, estimate, _more_data())
        doubts.note_unexplained(verdicts, cases, estimate, found.extra, cases.opens_row.sum(axis=1))
        return estimate_tables(cases, self.names, found, verdicts)
