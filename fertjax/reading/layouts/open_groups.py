"""How many years of age an open group stands for, which multiplies its rate in the TFR."""

import re

import numpy as np

from fertjax.reading.layouts.intervals import END_AGE, USUAL_WIDTH
from fertjax.reading.populations import Populations

ALIKE_COHORTS = 1.6
"""The women of neighbouring ages seldom differ in number by more than this factor."""
ENDS = np.array([45, 50, 55])
"""Where tables end the ages of childbearing."""
MOST_ERROR = 0.025
"""Of the TFR. A width that leaves it less certain than this is a doubt."""


def _by_their_women(
    found: Populations, row: np.ndarray, side: np.ndarray
) -> tuple[Populations, np.ndarray]:
    """These open groups with the width of their women; and the relative error left in each."""
    rows = found.rows
    age, width, women = (
        rows[name].to_numpy(copy=True) for name in ("age", "age_width", "exposure")
    )
    per_year = (women / width)[row - side]
    with np.errstate(divide="ignore", invalid="ignore"):
        years = women[row] / per_year
    # Among a few women, chance alone makes the neighbours differ.
    alike = ALIKE_COHORTS * (1 + 3 / np.sqrt(per_year.clip(1)))
    is_wider = (years > alike * width[row]) & (per_year > 0)
    is_narrower = (years < width[row] / alike) & (years > 0) & (side < 0)
    age[row] += np.where(is_narrower, width[row] - np.rint(years).clip(1), 0)
    width[row] = np.where(is_narrower, np.rint(years).clip(1), width[row])
    gaps = np.abs(age[row, None] + years[:, None] - ENDS)
    nearest = ENDS[np.nan_to_num(gaps).argmin(axis=1)] - age[row]
    is_childbearing = is_wider & (side > 0) & (nearest > width[row]) & (years < 1.25 * nearest)
    # Otherwise it has girls or old women too, and the neighbours tell how many could give birth.
    is_beyond = is_wider & ~is_childbearing
    fertile = np.where(side > 0, np.maximum(END_AGE - age[row], width[row]), width[row])
    width[row] = np.select([is_childbearing, is_beyond], [nearest, fertile], width[row])
    women[row] = np.where(is_beyond, per_year * width[row], women[row])
    found = found.with_rows(rows.assign(age=age, age_width=width, exposure=women))
    if (is_childbearing | is_narrower).any():
        found = found.with_notes("the widths of open groups taken from their numbers of women")
    if is_beyond.any():
        found = found.with_notes("the women of open groups cut down to the ages of childbearing")
    return found, np.select([is_childbearing, is_beyond], [np.abs(years / width[row] - 1), 0.25])


def _by_convention(found: Populations, row: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The relative error in each. A rate for "35+" can be per woman of five ages or of fifteen."""
    age, width = (found.rows[name].to_numpy()[row] for name in ("age", "age_width"))
    stated = [
        int(first) for first in re.findall(r"(?i)women aged (\d\d) ?(?:-|–|to)", found.context)
    ]
    is_unsettled = (side > 0) & (age >= 30) & (age + np.maximum(width, USUAL_WIDTH) < END_AGE)
    # For "40+", most offices divide by the women of 40 to 44, so the gap counts for less.
    error = ((END_AGE - age) / width - 1) * np.where(age >= 40, 0.3, 1)
    return np.where(is_unsettled & ~np.isin(age, stated), error, 0)


def settle_open_groups(found: Populations) -> Populations:
    """Use the numbers of women, or else the convention; and doubt what neither settles."""
    sides, owner = found.rows["open_side"].to_numpy(), found.owner
    found = found.without_columns("open_side")
    row = np.flatnonzero(sides)
    neighbour = row - sides[row]
    has_neighbour = (neighbour >= 0) & (neighbour < len(owner))
    row = row[has_neighbour][owner[neighbour[has_neighbour]] == owner[row[has_neighbour]]]
    if not len(row):
        return found
    if "exposure" in found.rows:
        found, error = _by_their_women(found, row, sides[row])
    else:
        error = _by_convention(found, row, sides[row])
    rows = found.rows
    births = np.nan_to_num(found.rates) * rows["age_width"].to_numpy()
    is_doubtful = error * births[row] > MOST_ERROR * found.tfr[owner[row]]

    def doubt(index: int) -> str:
        age, width = rows["age"].iloc[index], rows["age_width"].iloc[index]
        example = f"{age:g}-49" if sides[index] > 0 else f"15-{age + width - 1:g}"
        return (
            f"The TFR depends on how wide the open age group is. It was taken as ages {age:g} to "
            f"{age + width - 1:g}: write the ages of its women in its place, as in {example}."
        )

    for side in (-1, 1):
        chosen = row[is_doubtful & (sides[row] == side)].tolist()
        found = found.with_doubts({int(owner[index]): doubt(index) for index in chosen})
    return found
