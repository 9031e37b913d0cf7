"""Independence Metropolis: proposals ignore the state, so whole blocks are scored at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.engine import proposal as proposals
from fertjax.engine.kernels.base import LogDensity, ModeKernel
from fertjax.engine.model import Position, Scalar
from fertjax.engine.numerics import log, nan_to_minus_inf, normal_cdf, stored
from fertjax.engine.proposal import Proposal
from fertjax.engine.randomness import child, normals

Evaluate = Callable[[Position], tuple[Scalar, Float[Array, " kept"]]]
"""A position's log density, and whatever the chain should record for it."""

UNKNOWN_MODEL_TAIL = 8.0


class IndependenceState(NamedTuple):
    z: Any
    log_weight: Scalar
    """Log target over log proposal at z; -inf before the first proposal is accepted."""
    accept_prob: Scalar
    proposal: Proposal
    rng_key: PRNGKeyArray


class Visited(NamedTuple):
    """What one chain saw in a block."""

    kept: Float[Array, "kept steps"]
    log_weights: Float[Array, " steps"]
    """Of the proposals, accepted or not."""


def accept_in_turn(
    log_weight: Scalar, log_weights: Float[Array, " steps"], log_uniforms: Float[Array, " steps"]
) -> tuple[Scalar, Int[Array, " steps"]]:
    """The last log weight, and the proposal held after each step, from 1; 0 is the first state."""
    Held = tuple[Scalar, Int[Array, ""]]

    def accept(held: Held, offer: tuple[Array, Array, Array]) -> tuple[Held, Array]:
        threshold, log_weight, index = offer
        take = held[0] < threshold
        index = jnp.where(take, index, held[1])
        return (jnp.where(take, log_weight, held[0]), index), index

    numbers = jnp.arange(1, len(log_weights) + 1, dtype=jnp.int32)
    offers = (stored(log_weights - log_uniforms), log_weights, numbers)
    (log_weight, _), held = lax.scan(accept, (log_weight, jnp.int32(0)), offers)
    return log_weight, held


class IndependenceMetropolis(ModeKernel):
    """Proposes from a heavy-tailed distribution around the mode, shaped by the Hessian."""

    def _init_chain(self, key: PRNGKeyArray, z: Any, log_density: LogDensity) -> IndependenceState:
        modes = self._mode_near(z, log_density)
        proposal = proposals.around_modes(modes, UNKNOWN_MODEL_TAIL)
        return self._start_at(key, ravel_pytree(z)[1](modes.position[0]), proposal)

    @staticmethod
    def _start_at(key: PRNGKeyArray, z: Any, proposal: Proposal) -> IndependenceState:
        return IndependenceState(z, jnp.full((), -jnp.inf), jnp.zeros(()), proposal, key)

    def _step_chain(self, state: IndependenceState, log_density: LogDensity) -> IndependenceState:
        return self._step_block(state, lambda position: (log_density(position), position), 1)[0]

    @staticmethod
    def _step_block(
        state: IndependenceState, evaluate: Evaluate, steps: int
    ) -> tuple[IndependenceState, Visited]:
        """Take `steps` steps. `state.z` holds what `evaluate` keeps."""
        normal = normals(
            child(state.rng_key, 1), proposals.normals_needed(state.proposal) + 1, steps
        )
        candidates = proposals.from_normals(normal[1:], state.proposal)
        heights, kept = jax.vmap(evaluate, in_axes=1, out_axes=(0, 1))(candidates)
        log_weights = nan_to_minus_inf(heights - proposals.log_density(state.proposal, candidates))
        log_weights, kept = stored((log_weights, kept))
        log_weight, held = accept_in_turn(state.log_weight, log_weights, log(normal_cdf(normal[0])))
        current, unravel = ravel_pytree(state.z)
        path = jnp.hstack([current[:, None], kept]).at[:, held].get(mode="promise_in_bounds")
        accept_prob = (held == jnp.arange(1, steps + 1)).mean(dtype=log_weight.dtype)
        key = child(state.rng_key, 0)
        moved = IndependenceState(
            unravel(path[:, -1]), log_weight, accept_prob, state.proposal, key
        )
        return moved, Visited(path, log_weights)
