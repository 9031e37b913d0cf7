"""The stretches of time that are tabulated, and each woman's births and years in them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError, check_whole
from fertjax.surveys.dates import FIRST_YEAR, Histories, first_month
from fertjax.surveys.design import ByAge
from fertjax.wording import option_name

FIRST_AGE, END_AGE = 15, 50
MOST_YEARS = END_AGE - FIRST_AGE


class Period(NamedTuple):
    year: int | None
    """Its first calendar year; None for a window that ends at each interview."""
    start: Float[np.ndarray, " women"]
    end: Float[np.ndarray, " women"]


def calendar_periods(histories: Histories, years: int, width: int) -> list[Period]:
    """Each round gives its last `years` calendar years, of which the last ends at the interview."""
    check_whole("years", years, 1, MOST_YEARS)
    check_whole("year_width", width, 1)
    if years % width:
        raise InputError(
            f"{option_name('years')} must be a multiple of {option_name('year_width')}, and "
            f"{years} is none of {width}."
        )
    typical = pd.Series(histories.interview).groupby(histories.round).transform("median")
    last = ((typical.to_numpy() - 2) // 12).astype(int) + FIRST_YEAR
    earliest, latest = (
        first_month(last + 1 - years),
        np.minimum(first_month(last + 1), histories.interview),
    )
    periods = []
    for year in range(last.max() + 1 - width, last.min() + 1 - years - width, -width):
        start, end = (np.clip(first_month(edge), earliest, latest) for edge in (year, year + width))
        if (end > start).any():
            periods.append(Period(year, start, end))
    return periods[::-1]


def counts_in(
    histories: Histories, period: Period, women: Int[np.ndarray, " some"], width: int
) -> tuple[ByAge, ByAge]:
    """Their births and years at each age. A further, first column has the births before age 15."""
    edges = 12 * np.arange(FIRST_AGE, END_AGE + 1, width)
    born, start, end = (months[women, None] for months in (histories.born, *period[1:]))
    lived = np.diff(np.clip(edges, start - born, end - born), axis=1) / 12
    children = histories.children[women]
    mother, order = np.nonzero((children >= start) & (children < end))
    group = np.searchsorted(edges, children[mother, order] - born[mother, 0], side="right")
    births = np.zeros((len(women), len(edges) + 1))
    np.add.at(births, (mother, group), 1)
    return births[:, :-1], lived


def counts_by_order(
    histories: Histories, period: Period, women: Int[np.ndarray, " some"], width: int, last: int
) -> Iterator[tuple[ByAge, ByAge]]:
    """As `counts_in`, for each order: its births, and the years lived with one child fewer.

    The order `last` has all higher ones too. A birth falls in the middle of its month.
    """
    children = np.pad(histories.children[women], ((0, 0), (0, last)), constant_values=np.nan)
    chosen = histories._replace(born=histories.born[women], children=np.sort(children, axis=1))
    start, end, every = period.start[women], period.end[women], np.arange(len(women))
    changes = np.fmin(chosen.children[:, : last - 1] + 0.5, end[:, None]).T
    edges = [start, *np.maximum(changes, start), end]
    for parity in range(last):
        of_order = chosen.children[:, parity : parity + 1 if parity + 1 < last else None]
        births = counts_in(
            chosen._replace(children=of_order), Period(None, start, end), every, width
        )[0]
        yield births, counts_in(chosen, Period(None, *edges[parity : parity + 2]), every, width)[1]


def age_widths(
    histories: Histories, period: Period, width: int, rounds: Sequence[int]
) -> Float[np.ndarray, " ages"]:
    """Long before a survey its oldest group holds only the younger of its ages.

    That group is then as wide as one that has the same mean age, among all women of the rounds.
    """
    widths = np.full(MOST_YEARS // width, float(width))
    if period.year is not None and width > 1:
        women = np.flatnonzero((period.end > period.start) & np.isin(histories.round, rounds))
        lived = counts_in(histories, period, women, 1)[1]
        by_group = lived.sum(axis=0).reshape(-1, width)
        for top in np.flatnonzero(by_group.any(axis=1))[-1:]:
            mean = np.average(np.arange(width) + 0.5, weights=by_group[top])
            widths[top] = np.clip(np.floor(2 * mean + 0.7), 1, width)
    return widths
