"""Refit a proposal to its own importance-weighted draws (population Monte Carlo)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.engine import proposal as proposals
from fertjax.engine.diagnostics import importance_efficiency
from fertjax.engine.model import Scalar
from fertjax.engine.modes import allocate
from fertjax.engine.numerics import nan_to_minus_inf
from fertjax.engine.proposal import Block, Proposal
from fertjax.engine.randomness import child

COMPONENTS = 7
DRAWS = 3072
DEGREES = 7.0
EXPLORING = 1.25
"""All rounds but the last draw this much wider, to reach tails that the fit has not seen."""
TEMPERING_POWER = 0.5
EM_STEPS = 2
DEFENSIVE_WEIGHT = 0.08
"""The share of the last component, which spans the whole cloud to bound the weights."""
DEFENSIVE_SPREAD = 1.5
"""Its covariance, as a multiple of the cloud's."""
JITTER = 0.6
"""How far copies of a component start from it, in its sds."""
SMALLEST_WEIGHT = 0.02
LEAST_EFFICIENCY = 0.1
FAINTEST_MODE = 1e-5
"""Generous, since the normal approximation can give a ridge far too little mass."""


def initial_mixture(key: PRNGKeyArray, proposal: Proposal) -> Proposal:
    """Copy the components that matter up to `COMPONENTS`, jittered so that EM can part them."""
    # The last slot becomes the defensive component, so no mode may depend on it.
    source = jnp.append(allocate(proposal.log_weight, COMPONENTS - 1, FAINTEST_MODE), 0)
    copies = jax.tree.map(lambda field: field[source] if field.ndim else field, proposal)
    jitter = jax.random.normal(key, copies.location.shape)
    weight = jnp.exp(copies.log_weight) / (source == source[:, None]).sum(axis=1) + SMALLEST_WEIGHT
    return copies._replace(
        log_weight=jnp.log(weight / weight.sum()),
        location=copies.location + JITTER * jnp.einsum("kij,kj->ki", copies.scale, jitter),
        degrees=jnp.array(max(DEGREES, 1.0 * proposal.location.shape[1])),
    )


def _flattened_weights(log_weights: Float[Array, " draws"]) -> Float[Array, " draws"]:
    """Weights to the highest power up to 1 that leaves `LEAST_EFFICIENCY`, normalised.

    Otherwise a few draws could collapse the fit.
    """
    powers = 0.7 ** (jnp.arange(10.0) ** 1.3)
    enough = importance_efficiency(powers[:, None] * log_weights) >= LEAST_EFFICIENCY
    return jax.nn.softmax(powers[jnp.argmax(enough.at[-1].set(True))] * log_weights)


def _em_step(proposal: Proposal, block: Block, weights: Float[Array, " draws"]) -> Proposal:
    """One weighted EM step for a mixture of Student t distributions."""
    dim = len(block)
    squared = proposals.squared_distances(proposal, block)
    shares = jax.nn.softmax(proposals.component_log_densities(proposal, squared)[:-1], axis=0)
    shares = jnp.vstack([shares, jnp.ones_like(weights)]) * weights
    pulls = (
        (shares * (proposal.degrees + dim) / (proposal.degrees + squared))
        .at[-1]
        .set(DEFENSIVE_SPREAD * weights)
    )
    # A few draws' worth of the old component keeps a starved one from degenerating.
    memory = (dim + 2) * (weights**2).sum()
    mass = shares.sum(axis=1)
    location = (pulls @ block.T + memory * proposal.location) / (pulls.sum(1) + memory)[:, None]
    centred = block - location[:, :, None]
    scatter = jnp.einsum("kin,kjn->kij", centred * pulls[:, None, :], centred)
    previous = jnp.einsum("kil,kjl->kij", proposal.scale, proposal.scale)
    scale = jnp.linalg.cholesky((scatter + memory * previous) / (mass + memory)[:, None, None])
    local = mass[:-1] + SMALLEST_WEIGHT
    weight = jnp.append(local / local.sum() * (1 - DEFENSIVE_WEIGHT), DEFENSIVE_WEIGHT)
    identity = jnp.broadcast_to(jnp.eye(dim), scale.shape)
    refitted = Proposal(
        log_weight=jnp.log(weight),
        location=location,
        scale=scale,
        whitener=lax.linalg.triangular_solve(scale, identity, left_side=True, lower=True),
        log_volume=jnp.log(jnp.diagonal(scale, axis1=1, axis2=2)).sum(axis=1),
        degrees=proposal.degrees,
    )
    sound = jnp.isfinite(refitted.whitener).all()
    return jax.tree.map(lambda new, old: jnp.where(sound, new, old), refitted, proposal)


def refit(
    key: PRNGKeyArray,
    log_densities: Callable[[Block], Float[Array, " draws"]],
    proposal: Proposal,
    rounds: Int[Array, ""],
    tempered_rounds: Int[Array, ""] | int = 0,
) -> tuple[Proposal, Scalar]:
    """The proposal after `rounds` of drawing and refitting, and its last known efficiency.

    `tempered_rounds` more rounds come first, on a flattened density, to follow long curved ridges.
    """

    def one_round(index: Array, carry: tuple[Proposal, Scalar]) -> tuple[Proposal, Scalar]:
        current, _ = carry
        width = jnp.where(index < tempered_rounds + rounds - 1, EXPLORING, 1.0)
        wider = current._replace(scale=current.scale * width, whitener=current.whitener / width)
        block = proposals.draw(child(key, index), wider, DRAWS)
        power = jnp.where(index < tempered_rounds, TEMPERING_POWER, 1.0)
        log_targets = power * log_densities(block)
        log_weights = nan_to_minus_inf(log_targets - proposals.log_density(wider, block))
        weights = _flattened_weights(log_weights)
        better = lax.fori_loop(0, EM_STEPS, lambda _, p: _em_step(p, block, weights), current)
        return better, jnp.nan_to_num(importance_efficiency(log_weights))

    return lax.fori_loop(0, tempered_rounds + rounds, one_round, (proposal, jnp.zeros(())))
