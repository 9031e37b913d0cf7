"""Fit one chunk of schedules."""

from dataclasses import dataclass

import numpy as np

from fertjax.compute.batching import take
from fertjax.compute.chunks import Tables, stack_tables
from fertjax.engine import tables
from fertjax.engine.assessment import Posteriors
from fertjax.engine.ladder import Terrain, sample_directly, sample_posteriors
from fertjax.engine.randomness import random_keys
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge
from fertjax.schedules import doubts
from fertjax.schedules.bands import band_columns
from fertjax.schedules.batches import Cases, as_single_years, by_shape, to_schedules
from fertjax.schedules.estimates import maximum_likelihood, ml_column
from fertjax.schedules.gibbs import gibbs
from fertjax.schedules.inputs import too_few_ages
from fertjax.schedules.model import Schedule, ScheduleModel
from fertjax.schedules.priors import IndependentPrior
from fertjax.schedules.specification import Specification


def problems_of(cases: Cases, spec: Specification) -> np.ndarray:
    """Why each schedule cannot be fitted with this curve; empty where it can."""
    counts, size = cases.observed.sum(axis=1), len(spec.curve.parameters)
    pairs = zip(cases.problem, counts, strict=True)
    return np.array([p or too_few_ages(n, spec.curve.name, size) for p, n in pairs], object)


def _terrain(model: ScheduleModel) -> Terrain:
    curve = model.curve
    # Under other priors the coordinates are not independent normal scores.
    if curve.ridge and model.prior == IndependentPrior():
        return Terrain(axis=curve.names.index(curve.ridge), straight_within=curve.straight_within)
    return Terrain(has_bumps=curve.has_edges or curve.two_humps, has_plateaus=curve.two_humps)


@dataclass(frozen=True)
class FitJob:
    """Returns the tables `summary` and `status`, and on request bands and `draws`."""

    spec: Specification
    how: Sampling
    bands: tuple[str, ...] = ()
    """Any of the tables `rates` and `single_year_rates`."""
    with_draws: bool = False

    def __call__(self, cases: Cases) -> Tables:
        problems = problems_of(cases, self.spec)
        groups = by_shape(take(cases, problems == ""), self.spec.age_point)
        return stack_tables(
            [*(self._fit(*group) for group in groups), self.unfitted(cases, problems)]
        )

    def unfitted(self, cases: Cases, problems: np.ndarray) -> Tables:
        bad = problems != ""
        misfit = dict.fromkeys(("relative_error", "observed_tfr"), np.full(bad.sum(), np.nan))
        return {
            "summary": tables.no_summary(cases.population[bad], self.spec.model().quantities),
            "status": tables.invalid_status(
                cases.population[bad], list(problems[bad]), ["dispersion"]
            )
            | misfit,
        }

    def _fit(self, nodes: int, cases: Cases) -> Tables:
        data = to_schedules(cases, self.spec)
        model = self.spec.model(nodes, bool(data.dispersion_floor.any()))
        keys = random_keys(self.how.seed, cases.label)
        if self.how.sampler == "gibbs":
            posteriors = sample_directly(gibbs, model, data, keys, self.how)
        else:
            posteriors = sample_posteriors(model, data, keys, self.how, terrain=_terrain(model))
        return self.tabulate(model, cases, data, posteriors)

    def tabulate(
        self, model: ScheduleModel, cases: Cases, data: Schedule, posteriors: Posteriors
    ) -> Tables:
        draws, summary, checks = posteriors
        estimates = maximum_likelihood(model, data)
        verdicts = judge(checks, self.how)
        doubts.note_bounds(verdicts, summary, self.spec)
        if model.likelihood.dispersed:
            dispersion = summary.median[:, model.quantities.index("dispersion")]
        else:
            degrees = np.where(data.age_count > model.size, data.age_count - model.size, np.nan)
            dispersion = estimates.deviance / degrees
            doubts.note_misfit(verdicts, dispersion, degrees, self.spec.likelihood)
        ml, who = ml_column(model, data, estimates, model.quantities), cases.population
        misfit = {
            "relative_error": estimates.relative_error(cases),
            "observed_tfr": cases.observed_tfr,
        }
        result = {
            "summary": tables.summary_columns(who, model.quantities, summary, ml),
            "status": tables.status_columns(who, verdicts, checks, {"dispersion": dispersion})
            | misfit,
        }
        result |= self.bands_from(cases, draws)
        if self.with_draws:
            result["draws"] = {"population": who, "values": draws}
        return result

    def bands_from(self, cases: Cases, draws: np.ndarray) -> Tables:
        """The tables in `bands`, from draws that are at hand."""
        parts, level = [], self.how.level
        for name in self.bands:
            shown = cases if name == "rates" else as_single_years(cases)
            for nodes, group in by_shape(shown, self.spec.age_point):
                own = draws[np.searchsorted(cases.population, group.population)]
                inputs = (self.spec.model(nodes), group, to_schedules(group, self.spec).rows, own)
                keys = random_keys(self.how.seed, group.label) if name == "rates" else None
                parts.append({name: band_columns(*inputs, keys, level)})
        return stack_tables(parts)
