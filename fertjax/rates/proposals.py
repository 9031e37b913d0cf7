"""Propose log rates and weigh them, in single precision.

Each proposal is a step from its component's centre, and its weight is summed from the changes that
the step makes. Those are small even with millions of births, so single precision loses nothing that
a chain could notice, and doubles the speed. What holds at the centre is computed in double.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.compute import devices
from fertjax.compute.batching import take
from fertjax.engine.kernels.blocks import Proposals
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import SINGLE, in_single, materialised
from fertjax.engine.proposal import tail_stretch
from fertjax.engine.randomness import child, log_uniforms, normals
from fertjax.latent.counts import AgeGroups, Grouping, likelihood_change
from fertjax.rates.approximation import Approximation
from fertjax.rates.model import evaluate
from fertjax.rates.prior import AGE_COUNT, Components

TILE = 64
"""Proposals of one component that go through one product of matrices."""
EVEN_SHARE = 0.01
"""This share of the proposals is spread evenly over the likely components, in case the
approximation gives one of them too little weight."""
IN_SINGLE = ("scale", "whitener", "white", "rates", "age_shares")


class Centres(NamedTuple):
    """Each component's proposal, and the posterior at its centre."""

    share: Float[Any, " *components"]
    log_weight: Float[Any, " *components"]
    scale: Float[Any, "*components ages ages"]
    """`scale @ normals` is a step."""
    whitener: Float[Any, "*components ages ages"]
    white: Float[Any, "*components ages"]
    """The centre's distance from the prior's mean, whitened."""
    rates: Float[Any, "*components ages"]
    row_log_rates: Float[Any, "*components rows"]
    age_shares: Float[Any, "*components rows ages"] | None
    """Each age's part of its row's births; None if the rows are single ages."""


def centres_of(grouped: bool, prior: Components, data: AgeGroups, near: Approximation) -> Centres:
    is_likely, rows = near.log_evidence > -jnp.inf, Grouping.of(data)
    share = jax.nn.softmax(near.log_evidence) * (1 - EVEN_SHARE)
    share += EVEN_SHARE * is_likely / is_likely.sum()
    fit, log_rates = evaluate(grouped, near.position, data)
    white = (prior.whitener @ (log_rates - prior.mean)[:, :, None])[:, :, 0]
    log_weight = fit - 0.5 * (white**2).sum(axis=1) + prior.log_weight + near.log_volume
    rates, by_row, age_shares = jnp.exp(log_rates), near.position, None
    if grouped:
        by_row = near.position @ rows.average.T
        age_shares = rows.average * rates[:, None] * jnp.exp(-rows.log_mean(rates))[:, :, None]
    centres = Centres(
        share,
        log_weight - jnp.log(share),
        near.scale.mT,
        prior.whitener,
        white,
        rates,
        by_row,
        age_shares,
    )
    fields = {name: getattr(centres, name) for name in IN_SINGLE}
    return centres._replace(**in_single(fields))


def _tile(
    centre: Centres, data: AgeGroups, degrees: Scalar, key: PRNGKeyArray
) -> tuple[Float[Array, " tile"], Float[Array, "ages tile"]]:
    """The log weights and the rates of some proposals from one component."""
    normal = normals(key, AGE_COUNT, TILE, SINGLE)
    factor, radial = tail_stretch((normal * normal).sum(axis=0).astype(float), AGE_COUNT, degrees)
    by_age = by_row = materialised((centre.scale @ normal) * factor.astype(SINGLE))
    if centre.age_shares is not None:
        # The map of `model`: each row's log rate moves by the mean of its ages' steps.
        rows = Grouping.of(data)
        by_row = rows.average.astype(SINGLE) @ by_age
        grown = centre.age_shares @ jnp.exp(by_age) + rows.is_empty[:, None]
        shift = by_row * ~data.is_exact[:, None] - jnp.log(grown)
        by_age = materialised(by_age + materialised(rows.member.T.astype(SINGLE)) @ shift)
    white = centre.whitener @ by_age
    prior = -(white * (centre.white[:, None] + white / 2)).sum(axis=0)
    fit = likelihood_change(by_row, centre.row_log_rates, data)
    return centre.log_weight + (fit + prior) - radial, centre.rates[:, None] * jnp.exp(by_age)


def _assign_slots(
    key: PRNGKeyArray, shares: Float[Array, " components"], count: int
) -> tuple[Int[Array, " components"], Int[Array, " count"]]:
    """Draw a component for each proposal, and give those of one component adjacent slots.

    Returns the tile at which each component's slots end, and each proposal's slot.
    """
    edges = jnp.cumsum(shares)
    edges = jnp.log(edges[:-1] / edges[-1])
    component = materialised(
        (log_uniforms(key, count) > edges[:, None]).sum(axis=0, dtype=jnp.int32)
    )

    def assign(taken: Array, component: Array) -> tuple[Array, Array]:
        return taken.at[component].add(1), taken[component]

    if devices.on_accelerator():
        so_far = jnp.cumsum(component[:, None] == jnp.arange(len(shares)), axis=0, dtype=jnp.int32)
        taken, place = so_far[-1], so_far[jnp.arange(count), component] - 1
    else:
        taken, place = lax.scan(assign, jnp.zeros(len(shares), jnp.int32), component)
    needed = -(-taken // TILE)
    ends = jnp.cumsum(needed, dtype=jnp.int32)
    return ends, (ends - needed)[component] * TILE + place


def propose(
    centres: Centres, data: AgeGroups, degrees: Scalar, key: PRNGKeyArray, count: int
) -> Proposals:
    ends, slots = _assign_slots(child(key, 0), centres.share, count)
    most_tiles = count // TILE + len(ends)

    def tile(number: Array) -> tuple[Array, Array]:
        centre = take(centres, (number >= ends[:-1]).sum())
        return _tile(centre, data, degrees, child(child(key, 1), number))

    def fill(number: Array, tiles: tuple[Array, Array]) -> tuple[Array, Array]:
        log_weights, rates = materialised(tile(number))
        return tiles[0].at[number].set(log_weights), tiles[1].at[:, number].set(rates)

    if devices.on_accelerator():
        log_weights, rates = jax.vmap(tile, out_axes=(0, 1))(jnp.arange(most_tiles))
    else:  # Tile by tile, so that each stays in the cache and unused ones cost nothing.
        empty = jnp.zeros((most_tiles, TILE)), jnp.zeros((AGE_COUNT, most_tiles, TILE), SINGLE)
        log_weights, rates = lax.fori_loop(0, ends[-1], fill, empty)
    return Proposals(log_weights.ravel()[slots], rates.reshape(AGE_COUNT, -1), slots)
