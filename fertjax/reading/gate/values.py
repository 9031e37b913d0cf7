"""Every value is plausible: could this be a population's fertility?

What cannot be, in the table as a whole, is an error. What is unlikely, or wrong in a few
populations only, is a doubt about those.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.layouts.agencies import part_of_the_ages
from fertjax.reading.layouts.units import HIGHEST_TFR, LOWEST_TFR
from fertjax.reading.populations import Holds, Populations
from fertjax.wording import option_name, option_value

HIGHEST_SEEN = 10.5
"""The Hutterites' TFR was under 10. Their marital rates add up to more."""
LOWEST_SEEN = 0.7
"""Just under the TFR of South Korea in 2023."""
HIGHEST_MARITAL = 20.0
NEXT_TO_NOTHING = 0.1
MAIN_AGES, FEWEST_AGES = (20.5, 39.5), 12
END_OF_CHILDBEARING, OLD_FATHERS_SHARE = 55, 0.01
MANY_BIRTHS = 100
"""Fewer can give almost any TFR by chance."""

Values = Float[np.ndarray, " populations"]
Flags = Bool[np.ndarray, " populations"]


def _extreme(found: Populations, values: np.ndarray, pick: np.ufunc) -> Values:
    """Rows are sorted by population."""
    starts = np.flatnonzero(np.diff(found.owner, prepend=-1))
    result = np.full(len(found.keys), np.nan)
    result[found.owner[starts]] = pick.reduceat(values, starts)
    return result


def _refuse_single_rows(found: Populations, slot: str) -> Populations:
    rows = found.sums()
    if len(found.keys) > 3 and rows.max() == 1 and found.rows[slot].nunique() > 3:
        message = (
            f"The keys ({headers.listed(found.keys.columns)}) leave one {slot} in each "
            f"population. If one of them only restates the {slot}, name the others with "
            f"{option_name('by')}."
        )
        if "rate" in found.rows:
            raise InputError(f"{found.source}: {message}")
        return found.doubted(rows > 0, message)
    return found


def _unit_hint(found: Populations, tfr: float) -> str:
    if found.per is None:
        return "Check that births and exposure are in the same unit."
    units = (u for u in (100, 1000, 10_000, 100_000, 1) if 0.8 < tfr * found.per / u < 8)
    if unit := next(units, None):
        return f"The rates look per {unit:,}: if so, give {option_value(per=unit)}."
    return "Check the values and their unit."


def _check_level(
    found: Populations, tfr: Values, is_whole: Flags, first_share: Values, is_male: Flags
) -> Populations:
    usable = np.isfinite(tfr) & (tfr > 0)
    usable[list(found.problems)] = False
    if not usable.any():
        return found
    # Married women have most of their births at once; all women, at ages 20 to 34. Men's TFR, like
    # theirs, can exceed that of any population of women.
    is_marital = (first_share > 0.5) | found.mentions(words.MARITAL) | is_male
    typical, limit = np.median(tfr[usable]), np.where(is_marital, HIGHEST_MARITAL, HIGHEST_TFR)
    births = found.sums(found.rows["births"]) if "births" in found.rows else np.inf
    if found.per and (tfr > limit)[usable].mean() > 0.5:
        raise InputError(
            f"{found.source}: the TFR would be about {typical:,.0f}, which no population has. "
            f"{_unit_hint(found, typical)}"
        )
    too_high = (tfr > np.where(is_marital, HIGHEST_TFR, HIGHEST_SEEN)) & (births >= MANY_BIRTHS)
    lowest = LOWEST_TFR if (found.per or 1) > 1 and typical < LOWEST_TFR else NEXT_TO_NOTHING
    if found.per:  # Some rows can have another unit than the rest.
        lowest = max(lowest, min(LOWEST_SEEN, typical / 4))
    # Few births say much, where the women would have had many.
    too_low = usable & is_whole & (tfr < lowest) & (births * LOWEST_SEEN >= MANY_BIRTHS * tfr)
    too_low &= not found.mentions(words.PART_OF_FERTILITY)
    too_low[list(found.doubts)] = False
    is_sum = too_high & (found.sums(found.rows_of_sums) > 0) if too_high.any() else too_high
    found = found.doubted(
        is_sum, lambda i: f"The TFR is {tfr[i]:.3g}: are these rates a row of sums?"
    )
    return found.doubted(
        (too_high & ~is_sum) | too_low,
        lambda i: Finding.of(
            Kind.IMPLAUSIBLE,
            f"The TFR is {tfr[i]:.3g}, which no population has. {_unit_hint(found, tfr[i])}",
        ),
    )


