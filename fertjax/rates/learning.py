"""Learn a prior from schedules of any kind, by EM through the model's own likelihood."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fertjax.compute import devices
from fertjax.compute.batching import concatenate, for_one, over_populations, take
from fertjax.compute.chunks import in_parallel
from fertjax.compute.parts import in_parts
from fertjax.engine.arrays import namespace
from fertjax.engine.randomness import random_keys
from fertjax.latent.counts import AgeGroups
from fertjax.rates.approximation import approximate
from fertjax.rates.observations import ScheduleGrid, by_shape
from fertjax.rates.prior import LEVEL_VARIANCE, Components, Prior

MOST_SCHEDULES = 2400
"""A prior is learnt from a sample of this size. More would add time and little else."""
AT_ONCE, ACCELERATOR_AT_ONCE = 64, 1024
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


def _weighted(share: Any, log_rates: Any, covariance: Any) -> ComponentMoments:
    xp = namespace(share)
    share, log_rates, covariance = map(xp.nan_to_num, (share, log_rates, covariance))
    return ComponentMoments(share, log_rates, xp.einsum("nk,nkij->kij", share, covariance)[None])


def _expect(prior: Prior, cases: ScheduleGrid) -> ComponentMoments:
    """The E step: each schedule's posterior under each component, by its normal approximation."""
    if devices.on_accelerator():
        return _on_accelerator(prior, prior, cases, 1)[1]
    shared = (prior.components(),)

    def one_chunk(static: tuple[bool, bool], data: AgeGroups) -> ComponentMoments:
        return _weighted(*over_populations(_moments, static, data, shared=shared))

    chunks = (
        (shape[:2], take(data, slice(first, first + AT_ONCE)))
        for shape, _, data in by_shape(cases)
        for first in range(0, len(data.births), AT_ONCE)
    )
    return concatenate(in_parallel(lambda chunk: one_chunk(*chunk), chunks))


def _maximise(anchor: Prior, seen: ComponentMoments) -> Prior:
    """The M step: weights, means and covariances, shrunk towards `anchor` so none collapses."""
    xp, count = namespace(seen.share), seen.share.sum(axis=0)
    total = xp.einsum("nk,nka->ka", seen.share, seen.log_rates)
    mean = (total + anchor.mean) / (count + 1)[:, None]
    offsets = xp.concatenate([seen.log_rates, anchor.mean[None]]) - mean
    weighted = offsets * xp.vstack([seen.share, xp.ones_like(count)])[:, :, None]
    scatter = weighted.transpose(1, 2, 0) @ offsets.transpose(1, 0, 2)
    scatter += seen.uncertainty.sum(axis=0) + ANCHOR_WEIGHT * anchor.covariance
    weight = count + len(count) * anchor.weight
    covariance = scatter / (count + ANCHOR_WEIGHT)[:, None, None]
    return anchor._replace(weight=weight / weight.sum(), mean=mean, covariance=covariance)


def _steps_in_one_program(
    kinds: tuple[tuple[bool, bool], ...],
    anchor: Prior,
    prior: Prior,
    groups: list[tuple[AgeGroups, Bool[Array, " populations"]]],
    steps: Array,
) -> tuple[Prior, ComponentMoments]:
    """Each kind of data has a group of schedules, and says which of them are not padding."""

    @jax.jit  # Traced once, for its shapes and for its values.
    def step(prior: Prior) -> tuple[Prior, ComponentMoments]:
        parts = []
        for kind, (data, is_real) in zip(kinds, groups, strict=True):
            moments_of = partial(_moments, *kind, prior.components())
            share, *moments = in_parts(jax.vmap(moments_of), ACCELERATOR_AT_ONCE, data)
            parts.append(_weighted(share * is_real[:, None], *moments))
        seen = jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)
        return _maximise(anchor, seen), seen

    blank = jax.tree.map(jnp.zeros_like, step.eval_shape(prior)[1])
    return jax.lax.fori_loop(0, steps, lambda _, last: step(last[0]), (prior, blank))


def _on_accelerator(
    anchor: Prior, prior: Prior, cases: ScheduleGrid, steps: int
) -> tuple[Prior, ComponentMoments]:
    """The prior after so many steps, none of which returns to the host; and the last E step."""
    kinds, groups = [], []
    for shape, _, data in by_shape(cases):
        count = len(data.births)
        rows = np.arange(min(1 << (count - 1).bit_length(), MOST_SCHEDULES))
        kinds.append(shape[:2])
        groups.append((take(data, rows.clip(max=count - 1)), rows < count))
    found, seen = for_one(_steps_in_one_program, (tuple(kinds),), anchor, prior, groups, steps)
    is_real = np.concatenate([of_group for _, of_group in groups])
    seen = seen._replace(share=seen.share[is_real], log_rates=seen.log_rates[is_real])
    return found._replace(level_variance=anchor.level_variance, reached=anchor.reached), seen


def _improved(anchor: Prior, prior: Prior, cases: ScheduleGrid, steps: int) -> Prior:
    """By so many steps of EM."""
    if devices.on_accelerator():
        return _on_accelerator(anchor, prior, cases, steps)[0]
    for _ in range(steps):
        prior = _maximise(anchor, _expect(prior, cases))
    return prior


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
    anchor = Prior(sizes / count, mean, np.tile(covariance, (len(sizes), 1, 1)), 0.0, start.reached)
    prior = _improved(anchor, anchor, cases, LEARNING_STEPS)
    prior = prior._replace(covariance=INFLATION * prior.covariance, level_variance=LEVEL_VARIANCE)
    return prior.roughened(women)


def pool(cases: ScheduleGrid, start: Prior) -> Prior:
    """`start`, adapted to the very schedules that it will estimate, level included."""
    cases = training_schedules(cases)
    start = start.for_ages(bool(cases.reached[0]))
    start = start.joined(start.broad(), 1 / (len(start.weight) + 1))
    seen = _expect(start, cases)
    totals, of_components = (
        np.log(np.exp(values).sum(axis=-1)) for values in (seen.log_rates, start.mean)
    )
    level = (seen.share * totals).sum(axis=1).mean()
    anchor = start._replace(mean=start.mean + (level - of_components)[:, None], level_variance=0.0)
    prior = _improved(anchor, _maximise(anchor, seen), cases, POOLING_STEPS)
    # A few populations say little of the level, which then stays nearly as free as it was.
    return prior._replace(level_variance=start.level_variance / len(cases.population))
