"""Independence Metropolis chains for a model that makes and scores its own proposals."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.kernels.independence import accept_in_turn
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import log, nan_to_minus_inf, stored
from fertjax.engine.randomness import child
from fertjax.engine.settings import Sampling

Offer = Callable[[PRNGKeyArray, int], tuple[Float[Array, " count"], Float[Array, "kept count"]]]
"""Independent proposals: their log importance weights, and what a chain should record."""

WARMUP = 20


def independence_chains(
    offer: Offer, how: Sampling, key: PRNGKeyArray, thin: Any
) -> tuple[Float[Array, "kept chains draws"], Scalar, Float[Array, " proposals"]]:
    """Every `thin`-th step, the acceptance rate, and the last block's log weights."""
    steps = how.warmup_or(WARMUP) + how.draws
    count = how.chains * steps
    block_of, step_of = jnp.divmod(jnp.arange(steps - how.draws + 1, steps + 1) * thin - 1, steps)
    offer = jax.jit(offer, static_argnums=1)
    size = len(offer.eval_shape(key, count)[1])

    def one_block(index: Array, carry: Any) -> Any:
        log_weight, current, kept, accepted, _ = carry
        own = child(key, index)
        log_weights, values = offer(child(own, 1), count)
        log_weights = stored(nan_to_minus_inf(log_weights)).reshape(how.chains, steps)
        uniform = jax.random.uniform(child(own, 2), log_weights.shape, minval=1e-300)
        log_weight, held = jax.vmap(accept_in_turn)(log_weight, log_weights, log(uniform))
        first = jnp.arange(how.chains)[:, None] * steps - 1

        def at(held: Array) -> Array:
            offered = values.at[:, first + held].get(mode="clip")
            return jnp.where(held == 0, current[:, :, None], offered)

        kept = jnp.where(block_of == index, at(held[:, step_of]), kept)
        accepted += (held == jnp.arange(1, steps + 1)).mean(dtype=float) / thin
        return log_weight, at(held[:, -1:])[:, :, 0], kept, accepted, log_weights.ravel()

    start = (jnp.full(how.chains, -jnp.inf), jnp.full((size, how.chains), jnp.nan))
    empty = (jnp.zeros((size, how.chains, how.draws)), jnp.zeros(()), jnp.zeros(count))
    return lax.fori_loop(0, thin, one_block, (*start, *empty))[2:]
