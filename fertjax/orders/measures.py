"""What is worked out on each draw of the orders' rates, by the Human Fertility Database's rules."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from fertjax.compute.batching import take
from fertjax.engine.numerics import SINGLE, materialised
from fertjax.orders.grid import MOST_CONDITIONAL_RATE
from fertjax.rates.parameters import CENTRAL_AGE

Rates = Float[Array, "years ages draws"]
ByOrder = Float[Any, "orders years *draws"]

ALL = "all"
OF_COHORT = "cohort_"
"""Starts the names of the figures of the women who reach 15 in a year."""
MOST_DELAY = 0.8
"""In years a year. At 1 no birth would ever come, and the adjustment has no bound."""


class Figure(NamedTuple):
    order: str
    name: str


class Measures(NamedTuple):
    """Which figures a run has."""

    last_order: int
    has_life_table: bool
    has_cohorts: bool

    @property
    def orders(self) -> list[str]:
        return [*map(str, range(1, self.last_order)), f"{self.last_order}+"]

    @property
    def of_each_order(self) -> list[str]:
        """Those that `of_order` gives."""
        of_cohorts = [f"{OF_COHORT}completed_fertility", f"{OF_COHORT}mean_age"]
        return ["tfr", "mean_age", "tempo_adjusted_tfr"] + of_cohorts * self.has_cohorts

    def _of_families(self, prefix: str) -> list[Figure]:
        """An open order's births are no share of women, so it has no progression."""
        progression = [Figure(order, f"{prefix}progression") for order in self.orders[:-1]]
        return [*progression, Figure(ALL, f"{prefix}childlessness")]

    @property
    def across_orders(self) -> list[Figure]:
        totals = [Figure(ALL, name) for name in self.of_each_order]
        return totals + self._of_families(OF_COHORT) * self.has_cohorts

    @property
    def of_life_table(self) -> list[Figure]:
        births = [Figure(order, "life_table_tfr") for order in (*self.orders, ALL)]
        return (births + self._of_families("")) * self.has_life_table

    @property
    def figures(self) -> list[Figure]:
        """As they are reported: by name, with the cohorts' last."""
        every = [Figure(order, name) for name in self.of_each_order for order in self.orders]
        every += self.across_orders + self.of_life_table
        names = [figure.name for figure in every]
        return sorted(every, key=lambda x: (x.name.startswith(OF_COHORT), names.index(x.name)))


class Span(NamedTuple):
    """A series' ages and years."""

    counts: Bool[Any, "*batch ages"]
    """False outside the reported ages."""
    midpoint: Float[Any, "*batch ages"]
    years: Float[Any, "*batch years"]
    cohort_years: Float[Any, "*batch years ages"]
    """For the women who reach 15 in each year: where among the years they have each age."""


def _sums(rates: Rates, span: Span) -> tuple[Array, Array]:
    """The sum of the rates; and their mean age less `CENTRAL_AGE`, which keeps its digits."""
    weights = span.counts * jnp.stack([span.midpoint**0, span.midpoint - CENTRAL_AGE])
    total, moment = (weights.astype(rates.dtype) @ rates).swapaxes(0, 1)
    return total, moment / total


def _along_cohorts(rates: Rates, span: Span) -> Rates:
    """A cohort's rate at an age lies between those of the two years in which it has that age."""
    before, ages = span.cohort_years.astype(int), jnp.arange(len(span.counts))
    after = (before + 1).clip(max=len(span.years) - 1)
    weight = (span.cohort_years % 1)[:, :, None].astype(rates.dtype)
    return (1 - weight) * rates[before, ages] + weight * rates[after, ages]


def of_order(measures: Measures, rates: Rates, span: Span) -> Float[Array, "figures years draws"]:
    """Bongaarts and Feeney's adjustment is TFR / (1 - r), where r is the rise of the mean age."""

    def rise(values: Array) -> Array:
        """From the year before to the year after. The first and last years are not reported."""
        return (jnp.roll(values, -1, axis=0) - jnp.roll(values, 1, axis=0)).astype(rates.dtype)

    tfr, age = _sums(rates, span)
    delay = (rise(age) / rise(span.years)[:, None]).clip(max=MOST_DELAY)
    figures = [tfr, CENTRAL_AGE + age, tfr / (1 - delay)]
    if measures.has_cohorts:
        children, age = _sums(_along_cohorts(rates, span), span)
        figures += [children, CENTRAL_AGE + age]
    return jnp.stack(figures)


def _of_families(children: ByOrder) -> list[Any]:
    """The progression to each order and childlessness, from each order's births to a woman."""
    return [children[0], *(children[1:-1] / children[:-2]), 1 - children[0]]


def across_orders(of_orders: Float[np.ndarray, "figures orders years *draws"]) -> np.ndarray:
    """From what `of_order` gave for each."""

    def totals(births: ByOrder, mean_age: ByOrder) -> list[np.ndarray]:
        return [births.sum(axis=0), np.average(mean_age, axis=0, weights=births)]

    tfr, mean_age, adjusted, *of_cohorts = of_orders
    figures = [*totals(tfr, mean_age), adjusted.sum(axis=0)]
    if of_cohorts:
        figures += totals(*of_cohorts) + _of_families(of_cohorts[0])
    return np.stack(figures)


class Arrivals(NamedTuple):
    """At one parity of a life table that starts with one woman."""

    before: Float[Array, "ages years draws"]
    """The births that led to it, before each exact age."""
    lived: Float[Array, "ages years draws"]
    """The years lived in it at each age, by the women who reach it at that age."""

    @classmethod
    def childless(cls, ages: int, years: int, draws: int) -> "Arrivals":
        return cls(*(jnp.full((ages, years, draws), value, SINGLE) for value in (1, 0)))


def next_parity(
    arrivals: Arrivals, conditional: Rates, can_leave: Any, span: Span
) -> tuple[Arrivals, Float[Array, "years draws"]]:
    """Also the births in all. With q = m / (1 + m / 2), the l(i) women with i children live

        L(i) = l(i) + l(i - 1) q(i) / 2 - l(i) q(i + 1) / 2

    years before their next birthday, and have L(i) m(i + 1) births. Nobody leaves the last parity.
    """

    def one_age(age: Array, carry: tuple[Arrivals, Array]) -> tuple[Arrivals, Array]:
        """Each age of the last parity's arrivals is overwritten with this one's."""
        table, births = carry
        arrived, gained_years = materialised(take(table, age))
        m = conditional[:, age].clip(max=MOST_CONDITIONAL_RATE) * span.counts[age]
        women = arrived - can_leave * births
        lost_years = can_leave * women * m / (2 + m)
        after = births + (women + gained_years - lost_years) * m
        after, new = materialised((after, Arrivals(births, lost_years)))  # Or XLA copies the table.
        return jax.tree.map(lambda ages, values: ages.at[age].set(values), table, new), after

    first = arrivals, jnp.zeros_like(arrivals.before[0])
    return lax.fori_loop(0, len(span.counts), one_age, first)


def of_life_table(children: ByOrder) -> Float[Array, "figures years draws"]:
    """From each order's births to a woman."""
    return jnp.stack([*children, sum(children), *_of_families(children)])
