"""Tidy schedules to rows on the grid of ages 10 to 54, each with the noise that it is given."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from fertjax.compute.batching import take
from fertjax.errors import InputError, number_pair
from fertjax.inputs.api import Data
from fertjax.inputs.validation import checked_schedules, doubt_births_outside
from fertjax.latent.censoring import HiddenCounts
from fertjax.latent.counts import AgeGroups
from fertjax.rates.prior import AGE_COUNT, AGES, FIRST_AGE
from fertjax.rates.roughness import Roughness, roughness
from fertjax.reading import words
from fertjax.reading.options import Reading
from fertjax.reading.populations import Populations
from fertjax.wording import option_name

END_AGE = FIRST_AGE + AGE_COUNT
USUAL_AGES = (15, 49)
"""Estimated even where they were not observed, so that a TFR is a TFR."""
FEW_ROWS = 9
RULES = {
    "counts": "births are Poisson, given the exposure",
    "exact": "grouped rates without exposure are taken as exact",
    "roughness": "the noise of single ages without exposure is learnt from their roughness",
}


def _no_sample_size() -> str:
    return (
        "The table speaks of a survey, and has no sample size. So its rates were taken as exact, "
        f"and the intervals are too narrow: give {option_name('exposure')}, the sample's "
        "woman-years in each age group, or add standard errors."
    )


class ScheduleGrid(NamedTuple):
    """Populations on the grid of ages. Every age of a row repeats the row's values."""

    population: Int[np.ndarray, " populations"]
    label: Shaped[np.ndarray, " populations"]
    problem: Shaped[np.ndarray, " populations"]
    noise: Shaped[np.ndarray, " populations"]
    """A key of `RULES`."""
    reached: Bool[np.ndarray, " populations"]
    roughness: Roughness
    shown: Bool[np.ndarray, "populations ages"]
    """The ages to report."""
    start: Int[np.ndarray, "populations ages"]
    """Where the age's row starts on the grid; -1 without a row."""
    rate: Float[np.ndarray, "populations ages"]
    exposure: Float[np.ndarray, "populations ages"]
    """NaN where the rate is exact."""
    women: Float[np.ndarray, "populations ages"]
    """At each single age: a row's women, shared equally. NaN where their number is not known."""
    is_listed: Bool[np.ndarray, "populations ages"]
    """Whether the table has this age at all, even if only with blanks or for other populations."""
    hidden: HiddenCounts
    """The range of a suppressed count, whose `rate` is 0."""
    census: Any = None
    """A `census.completeness.Census`, where the births are to be corrected by parities."""

    @property
    def is_exact(self) -> Bool[np.ndarray, "populations ages"]:
        return (self.start >= 0) & np.isnan(self.exposure)

    @property
    def opens_row(self) -> Bool[np.ndarray, "populations ages"]:
        return self.start == np.arange(AGE_COUNT)

    @property
    def births(self) -> Float[np.ndarray, " populations"]:
        """A suppressed count is taken as one. NaN with exact rates."""
        by_row = self.rate * self.exposure + (self.hidden.below > 0)
        return by_row.sum(axis=1, where=self.opens_row)


class DataShape(NamedTuple):
    """What populations must have in common to share a compiled program and a prior."""

    grouped: bool
    counted: bool
    reached: bool
    censored: bool
    rows: int


def _onto_grid(found: Populations) -> Populations:
    """Cut the rows to the grid. A group that crosses its end keeps all its births."""
    age, width, rate = (found.rows[name].to_numpy() for name in ("age", "age_width", "rate"))
    is_half = age % 1 == 0.5
    mixed = np.bincount(found.owner, is_half) % np.bincount(found.owner).clip(1) != 0
    found = found.flagged(
        (age % 0.5 != 0) | (width % 1 != 0) | (mixed[found.owner] & is_half),
        lambda row: f"The group from age {age[row]:g} is not made of whole years like the others.",
    )
    start, end = (np.clip(np.ceil(edge), FIRST_AGE, END_AGE) for edge in (age, age + width))
    found = doubt_births_outside(found, FIRST_AGE, END_AGE)
    kept = (end - start).clip(1) / width
    found = found.with_columns(
        age=start - 0.5 * is_half,
        age_width=end - start,
        rate=rate / kept,
        exposure=found.rows["exposure"] * kept,
        women=found.rows["women"] / width,
    )
    return found.without(start == end, "rows outside ages 10 to 54")


