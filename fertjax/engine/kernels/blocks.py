"""Independence Metropolis by the block: proposals ignore the state, so all are scored at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from fertjax.compute import devices
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import materialised, nan_to_minus_inf
from fertjax.engine.randomness import child, log_uniforms


class Proposals(NamedTuple):
    """Independent proposals."""

    log_weights: Float[Array, " count"]
    values: Float[Array, "kept slots"]
    """What a chain should record of each."""
    slots: Int[Array, " count"] | None = None
    """The column of each proposal's values, if they are not in order."""


Proposer = Callable[[PRNGKeyArray, int], Proposals]


class BlockState(NamedTuple):
    z: Float[Array, "kept chains"]
    log_weight: Float[Array, " chains"]
    """-inf before the first proposal is accepted."""
    before: Float[Array, "kept chains"]
    proposals: Proposals
    held: Int[Array, "chains steps"]
    """The chain's proposal that it holds after each step, from 1; 0 is `before`."""
    rng_key: PRNGKeyArray

    @property
    def accepted(self) -> Array:
        return self.held == jnp.arange(1, self.held.shape[1] + 1)

    def after(self, steps: Int[Any, " wanted"]) -> Float[Array, "kept chains wanted"]:
        """Where the chains were after these steps of the block."""
        (chains, length), held = self.held.shape, self.held[:, steps]
        places = jnp.arange(chains)[:, None] * length + held - 1
        if (slots := self.proposals.slots) is not None:
            places = materialised(slots.at[places].get(mode="clip"))
        proposed = self.proposals.values.at[:, places].get(mode="clip")
        return jnp.where(held == 0, self.before[:, :, None], proposed)


def _accept_in_turn(
    log_weight: Float[Array, " chains"],
    log_weights: Float[Array, "chains steps"],
    log_uniform: Float[Array, "chains steps"],
) -> tuple[Float[Array, " chains"], Int[Array, "chains steps"]]:
    """Metropolis-Hastings: move to a proposal if log u < its log weight less the current one."""
    Held = tuple[Scalar, Int[Array, ""]]

    def accept(held: Held, step: tuple[Array, Array, Array]) -> tuple[Held, Array]:
        threshold, log_weight, index = step
        take = held[0] < threshold
        index = jnp.where(take, index, held[1])
        return (jnp.where(take, log_weight, held[0]), index), index

    def one_chain(log_weight: Scalar, thresholds: Array, log_weights: Array) -> Held:
        numbers = jnp.arange(1, len(log_weights) + 1, dtype=jnp.int32)
        last, held = lax.scan(
            accept, (log_weight, jnp.int32(0)), (thresholds, log_weights, numbers)
        )
        return last[0], held

    return jax.vmap(one_chain)(log_weight, materialised(log_weights - log_uniform), log_weights)


def _next_accepted(
    weights: Float[Array, " states"], thresholds: Float[Array, " steps"]
) -> Int[Array, " states"]:
    """For each state, the first later proposal that it would move to; `states` if there is none."""
    highest = [jnp.pad(thresholds, 1, constant_values=jnp.inf)]
    spans = [1 << level for level in range(len(thresholds).bit_length())]
    for span in spans[:-1]:
        later = jnp.pad(highest[-1][span:], (0, span), constant_values=jnp.inf)
        highest.append(jnp.maximum(highest[-1], later))
    place = jnp.arange(1, len(weights) + 1, dtype=jnp.int32)
    for span, within_span in zip(spans[::-1], highest[::-1], strict=True):
        place = jnp.where(weights < within_span[place], place, place + span)
    return place


def _accept_by_doubling(
    log_weight: Float[Array, " chains"],
    log_weights: Float[Array, "chains steps"],
    log_uniform: Float[Array, "chains steps"],
) -> tuple[Float[Array, " chains"], Int[Array, "chains steps"]]:
    """The moves of `_accept_in_turn`, in a few wide steps: on a GPU each step is a launch.

    Where a chain goes next depends only on the proposal that it holds. So tables of 1, 2, 4, ...
    moves ahead lead from its start to the last move up to any step.
    """

    def one_chain(log_weight: Scalar, thresholds: Array, log_weights: Array) -> tuple[Array, Array]:
        weights, steps = jnp.append(log_weight, log_weights), len(log_weights)
        ahead = [jnp.append(_next_accepted(weights, thresholds), jnp.int32(steps + 1))]
        for _ in range(steps.bit_length() - 1):
            ahead.append(ahead[-1][ahead[-1]])
        held, step = jnp.zeros(steps, jnp.int32), jnp.arange(1, steps + 1)
        for table in ahead[::-1]:
            held = jnp.where(table[held] <= step, table[held], held)
        return weights[held[-1]], held

    return jax.vmap(one_chain)(log_weight, log_weights - log_uniform, log_weights)


class IndependenceBlocks(MCMCKernel):
    """One `sample` takes `steps` steps in each of `chains` chains."""

    sample_field = "z"

    def __init__(self, propose: Proposer, chains: int, steps: int) -> None:
        # Under `jit` it is traced once, for its shapes and for its values.
        self._propose = jax.jit(lambda key: propose(key, chains * steps))
        self._shape = (chains, steps)

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int = 0,
        init_params: Any = None,
        model_args: Any = (),
        model_kwargs: Any = None,
    ) -> BlockState:
        blank = jax.tree.map(jnp.zeros_like, self._propose.eval_shape(rng_key))
        z = jnp.full((len(blank.values), self._shape[0]), jnp.nan, blank.values.dtype)
        z = z if init_params is None else init_params
        log_weight = jnp.full(self._shape[0], -jnp.inf, blank.log_weights.dtype)
        held = jnp.zeros(self._shape, jnp.int32)
        return BlockState(z, log_weight, z, blank, held, rng_key)

    def sample(
        self, state: BlockState, model_args: Any = (), model_kwargs: Any = None
    ) -> BlockState:
        proposals = self._propose(child(state.rng_key, 1))
        proposals = materialised(proposals._replace(log_weights=nan_to_minus_inf(proposals[0])))
        log_weights = proposals.log_weights
        accept = _accept_by_doubling if devices.on_accelerator() else _accept_in_turn
        log_weight, held = accept(
            state.log_weight,
            log_weights.reshape(self._shape),
            log_uniforms(child(state.rng_key, 2), len(log_weights)).reshape(self._shape),
        )
        moved = BlockState(state.z, log_weight, state.z, proposals, held, child(state.rng_key, 0))
        return moved._replace(z=moved.after(jnp.array([self._shape[1] - 1]))[:, :, 0])
