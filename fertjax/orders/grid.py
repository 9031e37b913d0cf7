"""Orders on the grid of ages, and the series that are fitted to them."""

from collections.abc import Iterator, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from fertjax.errors import InputError
from fertjax.inputs.validation import keep_ages, to_rates
from fertjax.latent.censoring import HiddenCounts
from fertjax.orders.births import BELOW, LEAST
from fertjax.orders.cells import at_first_ages, columns_of
from fertjax.orders.reading import find_orders
from fertjax.orders.women import at_single_ages
from fertjax.rates import observations
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.prior import FIRST_AGE
from fertjax.reading.layouts.joining import partners_of
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import OF_ORDER, Populations

ByOrder = Float[np.ndarray, "populations ages orders"]
EXACT_WOMEN = 1e7
"""Exact rates count as those of so many women, so that a zero can be one of them."""
MOST_CONDITIONAL_RATE = 2.0
"""At this rate, every woman of a parity has her next birth within the year."""
MOST_UNMATCHED, MOST_GAP, MANY_BIRTHS = 0.02, 0.05, 10


class OrderGrid(NamedTuple):
    """Every age of a row repeats the row's values, as in `ScheduleGrid`."""

    totals: ScheduleGrid
    shares: ByOrder
    """Of the row's births."""
    hidden: HiddenCounts
    women: ByOrder | None
    """At each single age, those at risk of each order; 0 where they are not known."""

    @property
    def label(self) -> Shaped[np.ndarray, " populations"]:
        return self.totals.label

    @property
    def last_order(self) -> int:
        return self.shares.shape[2]

    @property
    def exposure(self) -> Float[np.ndarray, "populations ages"]:
        return np.where(self.totals.is_exact, EXACT_WOMEN, self.totals.exposure)

    @property
    def women_of_rows(self) -> ByOrder:
        assert self.women is not None
        start = self.totals.start
        return (start[:, :, None] == start[:, None]).astype(np.float32) @ self.women

    def of_all_women(self) -> list[ScheduleGrid]:
        """Each order's births over all women."""
        totals = self.totals._replace(exposure=self.exposure)
        shares = self.shares * (self.hidden.below == 0)
        return [
            totals._replace(
                rate=totals.rate * shares[:, :, order],
                hidden=HiddenCounts(*(ends[:, :, order] for ends in self.hidden)),
            )
            for order in range(self.last_order)
        ]

    def of_women_at_risk(self) -> list[ScheduleGrid]:
        """Each order's births over the women with one child fewer."""
        if self.women is None:
            return []
        women, series = self.women_of_rows, []
        is_known = women.any(axis=2)
        shares = women / np.where(is_known, women.sum(axis=2), 1)[:, :, None]
        for order, cases in enumerate(self.of_all_women()):
            births = cases.rate * cases.exposure * is_known
            # A second twin is born to a woman who has lived no time with one child.
            exposure = np.maximum(
                cases.exposure * shares[:, :, order], births / MOST_CONDITIONAL_RATE
            )
            hidden = HiddenCounts(*(ends * (exposure > 0) for ends in cases.hidden))
            rate = births / np.where(exposure > 0, exposure, 1)
            series.append(cases._replace(rate=rate, exposure=exposure, hidden=hidden))
        return series

    def series(self) -> list[ScheduleGrid]:
        return self.of_all_women() + self.of_women_at_risk()

    @property
    def matched(self) -> Float[np.ndarray, " populations"]:
        """The share of each TFR that lies at ages with women by parity."""
        if self.women is None:
            return np.zeros(len(self.label))
        # In a year without births, the ages count alike.
        rate = np.nan_to_num(self.totals.rate + 1e-12)
        matched = rate.sum(axis=1, where=self.women_of_rows.any(axis=2))
        return matched / rate.sum(axis=1).clip(1e-300)

    @property
    def is_valid(self) -> Bool[np.ndarray, " populations"]:
        return self.totals.problem == ""


def _doubts_about_women(grid: OrderGrid, is_counted: bool) -> Iterator[dict[int, str]]:
    """`is_counted` says whether all the women were counted, and not given as one number."""
    assert grid.women is not None
    totals, unmatched = grid.totals, 1 - grid.matched
    yield {
        i: f"{unmatched[i]:.0%} of its TFR lies at ages without women by parity, so its life table "
        "rests on other ages and years: check their keys and ages."
        for i in np.flatnonzero((unmatched > MOST_UNMATCHED) & grid.is_valid).tolist()
    }

    of_rows, by_age = grid.women_of_rows, grid.women.sum(axis=2)
    every, is_both = of_rows.sum(axis=2), (by_age > 0) & (totals.women > 0) & (totals.rate > 0)
    ours, stated = (women.sum(axis=1, where=is_both) for women in (by_age, totals.women))
    are_shares = (np.isclose(every, 1, 0.02) | np.isclose(every, 100, 0.02)).all(1, where=is_both)
    differs = (abs(ours - stated) > MOST_GAP * stated) & ~are_shares & is_counted
    yield {
        i: f"Its women by parity add up to {ours[i] / stated[i]:.0%} of all its women: check that "
        "every parity is there, and that the last has all higher ones."
        for i in np.flatnonzero(differs).tolist()
    }

    rates = totals.rate[:, :, None] * grid.shares
    is_beyond_chance = rates * grid.exposure[:, :, None] > MANY_BIRTHS
    is_impossible = rates * every[:, :, None] > MOST_CONDITIONAL_RATE * of_rows
    yield {
        i: f"At age {FIRST_AGE + age} it has more births of order {order + 1} than women who can "
        "have one: check which parity goes with which order."
        for i, age, order in np.argwhere(is_impossible & is_beyond_chance)[::-1].tolist()
    }


def read(
    data: Source,
    reading: Reading,
    ages: Sequence[float] | None,
    exposure: Any,
    at_risk: Source | None,
) -> tuple[Populations, OrderGrid, dict[str, Any]]:
    """As `rates.observations.read`."""
    first, last = observations.wanted_ages(ages)
    read = find_orders(data, reading.changed(fills_ages=True), at_risk, exposure)
    number: Any = exposure if isinstance(exposure, Number) else None
    found, totals = observations.on_grid(to_rates(keep_ages(read, ages), number), first, last)
    found = observations.doubt_exact_surveys(found, totals)

    def of_rows(values: np.ndarray) -> ByOrder:
        return np.take_along_axis(at_first_ages(found, values), totals.start[:, :, None].clip(0), 1)

    shares = of_rows(columns_of(found, OF_ORDER))
    shares /= shares.sum(axis=2, keepdims=True).clip(1e-300)
    ends = (
        of_rows(x) if (x := columns_of(found, name)).size else 0 * shares for name in (LEAST, BELOW)
    )
    grid = OrderGrid(totals, shares, HiddenCounts(*(x.astype(np.int8) for x in ends)), None)
    if women := read.by_parity:
        partners = partners_of(found, women)[1]
        by_age = at_single_ages(women, grid.last_order)[partners] * (partners >= 0)[:, None, None]
        if not by_age.any():
            raise InputError(f"{women.source} shares no population and age with {found.source}.")
        grid = grid._replace(women=by_age)
        for doubts in _doubts_about_women(grid, is_counted=number is None):
            found = found.with_warning(doubts)
    return found, grid, {"ages": ages, "exposure": number}