def _check_repeated_totals(found: Populations, tfr: Values) -> Populations:
    ages = found.sums()

    def is_level(values: np.ndarray) -> Flags:
        least = _extreme(found, values, np.minimum)
        return (ages >= 4) & (least > 0) & (least == _extreme(found, values, np.maximum))

    name = "births" if "births" in found.rows else "rate"
    values = found.rows[name].to_numpy()
    is_repeated = is_level(values) & ((found.sums(values) >= MANY_BIRTHS) | (name == "rate"))
    found = found.doubted(
        is_repeated,
        f"The value of {name} is the same at every age: is it a total, repeated?",
    )
    if name == "rate" or found.mentions(words.PART_OF_FERTILITY):
        return found
    exposure = found.rows["exposure"].to_numpy()
    women = _extreme(found, exposure, np.maximum)
    # A simulation has equal exposures too, but round ones, and a plausible TFR.
    is_odd = (tfr < 0.55) | ((women > 5000) & (women % 50 != 0) & (tfr < 0.95))
    shared_out = tfr * ages
    is_equal = is_level(exposure) & (found.sums(values) >= MANY_BIRTHS)
    is_total = is_equal & is_odd & (shared_out > 0.7) & (shared_out < HIGHEST_SEEN)
    return found.doubted(
        is_total & (is_total.sum() > is_equal.sum() / 10),  # It is a habit of the whole table.
        lambda i: (
            f"The exposure is the same at every age, and the TFR only {tfr[i]:.2f}: it looks like "
            "the women of all ages, repeated. Give the women at each age."
        ),
    )


def flag_impossible_values(found: Populations) -> Populations:
    """These make a population invalid, so a fit looks for them among the ages that it uses."""
    age = found.rows["age"].to_numpy()
    if "births" not in found.rows:
        rate = found.rows["rate"].to_numpy()
        return found.flagged(
            rate < 0, lambda row: f"Negative rate {rate[row]:g} at age {age[row]:g}: correct it."
        )
    births, exposure = found.rows["births"].to_numpy(), found.rows["exposure"].to_numpy()

    def at(row: int) -> str:
        return f"at age {age[row]:g} (births {births[row]:g}, exposure {exposure[row]:g})"

    found = found.flagged(
        (births < 0) | (exposure < 0), lambda row: f"Negative count {at(row)}: correct it."
    )
    found = found.flagged(
        (exposure == 0) & (births > 0),
        lambda row: f"Births with zero exposure {at(row)}: correct it or leave the age out.",
    )
    return found.flagged(
        births > exposure,
        lambda row: (
            f"Births exceed exposure {at(row)}: are the columns swapped, or the "
            "women counted in thousands?"
        ),
    )


