"""Carry women forward by cohort ratios (Hamilton and Perry, 1962), and learn how far that errs.

    women(age + 1, year + 1) = women(age, year) times ratio(age),

where the ratio is that of recent years, and so holds migration and deaths. The youngest age follows
the births of its cohort.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.forecast.by_age.spread import PERSISTENCE

WomenByYear = Float[np.ndarray, "series years ages"]

PAST_YEARS = 25
HALF_LIFE, ENTRY_HALF_LIFE = 2.0, 1.0
"""In years: of the weights of past ratios, and of past numbers at the youngest age."""
BORROWED_WOMEN, BORROWED_BIRTHS = 300.0, 50.0
"""A small place's ratios are pulled towards its whole's, with a weight of so many."""
BIRTHS_WEIGHT = 0.5
"""Exponent on a cohort's births, when predicting the youngest women. It is under 1 since births
also vary with their registration."""
LARGEST_CHANGE = 0.15
"""A place whose women change by more in a year has new borders, or a new count. That does not
go on."""
TRIED_YEARS, TRIED_HORIZON = 12, 5
USUAL_ERROR, USUAL_CORRELATION = 0.006, 0.3
"""Of the log number of mothers, a year ahead, for a table with too little past to show its own."""


class Past(NamedTuple):
    """Up to each series' last year."""

    women: WomenByYear
    """NaN where they are not known."""
    births: Float[np.ndarray, "series longer"]
    """Without gaps, and from before the birth of the youngest women."""
    whole: Int[np.ndarray, " series"]
    """Numbered from 0. Series of one whole borrow from each other."""

    def until(self, years_back: int) -> "Past":
        return Past(self.women[:, :-years_back], self.births[:, :-years_back], self.whole)

    def of_whole(self, values: np.ndarray) -> np.ndarray:
        """For each series, the sum over its whole."""
        sums = np.zeros((self.whole.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.whole, values)
        return sums[self.whole]


def _recency(years: int, half_life: float) -> Float[np.ndarray, " years"]:
    return 0.5 ** (np.arange(years)[::-1] / half_life)


def _ratios(past: Past) -> Float[np.ndarray, "series ages"]:
    """Into each age but the first."""
    later, earlier = past.women[:, 1:, 1:], past.women[:, :-1, :-1]
    is_known, weight = ~np.isnan(later + earlier), _recency(later.shape[1], HALF_LIFE)
    now, then = (women.sum(axis=2, where=is_known, keepdims=True) for women in (later, earlier))
    is_known &= np.abs(now - then) <= LARGEST_CHANGE * then + 3 * np.sqrt(then)
    after, before = (weight @ np.where(is_known, women, 0) for women in (later, earlier))
    usual = (past.of_whole(after) + BORROWED_WOMEN) / (past.of_whole(before) + BORROWED_WOMEN)
    # A place that gains women at all ages shows it long before any one age can.
    gain = (after.sum(1) + BORROWED_WOMEN) / ((before * usual).sum(1) + BORROWED_WOMEN)
    return (after + BORROWED_WOMEN * usual * gain[:, None]) / (before + BORROWED_WOMEN)


def _youngest(past: Past, age: np.ndarray, years: int) -> Float[np.ndarray, "series years"]:
    """The women who enter at each series' youngest known age."""
    rows, known = np.arange(len(age))[:, None], past.women.shape[1]
    of_place, of_whole = past.births, past.of_whole(past.births)
    births = of_place + BORROWED_BIRTHS * (of_whole + 1) / (of_whole + 1).mean(
        axis=1, keepdims=True
    )
    born = (of_place.shape[1] - age[:, None] + np.arange(-known, years)).clip(
        0, of_place.shape[1] - 1
    )
    cohorts, women = births[rows, born] ** BIRTHS_WEIGHT, past.women[rows[:, 0], :, age]
    weight = _recency(known, ENTRY_HALF_LIFE) * ~np.isnan(women)
    entered = (weight * np.nan_to_num(women)).sum(axis=1)
    expected = (weight * cohorts[:, :known]).sum(axis=1).clip(1e-9)
    return (entered / expected)[:, None] * cohorts[:, known:]


def aged(past: Past, given: WomenByYear) -> WomenByYear:
    """The women of the years ahead. Those that are `given` stand, and the rest follow from them."""
    women, ratio, future = past.women[:, -1], _ratios(past), np.empty_like(given)
    first_age = (~np.isnan(women)).argmax(axis=1)
    entering, rows = _youngest(past, first_age, given.shape[1]), np.arange(len(women))
    for year in range(given.shape[1]):
        women = np.pad(women[:, :-1] * ratio, ((0, 0), (1, 0)), constant_values=np.nan)
        women[rows, first_age] = entering[:, year]
        future[:, year] = women = np.where(np.isnan(given[:, year]), women, given[:, year])
    return future


def errors_of(
    past: Past, schedule: Float[np.ndarray, "series ages"]
) -> tuple[Float[np.ndarray, " series"], float]:
    """The scale of the error in the log number of mothers a year ahead; and its correlation between
    the places of a whole. Both come from ageing the table's own women from earlier years.
    """
    count, errors = len(schedule), []
    for back in range(TRIED_HORIZON, TRIED_HORIZON + TRIED_YEARS, 3):
        true = past.women[:, TRIED_HORIZON - back - 1]
        blank = np.full((count, TRIED_HORIZON, true.shape[1]), np.nan)
        forecast = aged(past.until(back), blank)[:, -1]
        weight = schedule * ~np.isnan(true + forecast)
        real, expected = ((weight * np.nan_to_num(women)).sum(axis=1) for women in (true, forecast))
        is_tried = (real > 0) & (expected > 0)
        errors.append(np.log(np.divide(real, expected, out=np.full(count, np.nan), where=is_tried)))
    scaled = np.array(errors).T / TRIED_HORIZON**PERSISTENCE
    is_tried, scaled = ~np.isnan(scaled), np.nan_to_num(scaled)
    tries, squares = is_tried.sum(axis=1), (scaled**2).sum(axis=1)
    typical = np.median(squares[tries > 0] / tries[tries > 0]) if tries.any() else 0.0
    usual = (typical * tries.max() + 2 * USUAL_ERROR**2) / (tries.max() + 2)
    own = np.sqrt((squares + 2 * usual) / (tries + 2))
    # One wave of migration says little about the next, so a series' own error counts only half.
    scale = np.sqrt(own * np.median([*own, USUAL_ERROR, USUAL_ERROR]))

    scores, others = scaled / own[:, None], past.of_whole(1.0 * is_tried) - 1
    is_paired = is_tried & (others > 0)
    products = (scores * (past.of_whole(scores) - scores) / others.clip(1))[is_paired]
    if not len(products):
        return scale, USUAL_CORRELATION
    seen = products.sum() / (scores[is_paired] ** 2).sum().clip(1e-12)
    return scale, float(np.clip((seen + USUAL_CORRELATION) / 2, 0, 1))
