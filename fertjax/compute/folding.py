"""Sum over populations inside a compiled program, whose number is not known on compiling."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from fertjax.compute import devices
from fertjax.compute.batching import take

ACCELERATOR_WIDTH = 32


def padded(batch: Any) -> Any:
    """With rows of zeros, to one of a few lengths, so that batches share compiled code."""
    count, room = len(jax.tree.leaves(batch)[0]), ACCELERATOR_WIDTH
    while room < count:
        room *= 4
    return jax.tree.map(lambda x: np.pad(x, [(0, room - count)] + [(0, 0)] * (x.ndim - 1)), batch)


def folded(
    function: Callable[[Any, Any], tuple[Any, Any]],
    add: Callable[[Any, Any], Any],
    count: Int[Array, ""],
    inputs: Any,
    states: Any,
    total: Any,
) -> tuple[Any, Any]:
    """The next states of the first `count` rows of a `padded` batch, and the sum of their parts.

    `function(input, state)` gives a row's next state and its part, and `add(total, parts)` adds a
    block of parts. An accelerator takes whole blocks, so it may take some rows beyond `count`.
    """
    width = ACCELERATOR_WIDTH if devices.on_accelerator() else 1

    def one_block(number: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        (states, total), first = carry, number * width
        block = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, width), (inputs, states))
        if width == 1:
            new, parts = take(function(*take(block, 0)), None)
        else:
            new, parts = jax.vmap(function)(*block)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(put, states, new), add(total, parts)

    return lax.fori_loop(0, -(-count // width), one_block, (states, total))
