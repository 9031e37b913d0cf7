"""Learn a prior from schedules of any kind, by EM through the model's own likelihood."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from fertjax.compute.batching import concatenate, over_populations, take
from fertjax.compute.chunks import in_parallel
from fertjax.engine.randomness import random_keys
from fertjax.rates.approximation import approximate
from fertjax.rates.model import AgeGroups
from fertjax.rates.observations import ScheduleGrid, by_shape
from fertjax.rates.prior import LEVEL_VARIANCE, Components, Prior

MOST_SCHEDULES = 2400
"""A prior is learnt from a sample of this size. More would add time and little else."""
AT_ONCE = 64
SCHEDULES_PER_COMPONENT, MOST_COMPONENTS = 100, 8
ANCHOR_WEIGHT = 20.0
"""A covariance starts as if it had been seen in this many schedules; a mean, in one."""
INFLATION = 1.3
"""A new population differs from the learnt ones by more than they do from each other."""
WOMEN = 50_000
"""The prior is made as rough as the births of this many women an age. True rates are not quite
smooth, so a smoother prior gives intervals that are too narrow, and is slower to sample."""
LEARNING_STEPS, POOLING_STEPS, K_MEANS_STEPS = 4, 15, 30


class ComponentMoments(NamedTuple):
    """What the schedules say of each component."""

    share: Float[np.ndarray, "populations components"]
    log_rates: Float[np.ndarray, "populations components ages"]
    uncertainty: Float[np.ndarray, "chunks components ages ages"]
    """The posterior covariances, weighted by `share` and summed."""


def _moments(grouped: bool, counted: bool, prior: Components, data: AgeGroups) -> tuple[Array, ...]:
    found = approximate(grouped, counted, prior, data)
    scale = found.scale @ found.jacobian.mT if grouped else found.scale
    return jax.nn.softmax(found.log_evidence), found.log_rates, scale.mT @ scale


def _expect(prior: Prior, cases: ScheduleGrid) -> ComponentMoments:
    """The E step: each schedule's posterior under each component, by its normal approximation."""
    components = prior.components()

    def one_chunk(static: tuple[bool, bool], data: AgeGroups) -> ComponentMoments:
        share, *moments = over_populations(_moments, static, data, shared=(components,))
        share, log_rates, covariance = map(partial(np.nan_to_num, copy=False), (share, *moments))
        return ComponentMoments(
            share, log_rates, np.einsum("nk,nkij->kij", share, covariance)[None]
        )

    chunks = (
        (shape[:2], take(data, slice(first, first + AT_ONCE)))
        for shape, _, data in by_shape(cases)
        for first in range(0, len(data.births), AT_ONCE)
    )
    return concatenate(in_parallel(lambda chunk: one_chunk(*chunk), chunks))


def _maximise(anchor: Prior, seen: ComponentMoments) -> Prior:
    """The M step: weights, means and covariances, shrunk towards `anchor` so none collapses."""
    count = seen.share.sum(axis=0)
    total = np.einsum("nk,nka->ka", seen.share, seen.log_rates)
    mean = (total + anchor.mean) / (count + 1)[:, None]
    offsets = np.concatenate([seen.log_rates, anchor.mean[None]]) - mean
    weighted = offsets * np.vstack([seen.share, np.ones_like(count)])[:, :, None]
    scatter = weighted.transpose(1, 2, 0) @ offsets.transpose(1, 0, 2)
    scatter += seen.uncertainty.sum(axis=0) + ANCHOR_WEIGHT * anchor.covariance
    weight = count + len(count) * anchor.weight
    covariance = scatter / (count + ANCHOR_WEIGHT)[:, None, None]
    return anchor._replace(weight=weight / weight.sum(), mean=mean, covariance=covariance)


def training_schedules(cases: ScheduleGrid) -> ScheduleGrid:
    """Valid schedules with the commoner definition of age; a sample that their labels choose."""
    valid = take(cases, cases.problem == "")
    alike = take(valid, valid.reached == (valid.reached.mean() > 0.5))
    return take(
        alike, np.argsort(random_keys(0, alike.label)[:, 0], kind="stable")[:MOST_SCHEDULES]
    )


def _clusters(log_rates: Float[np.ndarray, "populations ages"], count: int) -> np.ndarray:
    """k-means on the roots of the shares of the TFR, from equal parts along their main axis."""
    from scipy.cluster.vq import vq

    rates = np.exp(log_rates)
    roots = np.sqrt(rates / rates.sum(axis=1, keepdims=True))
    along = np.linalg.svd(roots - roots.mean(axis=0), full_matrices=False)[0][:, 0]
    cluster = along.argsort().argsort() * count // len(roots)
    for _ in range(K_MEANS_STEPS):
        cluster = vq(roots, [roots[cluster == k].mean(axis=0) for k in np.unique(cluster)])[0]
    return np.unique(cluster, return_inverse=True)[1]


def learn(
    cases: ScheduleGrid, start: Prior, most_components: int = MOST_COMPONENTS, women: float = WOMEN
) -> Prior:
    """A prior for schedules like these, with the level left free. `start` fills their gaps."""
    cases = training_schedules(cases)
    start = start.for_ages(bool(cases.reached[0]))
    seen = _expect(start.broad(), cases)
    log_rates, count = seen.log_rates[:, 0], len(seen.share)
    cluster = _clusters(log_rates, min(most_components, -(-count // SCHEDULES_PER_COMPONENT)))
    sizes = np.bincount(cluster)
    mean = np.array([log_rates[cluster == k].mean(axis=0) for k in range(len(sizes))])
    offsets = log_rates - mean[cluster]
    scatter = offsets.T @ offsets + seen.uncertainty.sum(axis=0)[0]
    usual = np.tensordot(start.weight, start.covariance, 1)
    covariance = (scatter + ANCHOR_WEIGHT * usual) / (count + ANCHOR_WEIGHT)
    prior = anchor = Prior(
        sizes / count, mean, np.tile(covariance, (len(sizes), 1, 1)), 0.0, start.reached
    )
    for _ in range(LEARNING_STEPS):
        prior = _maximise(anchor, _expect(prior, cases))
    prior = prior._replace(covariance=INFLATION * prior.covariance, level_variance=LEVEL_VARIANCE)
    return prior.roughened(women)


def pool(cases: ScheduleGrid, start: Prior) -> Prior:
    """`start`, adapted to the very schedules that it will estimate, level included."""
    cases = training_schedules(cases)
    start = start.for_ages(bool(cases.reached[0]))
    start = start.joined(start.broad(), 1 / (len(start.weight) + 1))
    seen = _expect(start, cases)
    totals, own = (np.log(np.exp(values).sum(axis=-1)) for values in (seen.log_rates, start.mean))
    level = (seen.share * totals).sum(axis=1).mean()
    anchor = start._replace(mean=start.mean + (level - own)[:, None], level_variance=0.0)
    prior = _maximise(anchor, seen)
    for _ in range(POOLING_STEPS):
        prior = _maximise(anchor, _expect(prior, cases))
    # A few populations say little of the level, which then stays nearly as free as it was.
    return prior._replace(level_variance=start.level_variance / len(cases.population))
