"""Every change is plausible: from one age to the next, and from one year to the next.

A change is doubted if it is beyond a factor that real populations keep to, and beyond chance too.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.reading import headers, words
from fertjax.reading.gate.values import are_stray_fractions
from fertjax.reading.populations import Populations
from fertjax.reading.spans import series_of
from fertjax.reading.table import Table

Values = Float[np.ndarray, " cells"]
Flags = Bool[np.ndarray, " cells"]

LEAST_SCORE = 5.0
"""In standard deviations of a Poisson count. Real counts vary more than those."""
RATE_FACTOR, WOMEN_FACTOR = 4.0, 5.0
"""No rate of `wpp2022` is 2.6 times both its neighbours. Students fill an age group in a town."""
CLIFF_FACTOR = 12.0
"""A rate that falls so much further from one main age to the next has changed its unit."""
TFR_FACTOR, FIGURE_FACTOR = 2.5, 5.0
"""No TFR of `wpp2022` doubles in a year. A trend expects wild figures."""
LEVEL_DISPERSION = 10.0
"""The registered births of a small place vary so many times as much as a Poisson count."""
ROUGHNESS_FACTOR, NEAR_YEARS = 10.0, 5
LEAST_SHARE = 0.01
"""Of the TFR. The youngest and oldest ages jump from year to year, and change it little."""
ASSUMED_WOMEN = 200.0
"""At each year of age, where a table has only rates."""
MAIN_AGES, CHILDBEARING = (20, 40), (14.5, 50)
CURE = "check that cell, and leave it blank if it has no figure"


def is_far_above(high: Values, low: Values, factor: float, size: Values | float = 1.0) -> Flags:
    """`size` makes counts of the values. The deviance asks whether the two could share a mean."""
    is_far = (high > factor * low) & (low >= 0)
    more, fewer = ((values * size)[is_far] for values in (high, low))
    middle = ((more + fewer) / 2).clip(1e-300)
    deviance = 2 * sum(count * np.log(count.clip(1e-300) / middle) for count in (more, fewer))
    is_far[is_far] = deviance > LEAST_SCORE**2
    return is_far


def _neighbours(values: Values, follows: Flags) -> tuple[Values, Values, Flags]:
    """The value before and after each cell; and whether it is at an end of its line.

    At an end they are the two nearest values. They are NaN in a line of under three cells.
    """
    precedes = np.append(follows[1:], False)
    before = np.where(follows, np.roll(values, 1), np.nan)
    after = np.where(precedes, np.roll(values, -1), np.nan)
    return (
        np.where(follows, before, np.where(precedes, np.roll(after, -1), np.nan)),
        np.where(precedes, after, np.where(follows, np.roll(before, 1), np.nan)),
        ~(follows & precedes),
    )


def stands_out(
    values: Values, follows: Flags, factor: float, size: Values | float = 1.0
) -> tuple[Flags, Values]:
    """The cells far above or below both neighbours; and the neighbours' mean.

    `follows` says whether a cell is the next in line after the one before it.
    """
    before, after, _ = _neighbours(values, follows)
    is_high = is_far_above(values, np.maximum(before, after), factor, size)
    is_low = is_far_above(np.minimum(before, after), values, factor, size)
    return is_high | is_low, (before + after) / 2


def in_lines(line: Int[np.ndarray, " cells"], time: Values) -> tuple[np.ndarray, Flags]:
    """The order that puts each line's cells in turn; and which then closely follow another."""
    order = np.lexsort((time, line))
    follows = (np.diff(line[order]) == 0) & (np.diff(time[order]) <= NEAR_YEARS)
    return order, np.append(False, follows)[: len(order)]


def _next_ages(found: Populations, is_used: Flags) -> Flags:
    age, width = found.rows["age"].to_numpy(), found.rows["age_width"].to_numpy()
    follows = (np.diff(found.owner) == 0) & (age[1:] == age[:-1] + width[:-1])
    return np.append(False, follows & is_used[1:] & is_used[:-1])


def _at_childbearing_ages(found: Populations) -> Flags:
    age = found.rows["age"].to_numpy()
    return (age >= CHILDBEARING[0]) & (age + found.rows["age_width"].to_numpy() <= CHILDBEARING[1])


def _doubt_cells(found: Populations, is_odd: Flags, message: Callable[[int], str]) -> Populations:
    return found.with_doubts(found.first_of(is_odd, message))


def check_women(found: Populations) -> Populations:
    """The women of one parity or marital status, or of a sample, can change fast with age.

    So the first and last age of those are not judged.
    """
    if "exposure" not in found.rows or found.rows.empty or found.is_effective:
        return found
    age, width, women = (found.rows[name].to_numpy() for name in ("age", "age_width", "exposure"))
    is_used = _at_childbearing_ages(found) & (found.rows.get("open_side", 0) == 0) & (women > 0)
    if "births" in found.rows:  # `flag_impossible_values` says more.
        is_used &= (found.sums(found.rows["births"] > women) == 0)[found.owner]
    follows = _next_ages(found, np.asarray(is_used))
    is_odd, usual = stands_out(women / width, follows, WOMEN_FACTOR, width)
    if is_odd.any() and found.mentions(words.PART_OF_FERTILITY, words.MARITAL):
        is_odd &= ~_neighbours(women, follows)[2]
    return _doubt_cells(
        found,
        is_odd,
        lambda row: (
            f"It has {women[row]:,.0f} women at age {age[row]:g}, where the ages beside it suggest "
            f"{usual[row] * width[row]:,.0f}: {CURE}."
        ),
    )


