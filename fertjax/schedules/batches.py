"""Tidy schedules to padded arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from fertjax.compute.batching import take
from fertjax.reading.populations import Populations
from fertjax.schedules.likelihoods import LIKELIHOODS
from fertjax.schedules.model import Rows, ScheduleData
from fertjax.schedules.priors.uniform import PriorSettings
from fertjax.schedules.specification import Specification

Cells = Float[np.ndarray, "populations ages"]

PADDED_AGES = (9, 18, 35, 44, 64, 128, 512, 4096, 65536)
"""A schedule's padding depends on itself alone, so its neighbours cannot change its result."""
NODES_BY_WIDTH = ((1, 2), (5, 5), (10, 10), (np.inf, 20))
BACKGROUND_SHARE = 2e-3
"""Outside its support, a curve is taken to have this share of the highest observed rate."""
PERFECT_FIT = 1e-10
"""A deviance per birth too small to tell from rounding error, added so that it is never zero."""


class ScheduleBatch(NamedTuple):
    """A chunk of schedules, padded with zero widths. Gaps have rows whose rate is NaN."""

    population: Int[np.ndarray, " populations"]
    label: Shaped[np.ndarray, " populations"]
    problem: Shaped[np.ndarray, " populations"]
    age: Cells
    width: Cells
    rate: Cells
    exposure: Cells

    @property
    def observed(self) -> Shaped[np.ndarray, "populations ages"]:
        return ~np.isnan(self.rate)

    @property
    def observed_tfr(self) -> Float[np.ndarray, " populations"]:
        return np.nansum(self.rate * self.width, axis=1)


class ScheduleSource:
    """Hands out any populations as `ScheduleBatch`."""

    def __init__(self, found: Populations) -> None:
        self.count = len(found.keys)
        self._labels, self._problems = found.labels, found.problem_texts
        sound = (self._problems == "")[found.owner]
        cells = found.rows[["age", "age_width", "rate", "exposure"]].to_numpy(float)[sound]
        owner, self._cells = _fill_gaps(found.owner[sound], cells)
        self._first = np.searchsorted(owner, np.arange(self.count + 1))

    def cases(self, populations: Int[np.ndarray, " populations"]) -> ScheduleBatch:
        first, lengths = self._first[populations], np.diff(self._first)[populations]
        slots = np.arange(int(_padded_length(lengths.max())))
        real = slots < lengths[:, None]
        cells = np.empty((len(populations), len(slots), 4))
        cells[:] = (30.0, 0.0, np.nan, np.nan)
        cells[real] = self._cells[(first[:, None] + slots)[real]]
        named = (populations, self._labels[populations], self._problems[populations])
        return ScheduleBatch(*named, *np.moveaxis(cells, 2, 0))


def _fill_gaps(
    owner: Int[np.ndarray, " rows"], cells: Float[np.ndarray, "rows 4"]
) -> tuple[Int[np.ndarray, " more"], Float[np.ndarray, "more 4"]]:
    """Add unobserved rows between the observed, so that the TFR covers the whole range."""
    end = cells[:-1, 0] + cells[:-1, 1]
    gap = np.where(np.diff(owner) == 0, cells[1:, 0] - end, 0.0)
    pieces = np.ceil(gap / np.maximum(cells[:-1, 1], 1) - 1e-9).clip(0).astype(int)
    before = np.repeat(np.arange(len(pieces)), pieces)
    width = gap[before] / pieces[before]
    step = np.arange(len(before)) - (np.cumsum(pieces) - pieces)[before]
    blank = np.full(len(before), np.nan)
    fillers = np.column_stack([end[before] + step * width, width, blank, blank])
    return np.insert(owner, before + 1, owner[before]), np.insert(
        cells, before + 1, fillers, axis=0
    )


def _padded_length(length: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    return np.array(PADDED_AGES)[np.searchsorted(PADDED_AGES, length)]


def node_counts(width: Cells, age_point: str) -> Int[np.ndarray, " populations"]:
    widest = width.max(axis=1)
    limits, counts = zip(*NODES_BY_WIDTH, strict=True)
    nodes = np.array(counts)[np.searchsorted(limits, widest)]
    return np.where((widest <= 1) & (age_point == "label"), 1, nodes)


def by_shape(cases: ScheduleBatch, age_point: str) -> Iterator[tuple[int, ScheduleBatch]]:
    """Groups that share compiled code, each with its number of quadrature nodes."""
    lengths = _padded_length((cases.width > 0).sum(axis=1))
    nodes = node_counts(cases.width, age_point)
    kinds = np.column_stack([lengths, nodes, np.isnan(cases.exposure).all(axis=1)])
    for length, count, is_bare in np.unique(kinds, axis=0).tolist():
        group = take(cases, (kinds == (length, count, is_bare)).all(axis=1))
        yield count, ScheduleBatch(*group[:3], *(cells[:, :length] for cells in group[3:]))


def as_single_years(cases: ScheduleBatch) -> ScheduleBatch:
    """The same age ranges as unobserved single years."""
    first, span = cases.age[:, :1], np.rint(cases.width.sum(axis=1, keepdims=True)).clip(1)
    years = np.arange(int(_padded_length(span.max())))
    blank = np.full((len(first), len(years)), np.nan)
    return ScheduleBatch(*cases[:3], first + years, (years < span).astype(float), blank, blank)


def age_rows(age: Cells, width: Cells, age_point: str) -> tuple[Cells, Cells]:
    """The centre and reach of each interval on the curve's own age axis."""
    if age_point == "interval":
        return age + width / 2, width / 2
    return np.ceil(age) + np.maximum(width - 1, 0) / 2, np.where(width > 1, width / 2, 0.0)


def to_schedules(cases: ScheduleBatch, spec: Specification) -> ScheduleData:
    """The arrays that the model takes."""
    observed, count = cases.observed, len(cases.population)
    known = cases.exposure if LIKELIHOODS[spec.likelihood].counts else cases.exposure * np.nan
    is_bare = np.isnan(known).all(axis=1)
    rate = np.where(observed, cases.rate, 0.0)
    exposure = np.where(observed, np.nan_to_num(known, nan=1.0), 0.0)
    births = rate * exposure
    saturated = LIKELIHOODS[spec.likelihood].saturated(rate, exposure) + PERFECT_FIT * births
    share = BACKGROUND_SHARE if LIKELIHOODS[spec.likelihood].counts else 1e-9
    background = np.broadcast_to(share * rate.max(axis=1, keepdims=True) + 1e-12, rate.shape)
    lower, upper = np.tile(np.array(spec.bounds).T[:, None], (1, count, 1))
    return ScheduleData(
        Rows(
            *age_rows(cases.age, cases.width, spec.age_point),
            cases.width,
            births,
            exposure,
            background,
        ),
        age_count=observed.sum(axis=1).astype(float),
        saturated=saturated.sum(axis=1),
        dispersion_floor=np.where(is_bare, 0.0, 1.0),
        prior_weight=np.ones(count),
        prior=PriorSettings(lower, upper, np.tile(spec.hyperparameters, (count, 1))),
    )
