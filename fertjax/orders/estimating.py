"""Estimate every order of some places. Each order's rates are a series of `rates.together`."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from fertjax.compute.batching import stacked, to_device
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.reduction import Posteriors, Request, reduce
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge, settled, worst_of
from fertjax.latent.prior import SeriesPrior
from fertjax.orders.doubts import note_doubts
from fertjax.orders.measures import Figure, Measures, Span, across_orders
from fertjax.orders.prior import OrderPrior
from fertjax.orders.sampling import Common, OfPlace, sample_life_table, sample_order
from fertjax.orders.tables import OrderCases, order_tables
from fertjax.orders.years import Series, without_margins
from fertjax.rates.observations import USUAL_AGES
from fertjax.rates.prior import AGES
from fertjax.rates.together.joint import Places, cure_for_mixing
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.shared import SharedFit, fit_shared, local

ROUNDS = 3
"""Each series has its own attempts. A round repeats them all, if only a sum over them fails."""


class Part(NamedTuple):
    figures: list[Figure]
    posteriors: Posteriors
    """Of those figures, and then of any rates."""


def _spans(places: Places, ages: slice) -> Span:
    """All years of a place have the same ages, or its mean ages would move with them."""
    totals, years, members = places.cases.grid.totals, places.years, places.members
    counts = (totals.shown[members] & (members >= 0)[:, :, None]).any(axis=1)[:, ages]
    midpoint = AGES[ages] + 0.5 * (not totals.reached[0])
    to_calendar = places.cases.timing.year[members.max()] - years[members.max(axis=0).argmax()]
    born = np.floor(years + to_calendar) - to_calendar - USUAL_AGES[0]
    of_cohorts = np.interp(born[:, None] + midpoint, years, np.arange(len(years)))
    return Span(counts, *stacked([(midpoint, years, of_cohorts)] * len(members)))


def _joined(parts: list[Part], places: Places, measures: Measures) -> Posteriors:
    """The figures, with blanks where a year lacks them; and then each order's rates on the grid."""
    given = [figure for part in parts for figure in part.figures]
    in_order = [given.index(figure) for figure in measures.figures]
    has_figure, layout = places.cases.has(measures.figures), places.shared[0].layout

    def joined(*arrays: np.ndarray) -> np.ndarray:
        pairs = zip(arrays, parts, strict=True)
        split = [np.split(values, [len(part.figures)], axis=1) for values, part in pairs]
        figures = np.hstack([of_part for of_part, _ in split])[:, in_order]
        figures[~has_figure] = np.nan
        return np.hstack([figures, *(layout.on_grid(x, axis=1) for _, x in split if x.size)])

    each = [part.posteriors for part in parts]
    draws, summary = jax.tree.map(joined, *((found.draws, found.summary) for found in each))
    return Posteriors(draws, summary, worst_of([found.checks for found in each]))


