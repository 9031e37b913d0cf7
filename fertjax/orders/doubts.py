"""Reasons to doubt figures by order whose chains converged."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from fertjax.engine.summaries import Summary
from fertjax.engine.verdict import Verdicts
from fertjax.orders.measures import Figure, Measures
from fertjax.orders.tables import OrderCases
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.shared import SharedFit
from fertjax.wording import option_name

HIGHEST_ORDER_TFR = 1.5
"""A baby boom can take the TFR of first births to about 1.3."""
MOST_FACTOR, NOTABLE_SHARE = 2.0, 0.1
"""Of the adjustment of an order that has this share of the TFR."""
ORDERED_AGES = 2
"""So many orders have mean ages well below those of the next."""


def note_doubts(
    verdicts: Verdicts, cases: OrderCases, measures: Measures, summary: Summary, first: SharedFit
) -> None:
    """`first` is the fit of first births."""
    totals, orders, figures = cases.grid.totals, measures.orders, measures.figures
    rates = summary.mean[:, len(figures) :].reshape(-1, len(orders), AGE_COUNT).sum(axis=1)
    first.note_doubts(verdicts, totals, rates * totals.shown, totals.opens_row.sum(axis=1))

    def by_order(values: np.ndarray, name: str) -> Float[np.ndarray, "cases orders"]:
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
