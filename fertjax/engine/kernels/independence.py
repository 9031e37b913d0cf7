"""Independence Metropolis for any NumPyro model."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.engine import adaptation
from fertjax.engine import proposal as proposals
from fertjax.engine.diagnostics import importance_efficiency, pareto_k
from fertjax.engine.kernels.base import LogDensity, ModeKernel, Whitening, whitening_at_mode
from fertjax.engine.kernels.blocks import BlockState, IndependenceBlocks, Proposals
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import nan_to_minus_inf
from fertjax.engine.proposal import Block, Proposal
from fertjax.engine.randomness import child
from fertjax.engine.verdict import MOST_PARETO_K

BLOCK, PILOT = 256, 4096
UNKNOWN_MODEL_TAIL = 8.0
REFITS, MOST_REFITTED_DIMENSIONS = 5, 20
LEAST_EFFICIENCY, AMPLE_EFFICIENCY = 0.05, 0.3
"""Of a pilot sample. Between these, the tail of its weights decides."""


class IndependenceState(NamedTuple):
    z: Any
    potential_energy: Scalar
    accept_prob: Scalar
    whitening: Whitening
    proposal: Proposal
    block: BlockState
    """Steps that were taken ahead, and are handed out one by one."""
    used: Int[Array, ""]
    rng_key: PRNGKeyArray
    """That of `block`, unless `MCMC` has given the chain a new one."""


def _log_targets(
    log_density: LogDensity, whitening: Whitening, block: Block
) -> Float[Array, " count"]:
    """A few at a time, since a user's model may have much data."""
    return lax.map(lambda w: log_density(whitening.place(w)), block.T, batch_size=BLOCK)


def _propose(
    log_density: LogDensity, whitening: Whitening, proposal: Proposal, key: PRNGKeyArray, count: int
) -> Proposals:
    """A chain records each proposal's potential energy, its log weight and its position."""
    block = proposals.draw(key, proposal, count)
    log_targets = _log_targets(log_density, whitening, block)
    log_weights = log_targets - proposals.log_density(proposal, block)
    positions = whitening.centre[:, None] + whitening.basis @ block
    return Proposals(log_weights, jnp.vstack([-log_targets, log_weights, positions]))


class IndependenceMetropolis(ModeKernel):
    """A NumPyro kernel that proposes from a heavy-tailed distribution fitted to the posterior.

    It finds the mode, starts from the Hessian there, and scores proposals by the block. It suits
    posteriors with one mode in up to a few dozen dimensions, and raises ``InputError`` where a
    pilot sample shows that it would not explore one.

    Parameters
    ----------
    model : callable, optional
        A NumPyro model.
    potential_fn : callable, optional
        Minus the log density, in place of a model.

    Examples
    --------
    >>> import jax
    >>> from numpyro.infer import MCMC
    >>> kernel = fj.IndependenceMetropolis(potential_fn=lambda z: (z - 500) ** 2 / 2)
    >>> mcmc = MCMC(kernel, num_warmup=100, num_samples=2000, progress_bar=False)
    >>> mcmc.run(jax.random.key(0), init_params=jax.numpy.zeros(()))
    >>> round(float(mcmc.get_samples().mean()))
    500
    """

    def _init_chain(
        self, key: PRNGKeyArray, z: Any, log_density: LogDensity
    ) -> tuple[IndependenceState, dict[str, Any]]:
        start, unravel = ravel_pytree(z)
        whitening, faults = whitening_at_mode(log_density, start)
        proposal = proposals.standard(len(start), max(UNKNOWN_MODEL_TAIL, 3.0 * len(start)))
        if len(start) <= MOST_REFITTED_DIMENSIONS:
            mixture = adaptation.initial_mixture(child(key, 1), proposal)
            log_targets = partial(_log_targets, log_density, whitening)
            proposal = adaptation.refit(child(key, 2), log_targets, mixture, jnp.array(REFITS))[0]
        propose = partial(_propose, log_density, whitening, proposal)
        pilot = nan_to_minus_inf(propose(child(key, 3), PILOT)[0])[None]
        needed = jnp.where(pareto_k(pilot) > MOST_PARETO_K, AMPLE_EFFICIENCY, LEAST_EFFICIENCY)
        faults[
            "The posterior is too far from any proposal that this kernel can fit, so its draws "
            "would miss part of it: use NUTS."
        ] = ~(importance_efficiency(pilot) >= needed).all()
        energy = -log_density(whitening.centre)
        first = jnp.concatenate([jnp.array([energy, -jnp.inf]), whitening.centre])[:, None]
        block = IndependenceBlocks(propose, 1, BLOCK).init(child(key, 4), 0, first)
        state = IndependenceState(
            unravel(whitening.centre),
            energy,
            jnp.zeros_like(energy),
            whitening,
            proposal,
            block,
            jnp.int32(BLOCK),
            block.rng_key,
        )
        return state, faults

    def sample(
        self, state: Any, model_args: Any = (), model_kwargs: Any = None
    ) -> IndependenceState:
        def refill(state: IndependenceState, log_density: LogDensity) -> IndependenceState:
            propose = partial(_propose, log_density, state.whitening, state.proposal)
            now = state.block.after(state.used[None] - 1)[:, :, 0]
            start = state.block._replace(z=now, log_weight=now[1])
            block = IndependenceBlocks(propose, 1, BLOCK).sample(start)
            return state._replace(block=block, used=jnp.int32(0), rng_key=block.rng_key)

        def hand_out(state: IndependenceState, _: LogDensity) -> IndependenceState:
            kept = state.block.after(state.used[None])[:, 0, 0]
            return state._replace(
                z=ravel_pytree(state.z)[1](kept[2:]),
                potential_energy=kept[0],
                accept_prob=(state.block.held[0, state.used] == state.used + 1).astype(kept.dtype),
                used=state.used + 1,
            )

        # With a new key, the steps that were taken ahead with the old one are dropped.
        given, of_block = map(jax.random.key_data, (state.rng_key, state.block.rng_key))
        is_spent = (state.used.ravel()[0] == BLOCK) | (given != of_block).any()
        state = state._replace(block=state.block._replace(rng_key=state.rng_key))
        # Outside the map over chains, which would take both branches at every step.
        refilled = partial(self._each_chain, refill, args=model_args, kwargs=model_kwargs)
        state = lax.cond(is_spent, refilled, lambda same: same, state)
        return self._each_chain(hand_out, state, model_args, model_kwargs)
