"""Estimate every order of some places. Each order's rates are a series of `rates.together`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from jaxtyping import Bool

from fertjax.compute.batching import placed, stacked, to_device
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Tables, stack_tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.reduction import Posteriors, Request, reduce
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import judge, worst_of
from fertjax.orders.doubts import note_doubts
from fertjax.orders.measures import Figure, Measures, Span, across_orders
from fertjax.orders.prior import OrderPrior
from fertjax.orders.sampling import sample_life_table, sample_order
from fertjax.orders.tables import OrderCases, order_tables
from fertjax.rates.observations import USUAL_AGES
from fertjax.rates.prior import AGES
from fertjax.rates.together.joint import Places, cure_for_mixing
from fertjax.rates.together.problems import Problem
from fertjax.rates.together.series import SeriesLayout
from fertjax.rates.together.shared import SharedFit, fit_shared, local

Part = tuple[list[Figure], Posteriors]
"""Some figures, which any rates of their order follow."""
ROUNDS = 3
"""Each series has its own attempts. A round repeats them all, if a sum over the orders fails."""


def _spans(places: Places, ages: slice) -> Span:
    """All years of a place have the same ages, or its mean ages would move with them."""
    totals, years, members = places.cases.grid.totals, places.years, places.members
    counts = (totals.shown[members] & (members >= 0)[:, :, None]).any(axis=1)[:, ages]
    midpoint = AGES[ages] + 0.5 * (not totals.reached[0])
    to_calendar = places.cases.timing.year[members.max()] - years[members.max(axis=0).argmax()]
    born = np.floor(years + to_calendar) - to_calendar - USUAL_AGES[0]
    of_cohorts = np.interp(born[:, None] + midpoint, years, np.arange(len(years)))
    return Span(counts, *stacked([(midpoint, years, of_cohorts)] * len(members)))


def _joined(
    parts: list[Part],
    figures: list[Figure],
    has_figure: Bool[np.ndarray, "cases figures"],
    layout: SeriesLayout,
) -> Posteriors:
    """The figures, with blanks where a year lacks them; and then each order's rates on the grid."""
    counts, given = (
        [len(of_part) for of_part, _ in parts],
        [x for of_part, _ in parts for x in of_part],
    )
    in_order = [given.index(figure) for figure in figures]

    def joined(*arrays: np.ndarray) -> np.ndarray:
        split = (
            np.split(values, [count], axis=1) for values, count in zip(arrays, counts, strict=True)
        )
        of_figures, of_rates = zip(*split, strict=True)
        values = np.hstack(of_figures)[:, in_order]
        values[~has_figure] = np.nan
        return np.hstack(
            [values, *(layout.on_grid(rates, axis=1) for rates in of_rates if rates.size)]
        )

    draws, summary = jax.tree.map(joined, *((found.draws, found.summary) for _, found in parts))
    return Posteriors(draws, summary, worst_of([found.checks for _, found in parts]))


@dataclass(frozen=True)
class OrdersTask:
    """Returns the tables `summary`, `rates` and `status`; any `cohorts`; and on request `draws`."""

    priors: list[OrderPrior]
    """One for each of `OrderGrid.series`."""
    sampling: Sampling
    measures: Measures
    with_draws: bool

    def share(self, cases: OrderCases, problem: Problem) -> tuple[list[SharedFit], None]:
        cases, members = local(cases, problem.members)
        problem, series = problem._replace(members=members), cases.grid.series()

        def of_series(number: int) -> SharedFit:
            shared, learnt = fit_shared(self.priors[number].surface, series[number], problem)
            assert learnt
            return shared.with_errors(learnt, self.sampling, f"{min(cases.label)} {number}")

        return in_parallel(of_series, range(len(series))), None

    def _alone(self, places: Places) -> list[SharedFit]:
        """Higher orders are too rare to show their own dispersion, and take that of the first."""
        first, years = places.cases.grid.of_all_women()[0], places.years
        fit = fit_shared(self.priors[0].surface, first, Problem(years, places.members))[0]
        return [fit._replace(prior=x.surface(fit.layout, first, years)[0]) for x in self.priors]

    def __call__(self, chunk: list[Places]) -> Tables:
        return stack_tables([self._estimate(places) for places in chunk])

    def _sample(self, places: Places, round_number: int) -> Posteriors:
        cases, members, measures, layout = (
            places.cases,
            places.members,
            self.measures,
            places.shared[0].layout,
        )
        designs, spans = to_device((places.designs, _spans(places, layout.ages)))
        common, of_places = [], []
        for number, (fit, series) in enumerate(
            zip(places.shared, cases.grid.series(), strict=True)
        ):
            data = to_device(fit.data(series, members))
            common.append(placed((fit.prior, fit.errors, np.array(ROUNDS * number + round_number))))
            of_places.append((fit.modes(designs, data), data))

        def sampled(
            sampler: Callable[..., Run],
            series: int | slice,
            figures: list[Figure],
            *more: np.ndarray,
        ) -> Part:
            varies = np.hstack([cases.has(figures), *more])[members] & (members >= 0)[:, :, None]
            request = Request(
                self.sampling.level, self.with_draws, len(figures) if more else None, varies=varies
            )
            inputs = (common[series],), (designs, of_places[series]), spans
            return figures, places.sample(sampler, self.sampling, measures, *inputs, request)

        shown = cases.grid.totals.shown[:, layout.ages]
        parts = [
            sampled(
                sample_order,
                number,
                [Figure(order, name) for name in measures.of_each_order],
                shown,
            )
            for number, order in enumerate(measures.orders)
        ]
        of_orders = np.stack([found.extra.swapaxes(0, 1) for _, found in parts], axis=1)
        run = Run(across_orders(of_orders).swapaxes(0, 1), np.ones(len(shown)))
        sums = reduce(
            run, "", Request(self.sampling.level, varies=cases.has(measures.across_orders))
        )
        parts.append(
            (measures.across_orders, sums if self.with_draws else sums._replace(draws=None))
        )
        if measures.has_life_table:
            parts.append(
                sampled(sample_life_table, slice(measures.last_order, None), measures.of_life_table)
            )
        return _joined(parts, measures.figures, cases.has(measures.figures), layout)

    def _estimate(self, places: Places) -> Tables:
        places, cases = places._replace(shared=places.shared or self._alone(places)), places.cases

        def attempt(number: int, left: Subset) -> Outcome:
            chosen = np.unique(places.place_of[left])
            return np.flatnonzero(np.isin(places.place_of, chosen)), self._sample(
                places.only(chosen), number
            )

        attempts = (partial(attempt, number) for number in range(ROUNDS))
        found = until_settled(
            attempts, len(cases.label), self.sampling, Request(self.sampling.level, self.with_draws)
        )
        verdicts = judge(found.checks, self.sampling, cure_for_mixing())
        note_doubts(verdicts, cases, self.measures, found.summary, places.shared[0])
        return order_tables(cases, self.measures, found, verdicts)
