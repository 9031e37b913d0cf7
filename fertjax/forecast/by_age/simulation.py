"""Simulate each population's future rates, and summarise the paths."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.compute.batching import take
from fertjax.compute.columns import Columns, Tables, of_population, stack_tables
from fertjax.engine import summaries, tables
from fertjax.engine.randomness import random_keys
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import Verdicts, judge, settled
from fertjax.forecast.by_age import spread, total
from fertjax.forecast.by_age.learning import Learnt
from fertjax.forecast.by_age.surfaces import AGES, CORE, FIRST_AGE, Surfaces
from fertjax.forecast.by_age.trend import HORIZONS, interpolation, origins_of
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.forecast.evidence import FEW_RECENT_YEARS, have_few_recent_years
from fertjax.forecast.paths import band, summary_tables
from fertjax.forecast.status import shared_by, with_model

Paths = Float[np.ndarray, "years ages draws"]

FIRST_BIRTHS = 15
"""A cohort is reported once it has reached this age, if it was observed from there on."""
COHORT_YEARS = int(AGES[-1]) - FIRST_BIRTHS + 1
PART_OF_THE_AGES = (
    "Some ages from 20 to 39 are missing, and the others' sum is forecast as if it were a whole "
    "TFR: give all ages, and keep those you need from rates()."
)


def groups_of(one: Surfaces) -> tuple[Float[np.ndarray, "groups ages"], Columns]:
    """The matrix that averages single ages into the reported groups; and their ages."""
    member = one.group == np.arange(one.group.max() + 1)[:, None]
    widths = member.sum(axis=1)
    ages = {"age": AGES[member.argmax(axis=1)] - 0.5 * one.reached, "age_width": 1.0 * widths}
    return member / widths[:, None], ages


def cohort_sums(
    one: Surfaces, rates: np.ndarray, first_year: Any, cohorts: np.ndarray
) -> np.ndarray:
    """Each cohort's births in these years. At a completed age, it spends half of two years."""
    total = np.zeros((len(cohorts), *rates.shape[2:]))
    lags = (0,) if one.reached else (0, 1)
    for place in np.flatnonzero(one.group >= 0):
        for lag in lags:
            start = cohorts[0] + FIRST_AGE + place + lag - first_year
            low, high = max(-start, 0), min(len(rates) - start, len(cohorts))
            if low < high:
                total[low:high] += rates[start + low : start + high, place]
    return total / len(lags)


def _ends(values: Float[np.ndarray, "rows draws"], level: float) -> Columns:
    ordered = np.sort(values, axis=1)
    lower, upper = band(ordered, level)
    return {"median": summaries.median(ordered).astype(float), "lower": lower, "upper": upper}


