"""Exact draws of one population's rates, by independence Metropolis on (component, position)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fertjax.compute import devices
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import materialised
from fertjax.engine.proposal import tail_stretch
from fertjax.engine.randomness import child, normals
from fertjax.engine.samplers import Run, independence_chains
from fertjax.engine.settings import Sampling
from fertjax.rates.approximation import Approximation, approximate
from fertjax.rates.model import AgeGroups, evaluate
from fertjax.rates.prior import AGE_COUNT, Components

TILE = 32
"""Proposals of one component that go through one product of matrices."""
EVEN_SHARE = 0.01
"""Of the proposals, spread over all components in case the approximation slights one."""
TAIL_DEGREES, RETRY_TAIL_DEGREES = 400.0, 100.0
"""Of the proposal, in the first try and in later ones."""


CENTRAL_AGE = 30
"""Moments are taken around it, so that the variance loses no digits."""
TOTALS = ("tfr", "mean_age", "sd_age")


class ReportedAges(NamedTuple):
    counts: Bool[Any, "*batch ages"]
    """False outside the reported ages, and where a rate is exactly zero."""
    midpoint: Float[Any, "*batch ages"]


def _reported(
    log_rates: Float[Array, "ages chains draws"], report: ReportedAges
) -> Float[Array, "quantity chains draws"]:
    rates = jnp.where(report.counts[:, None, None], jnp.exp(log_rates), 0.0)
    centred = report.midpoint - CENTRAL_AGE
    tfr, first, second = jnp.tensordot(jnp.stack([centred**0, centred, centred**2]), rates, 1)
    variance = jnp.maximum(second / tfr - (first / tfr) ** 2, 0.0)
    return jnp.concatenate([jnp.stack([tfr, CENTRAL_AGE + first / tfr, jnp.sqrt(variance)]), rates])


def _tiles(
    key: PRNGKeyArray, shares: Float[Array, " components"], count: int
) -> tuple[Int[Array, " tiles"], Int[Array, " count"]]:
    """Draw a component for each proposal, and give those of one component adjacent slots.

    Returns each tile's component and each proposal's slot. Spare slots go unused.
    """
    uniform = jax.random.uniform(key, (count, 1))
    component = (uniform > jnp.cumsum(shares)[:-1]).sum(axis=1, dtype=jnp.int32)

    def assign(taken: Array, own: Array) -> tuple[Array, Array]:
        return taken.at[own].add(1), taken[own]

    if devices.on_accelerator():
        so_far = jnp.cumsum(component[:, None] == jnp.arange(len(shares)), axis=0)
        taken, place = so_far[-1], so_far[jnp.arange(count), component] - 1
    else:
        taken, place = jax.lax.scan(assign, jnp.zeros(len(shares), jnp.int32), component)
    needed = -(-taken // TILE)
    ends = jnp.cumsum(needed)
    tiles = jnp.arange(count // TILE + len(shares))
    return (tiles[:, None] >= ends[:-1]).sum(axis=1), (ends - needed)[component] * TILE + place


def _propose(
    grouped: bool,
    prior: Components,
    data: AgeGroups,
    near: Approximation,
    degrees: Scalar,
    key: PRNGKeyArray,
    count: int,
) -> tuple[Float[Array, " count"], Float[Array, "slots ages"], Int[Array, " count"]]:
    """The proposals' log weights, the log rates in all slots, and the proposals' slots."""
    shares = jax.nn.softmax(near.log_evidence) * (1 - EVEN_SHARE) + EVEN_SHARE / len(prior.mean)
    own, slots = _tiles(child(key, 0), shares, count)
    normal = normals(child(key, 1), len(own) * TILE, AGE_COUNT).reshape(len(own), TILE, AGE_COUNT)
    factor, radial = tail_stretch(materialised((normal * normal).sum(axis=2)), AGE_COUNT, degrees)
    steps = (normal @ near.scale[own]) * factor[:, :, None]
    fit, log_rates = evaluate(grouped, materialised(near.position[own][:, None] + steps), data)
    white = (log_rates - prior.mean[own][:, None]) @ prior.whitener.mT[own]
    constant = prior.log_weight + near.log_volume - jnp.log(shares)
    log_weights = fit - 0.5 * (white * white).sum(axis=2) - radial + constant[own][:, None]
    return materialised(log_weights).ravel()[slots], log_rates.reshape(-1, AGE_COUNT), slots


def sample_rates(
    grouped: bool,
    counted: bool,
    sampling: Sampling,
    prior: Components,
    data: AgeGroups,
    report: ReportedAges,
    key: PRNGKeyArray,
    thin: Int[Array, ""],
    is_retry: Array,
) -> Run:
    """Draws of `TOTALS` and of the rates at all ages of the grid, and the least misfit."""
    near = approximate(grouped, counted, prior, data)
    degrees = jnp.where(is_retry, RETRY_TAIL_DEGREES, TAIL_DEGREES)

    def propose(key: PRNGKeyArray, count: int) -> tuple[Array, Array]:
        log_weights, log_rates, slots = _propose(grouped, prior, data, near, degrees, key, count)
        return log_weights, log_rates[slots].T

    run = independence_chains(propose, sampling, key, thin)
    return run._replace(draws=_reported(run.draws, report), extra=near.misfit[:-1].min())
