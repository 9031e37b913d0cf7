"""Which populations inform each other: a table's keys as separate problems of places by years."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.engine.randomness import random_keys
from fertjax.errors import InputError
from fertjax.rates.observations import ScheduleGrid
from fertjax.rates.together.design import Families, families_of
from fertjax.reading.labels import describe
from fertjax.reading.populations import Populations
from fertjax.results.keys import Arrangement, arrange
from fertjax.wording import option_name

PADDED_YEARS = (1, 4, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64, 72, 96, 112, 136, 168, 200)
"""Few lengths, so that series of different lengths share compiled code."""
EXACT = "Exact rates have nothing to borrow, so it was estimated alone: give exposure for together."
ALONE = "It has no other year or place to borrow from, so it was estimated alone."


class Problem(NamedTuple):
    years: Float[np.ndarray, " years"]
    """From the middle year, and padded with later ones."""
    members: Int[np.ndarray, "places years"]
    """The population of each place and year; -1 where there is none."""
    families: Families | None = None
    """None for a single place."""


def in_random_order(labels: Sequence[str]) -> Int[np.ndarray, " places"]:
    """The first places are then a fair sample, whatever the order of the table's rows."""
    return np.argsort(random_keys(0, labels)[:, 0])


def padded_problem(years: np.ndarray, members: Int[np.ndarray, "places years"]) -> Problem:
    extra = min(size for size in PADDED_YEARS if size >= len(years)) - len(years)
    padded = np.append(years, years[-1] + 1.0 + np.arange(extra)) - years[len(years) // 2]
    return Problem(padded, np.pad(members, ((0, 0), (0, extra)), constant_values=-1))


def problem_of(
    found: Populations, every: np.ndarray, where: Arrangement, populations: np.ndarray
) -> Problem:
    """`every` has all populations' labels."""
    keys, covariates = found.keys, found.covariates
    years, column = np.unique(where.year[populations], return_inverse=True)
    row = np.unique(where.place[populations], return_inverse=True)[1]
    if len(years) > PADDED_YEARS[-1]:
        raise InputError(
            f"{option_name('together')} takes up to {PADDED_YEARS[-1]} different years, and this "
            f"table has {len(years):,}: round them, or keep some with {option_name('where')}."
        )
    members = np.full((row.max() + 1, len(years)), -1)
    members[row, column] = populations
    for lost in np.setdiff1d(populations, members)[:1]:
        raise InputError(
            "Two populations of one place start in the same year, such as "
            f"{describe(keys, lost)}: together needs one for each year. Keep one with "
            f"{option_name('where')}."
        )
    problem = padded_problem(years, members)
    if len(members) == 1:
        if not covariates.empty:
            raise InputError(
                f"covariates need several places in {option_name('together')}, such as the "
                "counties."
            )
        return problem
    members = problem.members[in_random_order([min(every[row[row >= 0]]) for row in members])]
    return Problem(problem.years, members, families_of(keys, where.of_place, covariates, members))


def groups_in(
    where: Arrangement, cases: ScheduleGrid, is_chosen: Bool[np.ndarray, " populations"]
) -> list[np.ndarray]:
    """The chosen populations of each problem. Those of one have the same definition of age."""
    chosen = np.flatnonzero(is_chosen)
    groups = pd.Series(chosen).groupby([where.problem[chosen], cases.reached[chosen]])
    return [group.to_numpy() for _, group in groups]


def find_problems(
    found: Populations, cases: ScheduleGrid, together: Sequence[str]
) -> tuple[Populations, list[Problem]]:
    """Those of at least two usable populations, after `found` with remarks on the rest."""
    if found.keys.columns.empty:
        raise InputError(f"{found.source} has one population, and together needs years or places.")
    where, is_valid = arrange(found.keys, together), cases.problem == ""
    is_exact = is_valid & (cases.noise == "exact")
    groups = groups_in(where, cases, is_valid & ~is_exact & np.isfinite(where.year))
    problems = [problem_of(found, cases.label, where, group) for group in groups if len(group) > 1]
    joint = [problem.members[problem.members >= 0] for problem in problems]
    apart = np.setdiff1d(np.flatnonzero(is_valid), np.concatenate([[], *joint])).tolist()
    found = found.with_remarks({index: EXACT if is_exact[index] else ALONE for index in apart})
    if problems:
        sets = f", in {len(problems):,} separate sets" * (len(problems) > 1)
        count, names = sum(map(len, joint)), " and ".join(together)
        found = found.with_notes(f"{count:,} populations estimated together by {names}{sets}")
    if not found.covariates.empty:
        if not problems:
            raise InputError("covariates need births and women, or exposure, of several places.")
        found = found.with_notes(f"covariates {', '.join(found.covariates)}")
    if is_exact.any():
        found = found.with_notes(
            "exact rates have nothing to borrow, so those were estimated alone"
        )
    return found, problems
