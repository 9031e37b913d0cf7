"""The data of a problem as series, and the prior of a series that stands alone."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import softmax

from fertjax.compute.batching import for_one, take
from fertjax.latent.counts import AgeGroups
from fertjax.rates.approximation import approximate
from fertjax.rates.learning import INFLATION
from fertjax.rates.observations import DataShape, ScheduleGrid, age_groups_of
from fertjax.rates.prior import UNUSUAL_SHARE, Components, Prior
from fertjax.rates.together import model
from fertjax.rates.together.model import Covariances, SeriesPrior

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
SERIES_FIRMNESS = (1000.0, 30.0, 4.0)


@cache
def shipped_course() -> Covariances:
    document = json.loads(SHIPPED.read_text("utf-8"))
    return Covariances(*(np.array(document[name]) for name in Covariances._fields))


def series_data(
    cases: ScheduleGrid, shape: DataShape, members: Int[np.ndarray, "*places years"]
) -> AgeGroups:
    """`members` are rows of `cases`. Where it is -1, the year has rows without women."""
    data = age_groups_of(cases, shape)
    data = data._replace(
        births=np.where(data.is_exact, EXACT_BIRTHS, data.births),
        exposure=np.where(data.is_exact, EXACT_BIRTHS * np.exp(-data.log_rate), data.exposure),
        is_exact=np.zeros_like(data.is_exact),
    )
    data = take(data, members)
    for values in (data.births, data.exposure, *(data.hidden or ())):
        values[members < 0] = 0
    return data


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


def course_prior(
    course: Covariances, kernels: Float[Array, "3 years years"]
) -> tuple[Array, Array]:
    """The precision of a series' course, and its noise."""
    return model.inverse(model.course_covariance(course.matrices(), kernels)), course.noise()


def series_prior(
    prior: Prior,
    course: Covariances,
    shape: DataShape,
    years: Float[np.ndarray, " years"],
    data: AgeGroups,
) -> tuple[SeriesPrior, float]:
    """For a series like these populations; and the misfit of their typical schedule.

    The middle year has the components of `prior` that suit that schedule, merged into one normal.
    """
    prior = prior.joined(prior.broad(), UNUSUAL_SHARE).for_ages(shape.reached)
    evidence, misfit = for_one(
        _evidence, (shape.grouped,), prior.components(), _typical_schedule(data)
    )
    weight = (1 - OTHER_SHARE) * np.nan_to_num(softmax(evidence)) + OTHER_SHARE * prior.weight
    middle = prior._replace(weight=weight / weight.sum()).merged()
    precision, noise = for_one(course_prior, (), course, model.series_kernels(years))
    of_rare_births = np.minimum(1 / (WOMEN * np.exp(middle.mean[0])), MOST_NOISE)
    found = SeriesPrior(
        np.tile(middle.mean, (len(years), 1)),
        model.with_shocks(model.directions(model.SERIES_DIRECTIONS)),
        np.linalg.inv(middle.covariance[0] + middle.level_variance),
        precision / INFLATION,
        np.maximum(noise, of_rare_births) * INFLATION,
        np.array(SERIES_FIRMNESS),
    )
    return found, float(misfit)