def _women_behind(found: Populations, rates: Values) -> Values:
    if "exposure" in found.rows:
        return found.rows["exposure"].to_numpy()
    if found.stated_women:
        return np.full(len(rates), found.stated_women)
    women = ASSUMED_WOMEN * found.rows["age_width"].to_numpy()
    if "standard_error" not in found.rows:
        return women
    implied = pd.Series(rates / np.square(found.rows["standard_error"].to_numpy()).clip(1e-12))
    return np.fmin(women, implied.where(implied > 0).groupby(found.owner).transform("median"))


def _is_usual_gap(rates: Values, usual: Values, group: np.ndarray, is_odd: Flags) -> Flags:
    """Bare rates can be of fewer women than are assumed. Many cells of a group then jump as far.

    A slip disturbs three cells, so the three largest gaps do not count. Nor does the group -1.
    """
    gaps = np.abs(np.sqrt(np.abs(rates)) - np.sqrt(np.abs(usual)))
    chosen = np.isin(group, group[is_odd]) & (group >= 0) & np.isfinite(gaps)
    rank = pd.Series(gaps[chosen]).groupby(group[chosen]).rank(method="first", ascending=False)
    rest = pd.Series(gaps[chosen]).where(rank > 3).groupby(group[chosen]).mean()
    return gaps < ROUGHNESS_FACTOR * rest.reindex(group).to_numpy()


def _odd_for_its_age(found: Populations, rates: Values, women: Values) -> tuple[Flags, Values]:
    """Log rates are concave in age, so a dip is measured from the neighbours' geometric mean."""
    follows = _next_ages(found, _at_childbearing_ages(found) & np.isfinite(rates))
    before, after, is_end = _neighbours(rates, follows)
    age, between = found.rows["age"].to_numpy(), np.sqrt(np.abs(before * after))
    is_main = (age >= MAIN_AGES[0] - 0.5) & (age < MAIN_AGES[1] - 0.5) & ~is_end
    is_odd = is_far_above(rates, np.maximum(before, after), RATE_FACTOR, women) & ~is_end
    is_odd |= is_far_above(between, rates, RATE_FACTOR, women) & is_main
    is_cliff = is_far_above(before / RATE_FACTOR, rates, CLIFF_FACTOR, women) & is_main & ~is_odd
    if is_cliff.any() and not found.mentions(words.PART_OF_FERTILITY):
        is_odd, between = is_odd | is_cliff, np.where(is_cliff, before, between)
    if is_odd.any() and "exposure" not in found.rows:
        is_single = (is_main | is_odd) & (found.rows["age_width"].to_numpy() == 1)
        is_odd &= ~_is_usual_gap(rates, between, np.where(is_single, found.owner, -1), is_odd)
    # A cell that is too high makes a dip of its neighbours, so the furthest one is named.
    distance = np.where(is_odd, np.abs(np.log((np.abs(rates) + 1e-6) / (between + 1e-6))), 0)
    furthest = np.zeros(len(found.keys))
    np.maximum.at(furthest, found.owner[is_odd], distance[is_odd])
    return is_odd & (distance == furthest[found.owner]), between


def _odd_for_its_year(found: Populations, rates: Values, women: Values) -> tuple[Flags, Values]:
    """A change that the year's other ages share is one of the level, and no slip in a cell."""
    years, _, series, _ = series_of(found.dated_keys, found.year_key)
    age, width = found.rows["age"].to_numpy(), found.rows["age_width"].to_numpy()
    line = (series[found.owner] * 1000 + (2 * age).astype(int)) * 200 + width.astype(int)
    order, follows = in_lines(line, years[found.owner])
    others = found.tfr[found.owner] - rates * width
    is_odd, usual = np.zeros(len(rates), bool), np.zeros(len(rates))
    is_odd[order], usual[order] = stands_out(rates[order], follows, RATE_FACTOR, women[order])
    before, after, _ = _neighbours(others[order], follows)
    is_level = np.abs(np.log((2 * np.abs(others[order]) + 1e-9) / np.abs(before + after + 1e-9)))
    is_odd[order] &= is_level < np.log(1.5)
    if is_odd.any() and "exposure" not in found.rows:
        is_odd &= ~_is_usual_gap(rates, usual, series[found.owner], is_odd)
    return is_odd & (np.abs(rates - usual) * width > LEAST_SHARE * others), usual