@dataclass(frozen=True)
class OrdersTask:
    """Returns the tables `summary`, `rates` and `status`; any `cohorts`; and on request `draws`."""

    priors: list[OrderPrior]
    """One for each of `OrderGrid.series`."""
    sampling: Sampling
    measures: Measures
    with_draws: bool
    _surfaces: dict[Any, list[SeriesPrior]] = field(default_factory=dict)
    """Of the series that stand alone. Those with the same ages and years have the same."""

    def _years_of(self, number: int, series: Series) -> Series:
        return series if number < self.measures.last_order else without_margins(series)

    def share(self, cases: OrderCases, problem: Problem) -> tuple[list[SharedFit], None]:
        cases, members = local(cases, problem.members)
        problem, series = problem._replace(members=members), cases.grid.series()

        def of_series(number: int) -> SharedFit:
            surface_of, own = self.priors[number].surface, self._years_of(number, problem)
            shared, learnt = fit_shared(surface_of, series[number], own)
            assert learnt
            shared = shared._replace(prior=self.priors[number].widened(shared.prior))
            return shared.with_errors(learnt, self.sampling, f"{min(cases.label)} {number}")

        return in_parallel(of_series, range(len(series))), None

    def _alone(self, places: Places) -> list[SharedFit]:
        """Higher orders are too rare to show their own dispersion, and take that of the first."""
        first, years = places.cases.grid.of_all_women()[0], places.years
        fit = fit_shared(self.priors[0].surface, first, Problem(years, places.members))[0]
        if (alike := (fit.layout, years.tobytes())) not in self._surfaces:
            self._surfaces[alike] = [
                prior.surface(fit.layout, first, self._years_of(number, places).years)[0]
                for number, prior in enumerate(self.priors)
            ]
        return [fit._replace(prior=surface) for surface in self._surfaces[alike]]

    def __call__(self, chunk: list[Places]) -> Tables:
        return stack_tables([self._estimate(places) for places in chunk])

    def _sample_series(self, places: Places, round_number: int) -> list[Part]:
        """Each order, and then any life table."""
        cases, measures, series = places.cases, self.measures, places.cases.grid.series()
        ages = places.shared[0].layout.ages

        def inputs(number: int, some: Places) -> tuple[Common, OfPlace]:
            fit = places.shared[number]
            data = to_device(fit.data(series[number], some.members))
            common = fit.prior, fit.errors, np.array(ROUNDS * number + round_number)
            return common, (fit.modes(some.designs, data), data)

        def part(
            sampler: Any, some: Places, given: Any, figures: list[Figure], has_rate: np.ndarray
        ) -> Part:
            (common, of_places), members = given, some.members
            varies = np.hstack([cases.has(figures), has_rate])[members] & (members >= 0)[..., None]
            in_full = len(figures) if has_rate.size else None
            request = Request(self.sampling.level, self.with_draws, in_full, varies=varies)
            arrays = (common,), (some.designs, of_places), _spans(some, ages)
            return Part(figures, some.sample(sampler, self.sampling, measures, *arrays, request))

        shown, parts = cases.grid.totals.shown[:, ages], []
        for number, order in enumerate(measures.orders):
            figures = [Figure(order, name) for name in measures.of_each_order]
            parts.append(part(sample_order, places, inputs(number, places), figures, shown))
        if measures.has_life_table:
            own, figures = without_margins(places), measures.of_life_table
            given = zip(*(inputs(n, own) for n in range(len(parts), len(series))), strict=True)
            parts.append(part(sample_life_table, own, map(list, given), figures, shown[:, :0]))
        return parts

    def _sums(self, cases: OrderCases, of_orders: list[Part]) -> Part:
        figures = self.measures.across_orders
        draws = across_orders(np.stack([x.posteriors.extra.swapaxes(0, 1) for x in of_orders], 1))
        run = Run(draws.swapaxes(0, 1), acceptance=np.ones(len(cases.label)))
        found = reduce(run, "", Request(self.sampling.level, varies=cases.has(figures)))
        return Part(figures, found if self.with_draws else found._replace(draws=None))

    def _sample(self, places: Places) -> Posteriors:
        sampling, count = self.sampling, len(places.cases.label)
        series_passed = np.ones(count, bool)

        def attempt(number: int, left: Subset) -> Outcome:
            if not len(chosen := np.unique(places.place_of[left[series_passed[left]]])):
                return None
            some, rows = places.only(chosen), np.flatnonzero(np.isin(places.place_of, chosen))
            parts = self._sample_series(some, number)
            series_passed[rows] = settled(worst_of([x.posteriors.checks for x in parts]), sampling)
            parts.append(self._sums(some.cases, parts[: self.measures.last_order]))
            return rows, _joined(parts, some, self.measures)

        attempts = (partial(attempt, number) for number in range(ROUNDS))
        return until_settled(attempts, count, sampling, Request(sampling.level, self.with_draws))

    def _estimate(self, places: Places) -> Tables:
        places = places._replace(shared=places.shared or self._alone(places))
        found = self._sample(places)
        verdicts = judge(found.checks, self.sampling, cure_for_mixing())
        note_doubts(verdicts, places, self.measures, found.summary)
        return order_tables(places.cases, self.measures, found, verdicts)
