"""One population's run in the coordinates of its map."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from fertjax.engine.model import Data, Model, Position, Scalar
from fertjax.engine.modes import Modes, for_chains, whitener
from fertjax.engine.nuts import NutsEffort, nuts_positions
from fertjax.engine.randomness import child, normals
from fertjax.engine.samplers import Run, Tails, reported
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import FIRST_SPREAD, Effort, short_chains
from fertjax.engine.transport.hyperparameters import RoleCounts
from fertjax.engine.transport.mapping import Transport, place

Map = Callable[[Position], tuple[Position, Scalar]]
"""To a model's position, with the log Jacobian."""


def _potential(model: Model, data: Data, mapped: Map, z: Position) -> tuple[Scalar, Position]:
    position, log_jacobian = mapped(z)
    return -model.evaluate(position, data)[0] - log_jacobian, position


def hamiltonian(
    model: Model,
    sampling: Sampling,
    counts: RoleCounts,
    data: Data,
    key: PRNGKeyArray,
    transport: Transport,
    effort: Effort,
    tails: Tails,
) -> Run:
    potential = partial(_potential, model, data, partial(place, counts, transport))
    centres = jnp.zeros((sampling.chains, model.dimensions))
    run = short_chains(potential, sampling, child(key, 1), centres, effort)
    return reported(model, sampling, data, child(key, 2), run, tails)


def hamiltonian_from_modes(
    model: Model, sampling: Sampling, data: Data, key: PRNGKeyArray, modes: Modes, effort: Effort
) -> Run:
    """In coordinates whitened at the highest mode, from starts spread over all modes."""
    centre, scale = modes.position[0], modes.scale[0]
    centres = (for_chains(modes, sampling.chains).position[:, 0] - centre) @ whitener(scale).T
    potential = partial(_potential, model, data, lambda z: (centre + scale @ z, jnp.zeros(())))
    run = short_chains(potential, sampling, child(key, 1), centres, effort)
    return reported(model, sampling, data, child(key, 2), run, None)


def nuts(
    model: Model,
    sampling: Sampling,
    counts: RoleCounts,
    data: Data,
    key: PRNGKeyArray,
    transport: Transport,
    effort: NutsEffort,
    tails: Tails,
) -> Run:
    mapped = partial(place, counts, transport)

    def log_density(z: Position) -> Scalar:
        return -_potential(model, data, mapped, z)[0]

    starts = FIRST_SPREAD * normals(child(key, 0), sampling.chains, model.dimensions)
    z, acceptance, divergent, gradients = nuts_positions(
        log_density, sampling, child(key, 1), starts, effort.thin, False, effort.acceptance
    )
    positions = jax.vmap(jax.vmap(mapped))(z)[0]
    run = Run(positions.T, acceptance, divergent=divergent, gradients=gradients)
    return reported(model, sampling, data, child(key, 2), run, tails)
