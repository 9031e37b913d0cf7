"""Reasons to doubt figures by order whose chains converged."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from fertjax.engine.summaries import Summary
from fertjax.engine.verdict import Verdicts
from fertjax.orders.measures import OF_COHORT, Figure, Measures
from fertjax.rates import doubts
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.joint import Places
from fertjax.wording import option_name

ByOrder = Float[np.ndarray, "cases orders"]

MOST_YEARLY_FACTOR, LEAST_JUMP = 1.5, 0.05
"""Of an order's TFR, from one year to the next."""
HIGHEST_ORDER_TFR = 1.5
"""A baby boom can take the TFR of first births to about 1.3."""
MOST_FACTOR, NOTABLE_SHARE = 2.0, 0.1
"""Of the adjustment of an order that has this share of the TFR."""
ORDERED_AGES = 2
"""So many orders have mean ages well below those of the next."""


def _jumps(lower: ByOrder, upper: ByOrder, places: Places) -> Bool[np.ndarray, "cases orders"]:
    """Where an order's TFR is far from that of the year before or after."""
    is_odd, year = np.zeros(lower.shape, bool), places.cases.timing.year
    for series in (row[row >= 0] for row in places.members):
        before, after = series[:-1], series[1:]
        factor = MOST_YEARLY_FACTOR ** (year[after] - year[before])[:, None].clip(1, 10)
        is_jump = (lower[before] > factor * upper[after]) | (lower[after] > factor * upper[before])
        is_jump &= abs(lower[before] - lower[after]) > LEAST_JUMP
        is_odd[before] |= is_jump
        is_odd[after] |= is_jump
    return is_odd


def _note_little_data(verdicts: Verdicts, places: Places, rates: np.ndarray) -> None:
    """The years of a survey long before its interviews have only the young."""
    totals, first = places.cases.grid.totals, places.shared[0]
    births = np.bincount(places.place_of, totals.births)[places.place_of]
    cure = "rely on years with more data"
    doubts.note_little_data(verdicts, np.fmax(births, first.births), totals.start < 0, rates, cure)
    doubts.note_unexplained(verdicts, totals, rates, np.zeros(len(rates)), AGE_COUNT)


def note_doubts(verdicts: Verdicts, places: Places, measures: Measures, summary: Summary) -> None:
    orders, figures = measures.orders, measures.figures
    rates = summary.mean[:, len(figures) :].reshape(-1, len(orders), AGE_COUNT).sum(axis=1)
    _note_little_data(verdicts, places, rates * places.cases.grid.totals.shown)

    def by_order(values: np.ndarray, name: str) -> ByOrder:
        return values[:, [figures.index(Figure(order, name)) for order in orders]]

    def doubt(
        is_odd: Bool[np.ndarray, "cases orders"], cause: str, message: Callable[[int], str]
    ) -> None:
        for row in np.flatnonzero(is_odd.any(axis=1)):
            verdicts.doubt(row, message(is_odd[row].argmax()), cause)

    doubt(
        by_order(summary.lower, "tfr")[:, :-1] > HIGHEST_ORDER_TFR,
        "high TFR of an order",
        lambda n: (
            f"The TFR of order {orders[n]} is above {HIGHEST_ORDER_TFR}, and a woman has only one "
            "such birth. Rates must be those of all women: give the women of each parity as "
            f"{option_name('at_risk')}."
        ),
    )
    earliest, latest = (by_order(ends, "mean_age") for ends in (summary.lower, summary.upper))
    doubt(
        (earliest[:, :-1] > latest[:, 1:])[:, :ORDERED_AGES],
        "orders reversed",
        lambda n: (
            f"Births of order {orders[n + 1]} come at younger ages than those of order "
            f"{orders[n]}: check the labels of the orders."
        ),
    )
    tfr, adjusted = (by_order(summary.median, name) for name in ("tfr", "tempo_adjusted_tfr"))
    doubt(
        (adjusted > MOST_FACTOR * tfr) & (tfr > NOTABLE_SHARE * tfr.sum(axis=1, keepdims=True)),
        "fast postponement",
        lambda n: (
            f"The mean age of order {orders[n]} rises by over half a year a year, which makes the "
            "adjusted TFR unstable: check that the years on either side were recorded alike."
        ),
    )
    doubt(
        _jumps(by_order(summary.lower, "tfr"), by_order(summary.upper, "tfr"), places),
        "jump of an order",
        lambda n: (
            f"The TFR of order {orders[n]} is far from that of the year before or after: check "
            "that both years have all their births, under the right orders."
        ),
    )
    if measures.has_cohorts:
        shares = [figures.index(Figure(order, f"{OF_COHORT}progression")) for order in orders[:-1]]
        doubt(
            summary.lower[:, shares] > 1,
            "progression above 1",
            lambda n: (
                f"The women who reach 15 in this year have more births of order {orders[n]} than "
                "they can. Migration can cause that, and so can orders that count only the "
                "current marriage."
            ),
        )
