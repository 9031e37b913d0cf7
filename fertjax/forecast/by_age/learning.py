"""Fit the models to the user's populations and, if they are few, the world's."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.compute.batching import concatenate, take
from fertjax.engine.automatic import sample_posteriors
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Posteriors
from fertjax.engine.settings import Sampling
from fertjax.forecast.by_age import reading, spread
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.by_age.total import panel_of
from fertjax.forecast.by_age.trend import (
    FEWEST_EXAMPLES,
    HORIZONS,
    LEAST_PAST_YEARS,
    Evidence,
    Examples,
    MeanSchedule,
    Trend,
    examples_of,
    fit_trend,
)
from fertjax.forecast.evidence import present_of, this_year
from fertjax.forecast.pooled.fitting import Pool, is_large_enough

ENOUGH_POPULATIONS, ENOUGH_HORIZON = 20, 15
"""A panel with fewer populations, or too short to show this horizon, also learns from the world."""
WORLD_WEIGHT, WORLD_STEP = 0.3, 4
MOST_EXAMPLES = 8000


class Learnt(NamedTuple):
    mean_schedule: MeanSchedule
    trend: Trend
    spread: Posteriors
    correlations: Float[np.ndarray, "horizons ages ages"]
    pool: Pool
    from_world: bool


class World(NamedTuple):
    mean_schedule: MeanSchedule
    examples: Examples
    evidence: Evidence


@lru_cache(maxsize=4)
def world_until(latest: int, present: int) -> World | None:
    """What the bundled schedules taught by the year `latest`; None if they had too short a past.

    It is remembered, at about 50 MB for each pair of years, so it must depend on nothing else.
    """
    world = reading.world().until(latest)
    if world.length.max() <= LEAST_PAST_YEARS:
        return None
    mean_schedule, weights = MeanSchedule.of(world), np.full(len(world.length), WORLD_WEIGHT)
    examples = examples_of(world, mean_schedule, weights, present, latest, WORLD_STEP)
    return World(mean_schedule, examples, fit_trend(examples)[1])


def _balanced(of_table: Examples, world: Examples) -> Examples:
    """For the spread, the user's own errors count as much as the world's, where there are some."""
    count = (of_table.weight > 0).sum(axis=0)
    factor = (
        world.weight.sum(axis=0) / of_table.weight.sum(axis=0).clip(1e-9) * count / (count + 200)
    )
    return concatenate([of_table._replace(weight=of_table.weight * factor), world])


def learn(surfaces: Surfaces, sampling: Sampling, may_borrow: bool = True) -> Learnt | None:
    """None if even the world has too short a past by the user's last year."""
    usable = surfaces.problem == ""
    latest = min(int(surfaces.last_year[usable].max()), this_year())
    present = min(present_of(surfaces.last_year[usable]), latest)
    is_training = usable & ~surfaces.is_aggregate
    training = take(surfaces, is_training if is_training.any() else usable)
    mean_schedule, step = MeanSchedule.of(training), -(-int(training.length.sum()) // MOST_EXAMPLES)
    examples = examples_of(
        training, mean_schedule, np.ones(len(training.length)), present, latest, step
    )
    reach = HORIZONS[(examples.weight > 0).sum(axis=0) >= FEWEST_EXAMPLES].max(initial=0)
    from_world = may_borrow and (
        len(training.length) < ENOUGH_POPULATIONS or reach < ENOUGH_HORIZON
    )
    for_spread, evidence = examples, None
    if from_world and (world := world_until(latest, present)):
        mean_schedule, evidence = world.mean_schedule, world.evidence
        examples = examples_of(
            training, mean_schedule, np.ones(len(training.length)), present, latest, step
        )
        for_spread = _balanced(examples, world.examples)
    if (trend := fit_trend(examples, evidence)[0]) is None:
        return None
    keys = random_keys(sampling.seed, ["spread"])
    rng = np.random.default_rng(keys[0])
    residuals = spread.Residuals.of(for_spread, trend, rng)
    posterior = sample_posteriors(
        spread.SpreadModel(), residuals.cells(rng), keys, sampling, block=1
    )
    totals = panel_of(take(surfaces, usable))
    tfr_from_world = may_borrow and not is_large_enough(totals)
    return Learnt(
        mean_schedule,
        trend,
        posterior,
        residuals.correlations(posterior.summary.mean[0]),
        Pool.fit(totals, sampling, tfr_from_world),
        from_world or tfr_from_world,
    )
