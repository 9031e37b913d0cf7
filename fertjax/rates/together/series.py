"""The data of a problem as series, and the prior of a series that stands alone."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import softmax

from fertjax.compute.batching import for_one, take
from fertjax.engine.arrays import namespace
from fertjax.latent.counts import AgeGroups
from fertjax.latent.prior import Parameters, SeriesPrior, Terms
from fertjax.rates.approximation import approximate
from fertjax.rates.learning import INFLATION
from fertjax.rates.observations import (
    USUAL_AGES,
    DataShape,
    ScheduleGrid,
    age_groups_of,
    common_shape,
)
from fertjax.rates.prior import AGE_COUNT, FIRST_AGE, UNUSUAL_SHARE, Components, Prior
from fertjax.rates.together import model

SHIPPED = Path(__file__).with_name("course.json")
EXACT_BIRTHS = 1e6
"""An exact row among noisy ones counts for so many births."""
MOST_TYPICAL_BIRTHS = 20_000
"""The summed schedule is scaled down to this many births. It averages over years and places, so
it should not decide for one component of the prior as firmly as a real schedule of its size."""
OTHER_SHARE = 0.1
"""This share of the weight stays as in the prior, whichever components the data favour."""
WOMEN, MOST_NOISE = 25_000, 0.3
"""A log rate is at least as noisy as the births of so many women, up to this variance."""


def course_from(document: Mapping[str, Any]) -> Parameters:
    course = Parameters(*(document[name] for name in Parameters._fields))
    return jax.tree.map(np.array, course, is_leaf=lambda part: isinstance(part, list))


@cache
def shipped_course() -> Parameters:
    return course_from(json.loads(SHIPPED.read_text("utf-8")))


def _counted(cases: ScheduleGrid, shape: DataShape) -> AgeGroups:
    data = age_groups_of(cases, shape)
    return data._replace(
        births=np.where(data.is_exact, EXACT_BIRTHS, data.births),
        exposure=np.where(data.is_exact, EXACT_BIRTHS * np.exp(-data.log_rate), data.exposure),
        is_exact=np.zeros_like(data.is_exact),
    )


class SeriesLayout(NamedTuple):
    """The rows and ages that all series of a problem have."""

    shape: DataShape
    first: int
    end: int
    """The model leaves out the grid's ages beyond these two, which nobody has or wants."""

    @classmethod
    def of(cls, cases: ScheduleGrid) -> "SeriesLayout":
        first, end = USUAL_AGES[0] - FIRST_AGE, USUAL_AGES[1] + 1 - FIRST_AGE
        is_wider = cases.shown[:, :first].any() or cases.shown[:, end:].any()
        return cls(common_shape(cases), *((0, AGE_COUNT) if is_wider else (first, end)))

    @property
    def ages(self) -> slice:
        return slice(self.first, self.end)

    def on_grid(self, values: Any, axis: int) -> Any:
        """With zeros at the ages that were left out."""
        widths = [(0, 0)] * values.ndim
        widths[axis] = self.first, AGE_COUNT - self.end
        return namespace(values).pad(values, widths)

    def data(self, cases: ScheduleGrid, members: Int[np.ndarray, "*places years"]) -> AgeGroups:
        """`members` are rows of `cases`. Where it is -1, the year has rows without women."""
        data = take(_counted(cases, self.shape), members)
        for values in (data.births, data.exposure, *(data.hidden or ())):
            values[members < 0] = 0
        if self.shape.grouped:
            return data._replace(row_of_age=data.row_of_age[..., self.ages])
        return take(data._replace(row_of_age=None), np.s_[..., self.ages])


def _typical_schedule(data: AgeGroups) -> AgeGroups:
    """The sum of the populations whose grouping of ages has the most ages times births."""
    layouts, layout = np.unique(data.row_of_age, axis=0, return_inverse=True)
    births = data.births + (0 if data.hidden is None else sum(data.hidden) / 2)
    ages = (layouts >= 0).sum(axis=1)
    best = (np.bincount(layout, births.sum(axis=1) + 1) * ages**4).argmax()
    births, exposure = births[layout == best].sum(axis=0), data.exposure[layout == best].sum(axis=0)
    kept = MOST_TYPICAL_BIRTHS / max(births.sum(), MOST_TYPICAL_BIRTHS)
    births, exposure = births * kept, exposure * kept
    log_rate = np.log((births + 0.5) / np.where(exposure > 0, exposure, 0.5))
    return AgeGroups(layouts[best], births, exposure, data.is_exact[0], log_rate)


def _evidence(grouped: bool, prior: Components, data: AgeGroups) -> tuple[Array, Array]:
    found = approximate(grouped, True, prior, data)
    return found.log_evidence, found.misfit[:-1].min()


def surface_prior(
    prior: Prior,
    course: Parameters,
    layout: SeriesLayout,
    cases: ScheduleGrid,
    years: Float[np.ndarray, " years"],
) -> tuple[SeriesPrior, float]:
    """For a series like these populations; and the misfit of their typical schedule.

    The middle year has the components of `prior` that suit that schedule, merged into one normal.
    """
    shape = layout.shape
    prior = prior.joined(prior.broad(), UNUSUAL_SHARE).for_ages(shape.reached)
    typical = _typical_schedule(_counted(cases, shape))
    evidence, misfit = for_one(_evidence, (shape.grouped,), prior.components(), typical)
    weight = (1 - OTHER_SHARE) * np.nan_to_num(softmax(evidence)) + OTHER_SHARE * prior.weight
    middle = prior._replace(weight=weight / weight.sum()).merged()
    return surface_around(middle, model.SURFACE, course, layout.ages, years), float(misfit)


def surface_around(
    middle: Prior, terms: Terms, course: Parameters, ages: slice, years: Float[np.ndarray, " years"]
) -> SeriesPrior:
    """`middle` is the middle year's prior, and has one component."""
    mean, basis = middle.mean[0, ages], model.directions(len(course.log_sd["trend"]))[ages]
    given = {"schedule": (middle.covariance[0] + middle.level_variance)[ages, ages]}
    bare = SeriesPrior(terms, years, np.tile(mean, (len(years), 1)), basis, given)
    wider = {name: log_sd + np.log(INFLATION) / 2 for name, log_sd in course.log_sd.items()}
    found = for_one(SeriesPrior.with_parameters, (), bare, course._replace(log_sd=wider))
    of_rare_births = np.minimum(1 / (WOMEN * np.exp(mean)), MOST_NOISE)
    return replace(found, noise=np.maximum(found.noise, of_rare_births) * INFLATION)
