"""Values that an office hides because they are small. Leaving them out would raise the TFR."""

import re

import numpy as np

from fertjax.reading import words
from fertjax.reading.layouts.agencies import WONDER_LIMIT, is_wonder
from fertjax.reading.options import HIGHEST_HIDDEN_LIMIT
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.reading.text_type import TEXT
from fertjax.wording import option_name, python_or_command

MAIN_AGES = (15, 45)
STEEPEST_FALL = (30, 5)
"""From one rate to the next at the main ages: of groups, and of single years."""
MOST_MISSED = 0.01
"""Of the TFR, that rows which a file leaves out may hide without a doubt."""


def mark_hidden(found: Populations, table: Table, measures: dict[str, list[str]]) -> Populations:
    """Add the column `below`, where some value is hidden: its limit, inf if that is unknown, or 0.

    The hidden value itself becomes 0, so that its row is kept.
    """
    measure = "births" if "births" in measures else "rate"
    if measure not in measures or not (is_blank := found.rows[measure].isna().to_numpy()).any():
        return found
    row, column = (found.rows[name].to_numpy()[is_blank] for name in ("row", "column"))
    cells = table.frame[measures[measure]].astype(TEXT).to_numpy(object, na_value="")[row, column]
    of_counts = words.SUPPRESSED_COUNT if measure == "births" else ()
    marks = words.any_of(words.SUPPRESSED, words.WITHHELD, of_counts)
    stated = table.options.suppressed_below or (WONDER_LIMIT if is_wonder(table) else np.inf)
    limits = {}
    for cell in set(cells):
        if re.fullmatch(marks, cell.strip(), re.IGNORECASE):
            limit = re.search(r"(< ?)?([1-9]\d?)$", cell.strip())
            # Only `<10` leaves its own number out: `<=9` and `1-9` include theirs.
            limits[cell] = float(limit[2]) + (not limit[1]) if limit else stated
    # Where nothing is marked, the option speaks of the blank cells.
    unmarked = 0.0 if limits else table.options.suppressed_below or 0.0
    below = np.zeros(len(is_blank))
    below[is_blank] = [limits.get(cell, unmarked) for cell in cells]
    if "exposure" in found.rows:
        has_women = found.rows["exposure"].notna()
        found = found.with_columns(
            exposure=found.rows["exposure"].mask((below > 0) & ~has_women, 0.0)
        )
    if below.any():
        found = found.with_columns(below=below, **{measure: found.rows[measure].mask(below > 0, 0)})
    return found


def _doubt_rows_left_out(found: Populations) -> Populations:
    """By default, CDC WONDER leaves out the rows of hidden counts, women and all."""
    rows = found.rows
    inside = (rows["age"] + rows["age_width"]).clip(*MAIN_AGES) - rows["age"].clip(*MAIN_AGES)
    seen, groups, births = (found.sums(x * (inside > 0)) for x in (inside, 1, rows["births"]))
    hidden_rows = (MAIN_AGES[1] - MAIN_AGES[0] - seen) * groups / seen.clip(1)
    return found.doubted(
        hidden_rows * WONDER_LIMIT > MOST_MISSED * births,
        "The file leaves out the rows of suppressed counts, so the TFR is off: export it again "
        "with Show Suppressed Values and Show Zero Values.",
    )


def _doubt_large_hidden_counts(found: Populations, is_hidden: np.ndarray) -> Populations:
    """A blank may be a missing figure. It is then far too small beside the next age's rate."""
    age, width, women, below = (
        found.rows[name].to_numpy() for name in ("age", "age_width", "exposure", "below")
    )
    rates, follows = np.nan_to_num(found.rates), np.append(False, np.diff(found.owner) == 0)
    beside = np.maximum(np.roll(rates, 1) * follows, np.roll(rates * follows, -1))
    fewest = women * beside / np.where(width > 1, *STEEPEST_FALL)
    is_main = (age >= MAIN_AGES[0] + 2 * (width == 1)) & (age + width <= MAIN_AGES[1])
    doubts = found.first_of(
        is_hidden & is_main & (fewest > 2 * below),
        lambda row: too_small(age[row], below[row], women[row]),
    )
    return found.with_doubts(doubts)


def too_small(age: float, below: float, women: float) -> str:
    return (
        f"The hidden count at age {age:g} was taken as under {below:g}, which is too small for "
        f"{women:,.0f} women beside the other ages. If that cell is missing and not suppressed, "
        "leave its row out."
    )


def settle_hidden(found: Populations, table: Table) -> Populations:
    """Keep the hidden counts that the job can use. Leave the others out, with a doubt.

    Those that stay are at least `least` and under `below`.
    """
    if "births" in found.rows and "Show Suppressed: False" in table.caption:
        found = _doubt_rows_left_out(found)
    if "below" not in found.rows:
        return found
    rows, is_hidden = found.rows, found.rows["below"].to_numpy() > 0
    has_women = rows["exposure"].to_numpy() > 0 if "exposure" in rows else np.zeros(len(rows), bool)
    is_usable = is_hidden & has_women & (rows["below"] <= HIGHEST_HIDDEN_LIMIT).to_numpy()
    is_usable &= table.options.uses_hidden_counts
    matters = has_women | rows["age"].between(*MAIN_AGES, inclusive="left").to_numpy()
    job = python_or_command("estimate ", "fertjax estimate ") * (
        not table.options.uses_hidden_counts
    )
    lost = found.first_of(
        is_hidden & ~is_usable & matters,
        lambda row: (
            f"Suppressed values, the first at age {rows['age'].iloc[row]:g}, were left out. They "
            f"are small ones, so the rates may be off: give {job}the births, the women and "
            f"{option_name('suppressed_below')}."
        ),
    )
    found = found.with_doubts(lost)
    if is_usable.any():
        # An office that prints zeros does not hide them.
        least = int(((rows["births"] == 0) & ~is_hidden & has_women).any())
        found = _doubt_large_hidden_counts(found, is_usable).with_columns(least=float(least))
        most = rows["below"][is_usable].max() - 1
        found = found.with_notes(
            f"{is_usable.sum():,} suppressed counts taken as {least} to {most:g}"
        )
    else:
        found = found.with_rows(rows.drop(columns="below"))
    return found.without(is_hidden & ~is_usable, "suppressed values")
