"""The years of a table's series: who borrows from whom, and which cohorts they cover."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from fertjax.errors import InputError
from fertjax.latent.keys import PlaceDesign
from fertjax.rates.observations import USUAL_AGES, ScheduleGrid
from fertjax.rates.together.joint import Places
from fertjax.rates.together.problems import Problem, groups_in, problem_of
from fertjax.reading import headers
from fertjax.reading.options import as_list
from fertjax.reading.populations import WIDTH, Populations
from fertjax.results.keys import arrange, time_keys

Series = TypeVar("Series", Problem, Places)

LONGEST_GAP = 5
"""Between the years from which a cohort's rates are interpolated."""


class Timing(NamedTuple):
    """Of each population."""

    year: Float[np.ndarray, " populations"]
    """A period's middle one."""
    has_other_years: Bool[np.ndarray, " populations"]
    starts_cohort: Bool[np.ndarray, " populations"]
    """Whether the years cover the women who reach 15 in this one, up to age 49."""
    is_end: Bool[np.ndarray, " populations"]
    """Whether it is the first or the last of its place."""


def keys_together(found: Populations, together: str | Sequence[str] | None) -> list[str]:
    """The years always inform each other, since the adjustment compares them."""
    names, source = found.keys.columns, f"{found.source}, among its keys,"
    years = [found.year_key] if found.year_key in names else time_keys(found.keys)[:1]
    years = years or [name for name in names if headers.plain(name) == "year"]
    if years and headers.plain(years[0]) == "cohort":
        raise InputError(
            f"{found.source} is by cohort, and the adjustment is of calendar years: give the "
            "births by year and age. The cohorts then follow."
        )
    wanted = [name for name in as_list(together) if years or headers.plain(name) != "year"]
    return list(dict.fromkeys([*years, *(headers.find_column(n, names, source) for n in wanted)]))


def _with_margins(problem: Problem) -> Problem:
    """A year without data on either side gives the first and the last year their neighbours."""
    years, members, families = problem
    count = (members >= 0).any(axis=0).sum()
    if count == 1:
        return problem
    next_year = 2 * years[count - 1] - years[count - 2]
    later = next_year + np.arange(len(years) - count + 1)
    years = np.concatenate([[2 * years[0] - years[1]], years[:count], later])
    if families:
        values = np.pad(families.design.value, ((0, 0), (1, 1), (0, 0)), "edge")
        families = families._replace(design=families.design._replace(value=values))
    return Problem(years, np.pad(members, ((0, 0), (1, 1)), constant_values=-1), families)


def without_margins(series: Series) -> Series:
    """For the life table, which compares no years."""
    if len(series.years) == 1:
        return series

    def inner(design: PlaceDesign) -> PlaceDesign:
        return design._replace(value=design.value[:, 1:-1])

    series = series._replace(years=series.years[1:-1], members=series.members[:, 1:-1])
    if isinstance(series, Places):
        return series._replace(designs=series.designs and inner(series.designs))
    families = series.families
    return series._replace(families=families and families._replace(design=inner(families.design)))


def _timing(year: np.ndarray, problems: list[Problem]) -> Timing:
    timing = Timing(year, *np.zeros((3, len(year)), bool))
    for series in (row[row >= 0] for problem in problems for row in problem.members):
        years = year[series]
        timing.has_other_years[series] = timing.is_end[series[[0, -1]]] = len(series) > 1
        ends = np.append(years[:-1][np.diff(years) > LONGEST_GAP], years[-1])
        reach = ends[np.searchsorted(ends, years).clip(max=len(ends) - 1)]
        timing.starts_cohort[series] = np.floor(years) + np.ptp(USUAL_AGES) <= reach
    return timing


def find_series(
    found: Populations, cases: ScheduleGrid, together: list[str], year_width: int
) -> tuple[list[Problem], Timing]:
    """Every valid population is in a problem, if only by itself."""
    where, is_valid = arrange(found.keys, together), cases.problem == ""
    is_dated = np.isfinite(where.year)
    groups = groups_in(where, cases, is_valid & is_dated)
    groups += list(np.flatnonzero(is_valid & ~is_dated)[:, None])
    where = where._replace(year=np.nan_to_num(where.year))
    problems = [_with_margins(problem_of(found, cases.label, where, group)) for group in groups]
    widths = found.dated_keys.get(WIDTH, year_width)
    return problems, _timing(where.year + np.asarray(widths - 1) / 2, problems)
