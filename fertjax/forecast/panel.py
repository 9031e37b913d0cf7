"""Tidy series to rows of an array, one slot for each time step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from fertjax.forecast.evidence import aggregates
from fertjax.reading.populations import Populations

HIGHEST_TFR = 20.0


class Panel(NamedTuple):
    population: Int[np.ndarray, " series"]
    label: Shaped[np.ndarray, " series"]
    problem: Shaped[np.ndarray, " series"]
    tfr: Float[np.ndarray, "series time"]
    """From each series' first year; NaN in gaps and after its last."""
    length: Int[np.ndarray, " series"]
    last_year: Int[np.ndarray, " series"]
    step: Int[np.ndarray, " series"]
    """Years from one slot to the next."""
    is_aggregate: Bool[np.ndarray, " series"]

    @property
    def observed(self) -> Int[np.ndarray, " series"]:
        return (~np.isnan(self.tfr)).sum(axis=1)


def to_panel(found: Populations, until: int | None = None) -> Panel:
    """Every series, as it was known in the year `until`: later rows have no effect at all."""
    rows = found.rows if until is None else found.rows[found.rows["year"] <= until]
    known = found.with_rows(rows)
    owner, year, tfr = known.owner, rows["year"].to_numpy(), rows["tfr"].to_numpy()
    known = known.flagged(
        tfr <= 0,
        lambda r: (
            f"The TFR of {year[r]} is {tfr[r]:g}, not positive: correct it or leave it blank."
        ),
    )
    known = known.flagged(
        tfr > HIGHEST_TFR,
        lambda r: f"The TFR of {year[r]} is {tfr[r]:g}: give it in births per woman.",
    )
    count = len(found.keys)
    first, last, step = np.full(count, 9999), np.zeros(count, int), np.zeros(count, int)
    np.minimum.at(first, owner, year)
    np.maximum.at(last, owner, year)
    np.gcd.at(step, owner, year - first[owner])
    step = np.maximum(step, 1)
    length = np.maximum((last - first) // step + 1, 0)
    values = np.full((count, max(1, length.max())), np.nan)
    values[owner, (year - first[owner]) // step[owner]] = np.where(tfr > 0, tfr, np.nan)
    problems = known.problem_texts
    problems[(length == 0) & (problems == "")] = "No values."
    named = (np.arange(count), found.labels, problems)
    return Panel(*named, values, length, last, step, aggregates(found.keys))