def check_rates(found: Populations) -> Populations:
    if found.rows.empty:
        return found
    rates, age = found.rates, found.rows["age"].to_numpy()
    rates = np.where(found.rows.get("below", 0) > 0, np.nan, rates)
    women = np.asarray(_women_behind(found, rates))
    checks = {"ages": _odd_for_its_age}
    checks |= {"years": _odd_for_its_year} if found.year_key in found.keys else {}
    # `flag_impossible_values` says more of those with a rate above 1.
    is_told = np.isin(found.owner, [*found.doubts, *found.owner[rates > 1]])
    for axis, check in checks.items():
        is_odd, usual = check(found, rates, women)

        def doubt(row: int, axis: str = axis, usual: Values = usual) -> str:
            return (
                f"The rate at age {age[row]:g} is {rates[row]:.3g}, where the {axis} beside it "
                f"suggest {usual[row]:.3g}: {CURE}."
            )

        found = _doubt_cells(found, is_odd & ~is_told, doubt)
        is_told |= np.isin(found.owner, found.owner[is_odd])
    return found


def check_levels(found: Populations) -> Populations:
    """The TFRs of a place's years. A year that lacks some of its ages has a doubt of its own."""
    if found.year_key not in found.keys or found.rows.empty:
        return found
    years, _, series, _ = series_of(found.dated_keys, found.year_key)
    ages, tfr = found.sums(found.rows["age_width"]), found.tfr
    women = found.sums(_women_behind(found, found.rates)) / ages.clip(1)
    earlier, follows = _earlier(series, years)
    low, high = np.minimum(tfr, tfr[earlier]), np.maximum(tfr, tfr[earlier])
    size = np.minimum(women, women[earlier]) / LEVEL_DISPERSION
    is_jump = follows & (ages == ages[earlier]) & is_far_above(high, low, RATE_FACTOR, size)
    is_jump[list(found.doubts)] = False
    # A year that cannot be fitted says nothing about the next.
    is_invalid = np.isin(np.arange(len(tfr)), [*found.problems, *found.owner[found.rates > 1]])
    is_jump &= ~(is_invalid | is_invalid[earlier])
    if not is_jump.any() or found.mentions(words.PART_OF_FERTILITY):
        return found
    return found.doubted(is_jump, lambda index: _jump(tfr, years, earlier[index], index))


def _earlier(line: Int[np.ndarray, " cells"], years: Values) -> tuple[np.ndarray, Flags]:
    """The cell before each in its line, and whether that is of a near year."""
    order, follows = in_lines(line, years)
    earlier, is_near = np.zeros(len(line), int), np.zeros(len(line), bool)
    earlier[order], is_near[order] = np.roll(order, 1), follows
    return earlier, is_near


def _jump(tfr: Values, years: Values, first: int, second: int) -> str:
    return (
        f"The TFR goes from {tfr[first]:.3g} in {years[first] // 1:.0f} to {tfr[second]:.3g} in "
        f"{years[second] // 1:.0f}: check both years' figures, and their units."
    )


def jumps_in_tfr(found: Populations, years: Values, factor: float) -> dict[int, str]:
    """Sums of schedules have had the checks of schedules, which allow for chance."""
    if found.is_summed or found.mentions(words.PART_OF_FERTILITY):
        return {}
    tfr = found.rows["tfr"].to_numpy()
    earlier, follows = _earlier(found.owner, years)
    low, high = np.minimum(tfr, tfr[earlier]), np.maximum(tfr, tfr[earlier])
    return found.first_of(
        follows & (low > 0) & (high > factor * low) & ~np.isin(found.owner, list(found.doubts)),
        lambda row: _jump(tfr, years, earlier[row], row),
    )


def check_series(found: Populations) -> Populations:
    years = found.rows["year"].to_numpy()
    factor = FIGURE_FACTOR if (years % 1).any() else TFR_FACTOR
    return found.with_doubts(jumps_in_tfr(found, years, factor))


def check_figures(found: Populations) -> Populations:
    return found.with_doubts(jumps_in_tfr(found, found.rows["year"].to_numpy(), FIGURE_FACTOR))


def doubt_odd_counts(
    found: Populations, table: Table, lines: Int[np.ndarray, " rows"], columns: Mapping[str, str]
) -> Populations:
    """For records that are fertility by age, as the usual names of their columns show.

    `lines` are the rows' places in the table, and `columns` has its name for each of theirs.
    """
    roles = {role: name for name, header in columns.items() for role in headers.usual_roles(header)}
    if not {"births", "exposure"} <= set(roles):
        return found
    births, women = (found.rows[roles[role]].to_numpy(float) for role in ("births", "exposure"))
    header = columns[roles["births"]]
    is_odd = is_far_above(births, women, 1.0) | are_stray_fractions(births)
    if "age" in roles:
        age = found.rows[roles["age"]].to_numpy(float)
        follows = np.append(False, (np.diff(found.owner) == 0) & (np.diff(age) > 0))
        is_main = age < MAIN_AGES[1]
        rates = births / np.where(women > 0, women, np.nan)
        is_inner = follows & np.append(follows[1:], False)
        is_odd |= stands_out(rates, follows, RATE_FACTOR, women)[0] & is_inner & is_main
    return _doubt_cells(
        found,
        is_odd,
        lambda row: (
            f"{table.cell(lines[row], header)} does not suit its {women[row]:,.0f} women, or the "
            "ages beside it: check both cells, and their units."
        ),
    )
