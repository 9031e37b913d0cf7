"""Fit one chunk of schedules."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Bool

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine import tables
from fertjax.engine.automatic import Geometry, sample_posteriors
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Posteriors, Request, derive
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge
from fertjax.schedules import doubts
from fertjax.schedules.bands import Band, Line
from fertjax.schedules.batches import (
    ScheduleBatch,
    as_single_years,
    by_shape,
    node_counts,
    to_schedules,
)
from fertjax.schedules.estimates import maximum_likelihood, ml_column
from fertjax.schedules.gibbs import gibbs
from fertjax.schedules.inputs import too_few_ages
from fertjax.schedules.model import ScheduleData, ScheduleModel
from fertjax.schedules.priors.uniform import IndependentPrior
from fertjax.schedules.specification import Specification

FEW_SPARE_AGES = 4


def problems_of(cases: ScheduleBatch, spec: Specification) -> np.ndarray:
    """Why each schedule cannot be fitted with this curve; empty where it can."""
    counts, size = cases.observed.sum(axis=1), len(spec.curve.parameters)
    pairs = zip(cases.problem, counts, strict=True)
    return np.array([p or too_few_ages(n, spec.curve.name, size) for p, n in pairs], object)


def _has_long_tails(cases: ScheduleBatch, model: ScheduleModel) -> Bool[np.ndarray, " populations"]:
    """With few ages to spare, a large dispersion can excuse a far wider curve."""
    spare_ages = cases.observed.sum(axis=1) - model.size
    return (spare_ages <= FEW_SPARE_AGES) & model.likelihood.dispersed


def _geometry(model: ScheduleModel, has_long_tails: bool) -> Geometry:
    curve = model.curve
    # Under other priors the coordinates are not independent normal scores.
    ridge = curve.ridge if model.prior == IndependentPrior() else ""
    # With three parameters, the long tail is the ridge itself.
    if ridge and (model.size == 3 or not has_long_tails):
        straight_within = 0.0 if has_long_tails else curve.straight_within
        return Geometry(axis=curve.names.index(ridge), straight_within=straight_within)
    return Geometry(curve.has_edges or curve.two_humps, curve.two_humps, has_long_tails)


@dataclass(frozen=True)
class FitTask:
    """Returns the tables `summary`, `status` and `gradients`; on request, bands and `draws`."""

    spec: Specification
    sampling: Sampling
    bands: tuple[str, ...] = ()
    """Any of the tables `rates`, `single_year_rates` and `_curve`."""
    with_draws: bool = False

    def __call__(self, cases: ScheduleBatch) -> Tables:
        problems = problems_of(cases, self.spec)
        usable, parts = take(cases, problems == ""), [self.unfitted(cases, problems)]
        long_tails = _has_long_tails(usable, self.spec.model())
        for is_long in np.unique(long_tails).tolist():
            groups = by_shape(take(usable, long_tails == is_long), self.spec.age_point)
            parts += [self._fit(nodes, group, is_long) for nodes, group in groups]
        return stack_tables(parts)

    def unfitted(self, cases: ScheduleBatch, problems: np.ndarray) -> Tables:
        bad = problems != ""
        misfit = dict.fromkeys(("relative_error", "observed_tfr"), np.full(bad.sum(), np.nan))
        return {
            "summary": tables.no_summary(cases.population[bad], self.spec.model().quantities),
            "status": tables.invalid_status(
                cases.population[bad], list(problems[bad]), ["dispersion"]
            )
            | misfit,
        }

    def _fit(self, nodes: int, cases: ScheduleBatch, has_long_tails: bool) -> Tables:
        data = to_schedules(cases, self.spec)
        model = self.spec.model(nodes, bool(data.dispersion_floor.any()))
        keys = random_keys(self.sampling.seed, cases.label)
        bands = {name: self._band(name, cases) for name in self.bands}
        derived = tuple(band.derived for band in bands.values())
        request = Request(self.sampling.level, self.with_draws, derived=derived)
        posteriors = sample_posteriors(
            model, data, keys, self.sampling, request, _geometry(model, has_long_tails), gibbs=gibbs
        )
        pairs = zip(bands.items(), posteriors.derived or (), strict=True)
        columns = {name: band.columns(edges) for (name, band), edges in pairs}
        return self.tabulate(model, cases, data, posteriors) | columns

    def _band(self, name: str, cases: ScheduleBatch) -> Band | Line:
        """For populations that share their shapes."""
        if name == "_curve":
            return Line(self.spec.model(), cases)
        shown = cases if name == "rates" else as_single_years(cases)
        model = self.spec.model(int(node_counts(shown.width, self.spec.age_point).max()))
        keys = random_keys(self.sampling.seed, cases.label) if name == "rates" else None
        return Band(model, shown, to_schedules(shown, self.spec).rows, keys)

    def tabulate(
        self, model: ScheduleModel, cases: ScheduleBatch, data: ScheduleData, posteriors: Posteriors
    ) -> Tables:
        draws, summary, checks, *_ = posteriors
        estimates = maximum_likelihood(model, data)
        verdicts = judge(checks, self.sampling, undefined=doubts.NO_BIRTHS)
        doubts.note_bounds(verdicts, summary, self.spec)
        doubts.note_unseen_hump(verdicts, summary, self.spec)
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
            "gradients": {"population": who, "gradients": checks.gradients},
        }
        if self.with_draws:
            result["draws"] = {"population": who, "values": draws}
        return result

    def bands_from(self, cases: ScheduleBatch, draws: np.ndarray) -> Tables:
        """The tables in `bands`, from draws that are at hand."""
        parts = []
        for name, (_, group) in product(self.bands, by_shape(cases, self.spec.age_point)):
            band = self._band(name, group)
            group_draws = draws[np.searchsorted(cases.population, group.population)]
            parts.append(
                {name: band.columns(derive(band.derived, group_draws, self.sampling.level))}
            )
        return stack_tables(parts)
