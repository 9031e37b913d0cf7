"""Apply a function to a batch one part at a time, within a compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax


def in_parts(on_batch: Callable[..., Any], most_rows: int, *inputs: Any) -> Any:
    """The last row is repeated to make the parts equal, so that one part is compiled for all."""
    count = len(jax.tree.leaves(inputs)[0])
    parts = -(-count // most_rows)
    if parts == 1:
        return on_batch(*inputs)
    rows = np.minimum(np.arange(count + -count % parts), count - 1).reshape(parts, -1)
    results = lax.map(lambda part: on_batch(*part), jax.tree.map(lambda x: x[rows], inputs))
    return jax.tree.map(lambda x: x.reshape(rows.size, *x.shape[2:])[:count], results)