def wanted_ages(ages: Sequence[float] | None) -> tuple[float, float]:
    first, last = USUAL_AGES if ages is None else number_pair("ages", ages, "(15, 49)")
    if last < FIRST_AGE or first >= END_AGE:
        raise InputError(
            f"{option_name('ages')} must reach into 10 to 54, and {first:g} to {last:g} does not."
        )
    return first, last


def doubt_exact_surveys(found: Populations, cases: ScheduleGrid) -> Populations:
    exact = np.flatnonzero((cases.noise == "exact") & (cases.problem == "")).tolist()
    if exact and found.mentions(words.SURVEY):
        return found.with_warning(dict.fromkeys(exact, _no_sample_size()))
    return found


def read(
    data: Data, reading: Reading, ages: Sequence[float] | None, exposure: Any
) -> tuple[Populations, ScheduleGrid, dict[str, Any]]:
    """The schedules; the same on the grid; and the options that shaped them."""
    first, last = wanted_ages(ages)
    found, recorded = checked_schedules(data, reading.changed(fills_ages=True), ages, exposure)
    found, cases = on_grid(found, first, last)
    return doubt_exact_surveys(found, cases), cases, recorded


def on_grid(found: Populations, first: float, last: float) -> tuple[Populations, ScheduleGrid]:
    """Checked schedules, cut to the grid; and the grid, on which these ages are wanted."""
    found = _onto_grid(found)
    cases = _cases(found, (first <= AGES) & (last >= AGES))
    rules = [text for name, text in RULES.items() if name in cases.noise[cases.problem == ""]]
    return found.with_notes(*rules), cases


def spanned(chosen: Bool[np.ndarray, "populations ages"]) -> Bool[np.ndarray, "populations ages"]:
    """From each population's first chosen age to its last."""
    return np.maximum.accumulate(chosen, 1) & np.maximum.accumulate(chosen[:, ::-1], 1)[:, ::-1]


def _note_known_women(found: Populations, women: Float[np.ndarray, "populations ages"]) -> None:
    """What is known beyond the rows: women by single ages, and ages that have none."""
    for index, (first, by_age) in found.women_by_age.items():
        ages = first + np.arange(len(by_age))
        inside = (ages >= FIRST_AGE) & (ages < END_AGE)
        women[index, ages[inside] - FIRST_AGE] = by_age[inside]
    if (empty := found.without_women) is not None:
        start = np.ceil(empty[["age"]].to_numpy())
        row, age = np.nonzero((start <= AGES) & (start + empty[["age_width"]].to_numpy() > AGES))
        women[empty["population"].to_numpy()[row], age] = 0


def _cases(found: Populations, wanted: Bool[np.ndarray, " ages"]) -> ScheduleGrid:
    count, problem = len(found.keys), found.problem_texts
    rows = found.rows[(problem == "")[found.owner]]
    owner, width = rows["population"].to_numpy(), rows["age_width"].to_numpy(int)
    first = np.ceil(rows["age"].to_numpy()).astype(int) - FIRST_AGE
    row = np.repeat(np.arange(len(rows)), width)
    cell = owner[row], first[row] + np.arange(len(row)) - (np.cumsum(width) - width)[row]
    start, is_single = np.full((count, AGE_COUNT), -1, np.int8), np.zeros((count, AGE_COUNT), bool)
    rate, exposure, women = np.full((3, count, AGE_COUNT), np.nan)
    start[cell], is_single[cell] = first[row], width[row] == 1
    rate[cell], exposure[cell], women[cell] = rows[["rate", "exposure", "women"]].to_numpy()[row].T
    _note_known_women(found, women)
    is_listed = (found.listed_ages[0] <= AGES) & (found.listed_ages[1] > AGES)

    hidden = HiddenCounts(*np.zeros((2, count, AGE_COUNT), np.int8))
    if "below" in rows:
        hidden.least[cell], hidden.below[cell] = rows[["least", "below"]].to_numpy()[row].T
    observed, is_bare = start >= 0, np.isnan(exposure).all(axis=1)
    rough = Roughness(*np.full((3, count), np.nan))
    known = np.where(is_single & (hidden.below == 0), rate, np.nan)
    if (singles := is_single.any(axis=1)).any():
        for values, measured in zip(rough, roughness(known[singles]), strict=True):
            values[singles] = measured
    is_learnt = is_bare & ~np.isnan(rough.women)
    exposure = np.where(is_learnt[:, None] & is_single, rough.women[:, None], exposure)
    for faulty, message in (
        (~observed.any(axis=1), "No values at ages 10 to 54."),
        (is_bare & ~(rate > 0).any(axis=1), "No births at any age, and no exposure: give it."),
        (
            is_bare & ~is_learnt & (is_single == observed).all(axis=1),
            "Too few single ages in a row to learn their noise from: give "
            f"{option_name('exposure')}.",
        ),
    ):
        problem[faulty & (problem == "")] = message
    # Before its first row and after its last, a population has no women at ages that others have.
    women[is_listed & ~spanned(observed) & (women > 0).any(axis=1, keepdims=True)] = 0
    return ScheduleGrid(
        population=np.arange(count),
        label=found.labels,
        problem=problem,
        noise=np.select([is_learnt, is_bare], ["roughness", "exact"], "counts").astype(object),
        reached=np.bincount(owner, rows["age"] % 1, count) > 0,
        roughness=rough,
        shown=spanned(observed | wanted),
        start=start,
        rate=rate,
        exposure=exposure,
        women=women,
        is_listed=is_listed | observed,
        hidden=hidden,
    )