@dataclass(frozen=True)
class SimulationTask:
    learnt: Learnt
    sampling: Sampling
    years: int
    wholes: Wholes

    @cached_property
    def _draws(self) -> tuple[Any, Any, Paths]:
        """What all populations share: the parameters, and a stock of errors."""
        count = self.sampling.chains * self.sampling.draws
        rng = np.random.default_rng(self.sampling.seed)
        trend = self.learnt.trend.draws(rng, count).astype(np.float32)
        scale = self.learnt.spread.draws.reshape(-1, count).astype(np.float32)
        return (
            trend,
            scale,
            spread.shocks(self.learnt.correlations, max(self.years, COHORT_YEARS), count, rng),
        )

    def _rng(self, label: str) -> np.random.Generator:
        return np.random.default_rng(random_keys(self.sampling.seed, [label])[0])

    def ready(self) -> "SimulationTask":
        """Before threads share it."""
        assert self._draws
        return self

    def paths(self, surfaces: Surfaces, row: int) -> Paths:
        """Rates at single ages, for as many years as the horizon or the youngest cohort needs."""
        (trend, scale, shocks), one = self._draws, take(surfaces, row)
        origin = origins_of(
            surfaces, self.learnt.mean_schedule, np.array([row]), one.length[None] - 1
        )
        ahead, shown = np.arange(1, len(shocks) + 1), np.flatnonzero(one.group >= 0)
        ages, learnt = slice(shown[0], shown[-1] + 1), np.minimum(ahead, HORIZONS[len(trend) - 1])
        between = interpolation(len(ahead), len(trend))
        expected = origin.roots[:, None] + between @ self.learnt.trend.changes(origin.terms)
        regressors = spread.regressors(origin, expected, learnt)[0, :, ages].astype(np.float32)
        roots = np.exp(regressors @ scale)
        # Beyond the horizons that could be learnt, errors grow as a random walk's do. After the
        # last horizon of all, only the TFR's error grows.
        roots *= np.sqrt(ahead.clip(max=HORIZONS[-1]) / learnt).astype(np.float32)[:, None, None]
        roots *= shocks[:, ages].take(self._rng(one.label).permutation(scale.shape[1]), axis=2)
        terms = origin.terms[0, ages, None, : trend.shape[2]].astype(np.float32)
        changes = (terms @ trend[:, ages])[:, :, 0]
        roots += np.tensordot(between.astype(np.float32), changes, 1)
        roots += origin.roots[0, ages, None].astype(np.float32)
        totals = total.panel_of(take(surfaces, [row]))
        pooled = self.learnt.pool.paths(totals, len(ahead), self.sampling.seed, block=1)[0]
        tfr = total.combined(pooled, (expected[0, :, ages].clip(0) ** 2).sum(axis=1))
        rates = np.zeros(shocks.shape, np.float32)
        rates[:, ages] = total.rates_with_total(roots, tfr)
        return rates

    def grouped(self, one: Surfaces, paths: Paths) -> Float[np.ndarray, "years groups draws"]:
        return groups_of(one)[0].astype(np.float32) @ paths[: self.years]

    def _cohorts(self, one: Surfaces, paths: Paths) -> Columns:
        first_age = max(FIRST_BIRTHS, int(AGES[np.argmax(one.group >= 0)]))
        cohorts = np.arange(one.first_year - first_age, one.last_year - FIRST_BIRTHS + 1)
        observed = cohort_sums(one, one.rate[: one.length], one.first_year, cohorts)
        last_age = AGES[one.group >= 0][-1]
        is_open = cohorts + last_age + (not one.reached) > one.last_year
        ends = {name: observed.copy() for name in ("median", "lower", "upper")}
        for name, values in _ends(
            cohort_sums(one, paths, one.last_year + 1, cohorts[is_open]), self.sampling.level
        ).items():
            ends[name][is_open] += values
        seen_to = np.minimum(one.last_year - cohorts, last_age)
        return {"cohort": cohorts, "observed_to_age": seen_to, "observed": observed} | ends

    def _tabulate(self, one: Surfaces, paths: Paths) -> Tables:
        rates, ages = self.grouped(one, paths), groups_of(one)[1]
        year = one.last_year + np.arange(1, self.years + 1)
        births = rates * ages["age_width"][:, None]
        tfr = births.sum(axis=1)
        mean_age = (ages["age"] + ages["age_width"] / 2) @ births / tfr.clip(1e-12)
        index = {"year": year.repeat(len(ages["age"]))} | {
            name: np.tile(values, self.years) for name, values in ages.items()
        }
        result = summary_tables({"year": year}, tfr, self.sampling.level) | {
            "rates": index | _ends(rates.reshape(-1, rates.shape[2]), self.sampling.level),
            "mean_age": {"year": year} | _ends(mean_age, self.sampling.level),
            "cohorts": self._cohorts(one, paths),
            "_last_rates": ages | {"observed": groups_of(one)[0] @ one.rate[one.length - 1]},
        }
        seen = np.flatnonzero(one.seen.any(axis=1))
        result["observed"] = {
            "year": one.first_year + seen,
            "tfr": one.rate[seen] @ (one.group >= 0),
        }
        return of_population(one.population, result)

    @property
    def model(self) -> str:
        return "by age, with the world" if self.learnt.from_world else "by age"

    def note_doubts(self, verdicts: Verdicts, surfaces: Surfaces) -> None:
        reach = HORIZONS[len(self.learnt.trend.root) - 1]
        if self.years > reach:
            verdicts.message[verdicts.message == ""] = (
                f"The past shows changes over {reach} years at most, so from then on the age "
                "pattern hardly moves."
            )
        for row in np.flatnonzero((surfaces.group[:, CORE] < 0).any(axis=1)):
            verdicts.doubt(row, PART_OF_THE_AGES)
        for row in np.flatnonzero(have_few_recent_years(np.asarray(surfaces.seen.any(axis=2)))):
            verdicts.doubt(row, FEW_RECENT_YEARS)

    def __call__(self, surfaces: Surfaces) -> Tables:
        posteriors = self.learnt.spread, self.learnt.pool.posterior
        worse = min(posteriors, key=lambda own: settled(own.checks, self.sampling).item())
        checks = shared_by(worse.checks, surfaces.population)
        verdicts = judge(checks, self.sampling, "more draws")
        self.note_doubts(verdicts, surfaces)
        status = tables.status_columns(surfaces.population, verdicts, checks, {})
        parts, sums = [with_model(status, self.model)], dict[int, Any]()
        for row, population in enumerate(surfaces.population):
            paths = self.paths(surfaces, row)
            parts.append(self._tabulate(take(surfaces, row), paths))
            if (whole := self.wholes.whole[population]) >= 0:
                sums[whole] = sums.get(whole, 0) + self.wholes.part(population, paths[: self.years])
        if sums:
            columns = {"whole": np.array(list(sums)), "values": np.array(list(sums.values()))}
            parts.append({"parts_of_wholes": columns})
        return stack_tables(parts)