def check_schedules(found: Populations) -> Populations:
    if found.rows.empty:
        return found
    found = _refuse_single_rows(found, "age")
    rows = found.rows
    age, width = rows["age"].to_numpy(), rows["age_width"].to_numpy()
    rates = np.nan_to_num(found.rates)
    first, end = _extreme(found, age, np.minimum), _extreme(found, age + width, np.maximum)
    tfr, is_whole = found.sums(rates * width), (first <= MAIN_AGES[0]) & (end >= MAIN_AGES[1])
    peak, seen = _extreme(found, rates, np.maximum), found.sums(width)
    is_whole &= seen >= FEWEST_AGES
    if "births" in rows:
        tfr[peak > 1] = np.nan  # `flag_impossible_values` says more.
    young = found.sums(rates * (age == first[found.owner]))
    found = _check_repeated_totals(found, tfr)
    is_male = found.sums(rates * width * (age >= END_OF_CHILDBEARING)) > OLD_FATHERS_SHARE * tfr
    found = _check_level(found, tfr, is_whole, young / np.where(peak > 0, peak, 1), is_male)
    found = found.doubted(
        (peak > 1) & ("rate" in rows) & (tfr <= HIGHEST_SEEN),
        lambda i: f"A rate is {peak[i]:.3g} births per woman and year: check it.",
    )
    gaps = np.where(seen < end - first, ", with gaps,", "")
    return found.doubted(
        ~is_whole & np.isfinite(first) & ~found.has_doubt(Kind.PART_OF_THE_AGES),
        lambda i: part_of_the_ages(
            found, f"Ages {first[i]:g} to {end[i] - 1:g}{gaps[i]} are too few to make a TFR"
        ),
    )


def are_stray_fractions(values: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """Small fractions in a column of far larger whole numbers, as a part in thousands leaves."""
    is_fraction, is_whole = values % 1 > 0, (values % 1 == 0) & (values > 0)
    if not 0 < is_fraction.sum() < is_whole.sum() / 2:
        return np.zeros(len(values), bool)
    return is_fraction & (values < np.median(values[is_whole]) / 100)


def unit_of_tfr(typical: float) -> int | None:
    """For a TFR that is not per woman."""
    return next((per for per in (1000, 100) if LOWEST_SEEN < typical / per < 9), None)


def refuse_what_is_no_tfr(found: Populations) -> None:
    if (typical := float(found.rows["tfr"].median())) > HIGHEST_TFR:
        cure = (
            "If this is another indicator, name the TFR's column with "
            f"{option_value(columns={'tfr': ...})}."
        )
        if per := unit_of_tfr(typical):
            cure = f"If they are per {per:,} women, give {option_value(per=per)}. {cure}"
        raise InputError(
            f"{found.source}: the values are about {typical:,.0f}, which no TFR is. {cure}"
        )


def check_series(found: Populations) -> Populations:
    if found.rows.empty:
        return found
    return _check_tfrs(_refuse_single_rows(found, "year"), HIGHEST_SEEN)


def check_figures(found: Populations) -> Populations:
    """A trend expects some figures to be far off, but not in another unit."""
    return _check_tfrs(found, HIGHEST_TFR)


def _check_tfrs(found: Populations, highest: float) -> Populations:
    refuse_what_is_no_tfr(found)
    tfr, year = found.rows["tfr"].to_numpy(), found.rows["year"].to_numpy()
    lowest = 0.0 if found.mentions(words.PART_OF_FERTILITY) else 0.2
    return found.with_doubts(
        found.first_of(
            (tfr > (HIGHEST_TFR if found.mentions(words.MARITAL) else highest))
            | ((tfr > 0) & (tfr < lowest)),
            lambda row: (
                f"The TFR of {year[row]:g} is {tfr[row]:.3g}, which no population has: check it."
            ),
        )
    )


def doubts_about_results(found: Populations, tables: Mapping[str, pd.DataFrame]) -> dict[int, str]:
    """The last line of defence, for what the checks of the input let through."""
    lowest = 0 if found.mentions(words.PART_OF_FERTILITY) else NEXT_TO_NOTHING
    doubts = {}
    for name in ("summary", "tfr", "forecast") if found.holds is not Holds.RECORDS else ():
        if (table := tables.get(name)) is None or "median" not in table:
            continue
        table = table[table["parameter"] == "tfr"] if "parameter" in table else table
        table = table[table["order"] == "all"] if "order" in table else table
        odd = table[(table["median"] < lowest) | (table["median"] > HIGHEST_MARITAL)]
        for index, tfr in odd.groupby("population")["median"].first().items():
            doubts[index] = (
                f"The result has a TFR of {tfr:.3g}, which no population has: check the data and "
                "their units."
            )
    return {index: doubt for index, doubt in doubts.items() if index not in found.doubts}