def age_groups_of(cases: ScheduleGrid, shape: DataShape) -> AgeGroups:
    # An exact zero has no logarithm. Its ages are left to the prior, and reported as zero.
    used = (cases.start >= 0) & ~(cases.is_exact & (cases.rate == 0))
    opens = cases.opens_row & used
    place = np.cumsum(opens, axis=1) - 1 if shape.grouped else np.indices(used.shape)[1]
    rate, exposure = np.zeros((2, len(used), shape.rows))
    cell = np.nonzero(opens)[0], place[opens]
    rate[cell], exposure[cell] = cases.rate[opens], cases.exposure[opens]
    is_exact, exposure = np.isnan(exposure), np.nan_to_num(exposure)
    hidden = HiddenCounts(*np.zeros((2, *rate.shape)))
    hidden.least[cell], hidden.below[cell] = take(cases.hidden, opens)
    first_guess = rate * exposure + 0.5 + hidden.below / 3
    counted = np.divide(first_guess, exposure, out=np.ones_like(rate), where=exposure > 0)
    log_rate = np.log(np.where(is_exact, rate, counted))
    data = AgeGroups(np.where(used, place, -1), rate * exposure, exposure, is_exact, log_rate)
    return data._replace(hidden=hidden) if shape.censored else data


def _is_grouped(cases: ScheduleGrid) -> Bool[np.ndarray, " populations"]:
    return ((cases.start >= 0) & ~cases.opens_row).any(axis=1) | cases.is_exact.any(axis=1)


def common_shape(cases: ScheduleGrid) -> DataShape:
    """One that fits all these populations, which have counts and one definition of age."""
    grouped = bool(_is_grouped(cases).any())
    rows = FEW_ROWS if grouped and cases.opens_row.sum(axis=1).max() <= FEW_ROWS else AGE_COUNT
    return DataShape(grouped, True, bool(cases.reached[0]), bool(cases.hidden.below.any()), rows)


def by_shape(cases: ScheduleGrid) -> Iterator[tuple[DataShape, ScheduleGrid, AgeGroups]]:
    """The valid populations, in groups that share compiled code."""
    grouped = _is_grouped(cases)
    rows = np.where(grouped & (cases.opens_row.sum(axis=1) <= FEW_ROWS), FEW_ROWS, AGE_COUNT)
    censored = cases.hidden.below.any(axis=1)
    kinds = np.column_stack([grouped, cases.noise != "exact", cases.reached, censored, rows])
    valid = cases.problem == ""
    for kind in np.unique(kinds[valid], axis=0):
        shape = DataShape(*map(bool, kind[:-1]), int(kind[-1]))  # type: ignore[call-arg]
        group = take(cases, valid & (kinds == kind).all(axis=1))
        yield shape, group, age_groups_of(group, shape)
