"""The unit of rates, told by the total fertility rate that the numbers imply."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.errors import InputError
from fertjax.reading import words
from fertjax.reading.content import is_whole
from fertjax.reading.findings import Finding, Kind
from fertjax.reading.labels import birth_order_keys
from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.reading.populations import Populations
from fertjax.wording import option_name, option_value

HIGHEST_TFR = 15.0
LOWEST_TFR = 0.4
"""Below this, rates per 1,000 cannot be told from rates per 100."""
STATED_UNITS = {
    1000.0: r"1\D?000(?![,. ]?\d)|thousand|mille",
    10_000.0: r"10\D?000(?![,. ]?\d)",
    100_000.0: r"100\D?000(?![,. ]?\d)",
    100.0: r"100(?![,. ]?\d)",
}


def stated_unit(context: str) -> float | None:
    found = (
        unit
        for unit, digits in STATED_UNITS.items()
        if re.search(rf"(?i)(?:per|je|pour|por|/)[ _]?(?:{digits})", context)
    )
    return next(found, 1000.0 if "‰" in context else None)


def _telling(found: Populations) -> Bool[np.ndarray, " populations"]:
    """Populations that have births, and about as many ages as the fullest."""
    ages = found.sums()
    telling = (found.sums(found.rows["rate"] > 0) > 0) & (ages > ages.max() / 4)
    telling[list(found.problems)] = False
    return telling


def refuse_what_are_no_rates(found: Populations) -> Populations:
    """Before any unit is tried, since none would mend these."""
    rates = found.rates
    sums, ages = found.sums(rates), found.sums()
    telling = _telling(found) & (ages >= 4)
    if not telling.any():
        return found
    mean = sums / ages.clip(1)
    is_level = found.sums(np.abs(rates - mean[found.owner])) < 1e-9 * sums
    if is_level[telling].mean() > 0.5 and mean[telling].mean() > LOWEST_TFR:
        raise InputError(
            f"{found.source}: the rate is the same at every age, so it is a total such as the "
            f"TFR, repeated. Name the column of rates by age with {option_name('columns')}, if "
            "there is one."
        )
    is_said = words.mentions(found.context, words.SHARES)
    for whole, name in ((100, "percentages"), (1, "shares")):
        adds_up = (np.abs(sums / whole - 1) < (0.006 if whole > 1 or is_said else 0.001))[telling]
        if adds_up.mean() > 0.8 and (is_said or whole > 1 or len(adds_up) > 2):
            divisors = f"{whole} and by " * (whole > 1) + "the years in its age group"
            message = (
                f"The values sum to {whole} over the ages, so they are {name} of the TFR, not "
                f"rates. Multiply each by its TFR, and divide by {divisors}."
            )
            if whole > 1 or is_said:
                raise InputError(f"{found.source}: {message}")
            found = found.doubted(telling, message)
    return found


def _no_unit(found: Populations, total: float) -> InputError:
    cure = (
        "If these are counts, give the exposure's file, or name both columns with "
        f"{option_name('columns')}."
    )
    if total < 1000 * LOWEST_TFR:
        cure = (
            f"Give the unit: {option_value(per=100)} makes that {total / 100:.2f}; "
            f"{option_value(per=1000)} makes it {total / 1000:.2f}, which suits only some ages or "
            f"one birth order. {cure}"
        )
    message = (
        f"{found.source}: the rates add up to {total:,.1f}, which is a plausible TFR neither per "
        f"woman nor per 1,000. {cure}"
    )
    return InputError(Finding.of(Kind.IMPLAUSIBLE, message))


def _doubt_a_tenfold_unit(found: Populations, tfr: float) -> Populations:
    """Very low fertility comes late and very high fertility early, unless the unit is off."""
    births = found.rows["rate"] * found.rows["age_width"]
    young = births[found.rows["age"] < 25].sum() / births.sum()
    is_order = words.mentions(found.context, words.PART_OF_FERTILITY)
    other = 100 if tfr < 0.9 and young > 0.18 else 10_000 if tfr > 7 and young < 0.18 else None
    return found.doubted(
        bool(other) and not is_order,
        f"Read per 1,000 women, the table's TFR is about {tfr:.2f}, which suits its ages badly. "
        f"Say which unit is meant, with {option_value(per=1000)} or {option_value(per=other)}.",
    )


def _guess(
    found: Populations, total: float, above_one: float, title: str
) -> tuple[Populations, float]:
    """The schedules with any doubt about the guess; and the unit."""
    # One rate above 1 is a slip in a table per woman; several are another unit.
    if above_one <= 1 and total < 1000 * LOWEST_TFR:
        return found, 1.0
    if (stated := stated_unit(found.context)) and total / stated <= HIGHEST_TFR:
        return found, stated
    is_counted = words.mentions(title, words.BIRTHS, words.COUNT)
    if is_counted and is_whole(found.rates) and not words.mentions(found.context, words.AGE_RATE):
        raise InputError(
            f"{found.source} seems to hold counts, and no exposure. Give the women's file as "
            f"{option_name('exposure')}, or name both columns with {option_name('columns')}. If "
            f"these are rates, give {option_value(per=1000)}."
        )
    if LOWEST_TFR <= total / 1000 <= HIGHEST_TFR:
        return _doubt_a_tenfold_unit(found, total / 1000), 1000.0
    if not HIGHEST_TFR < total / 1000 < 45:
        raise _no_unit(found, total)
    found = found.doubted(
        True,
        "The rates were read as per 10,000 women, since no other unit gives a plausible TFR. "
        f"Confirm that with {option_value(per=10000)}; if they are counts of births, give "
        f"{option_name('exposure')}.",
    )
    return found, 10_000.0


def _of_commonest_order(found: Populations, values: np.ndarray) -> np.ndarray:
    """Fifth births are so rare that their rates per 1,000 would pass for rates per woman."""
    if not (orders := birth_order_keys(found.keys)):
        return values
    others = combine(len(values), (codes_of(found.keys[n]) for n in found.keys if n not in orders))
    return pd.Series(values).groupby(others).transform("max").to_numpy()


def to_per_woman(found: Populations, per: float | None, title: str) -> Populations:
    """Divide the column `rate` by its unit. `title` is what the table says of those values."""
    rates, telling = found.rates, _telling(found)
    totals = found.sums(np.maximum(rates, 0) * found.rows["age_width"])
    if per is None and telling.any():
        total, above_one = (
            float(np.quantile(_of_commonest_order(found, x)[telling], 0.5, method="lower"))
            for x in (totals, found.sums(rates > 1))
        )
        found, per = _guess(found, total, above_one, title)
    per = per or 1.0
    found = replace(found, per=per).with_columns(rate=rates / per)
    return found.with_notes("rates per woman" if per == 1 else f"rates per {per:,g} women")
