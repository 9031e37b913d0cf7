"""Statistics are written once, for NumPy's arrays on a CPU and JAX's on an accelerator.

On a CPU, NumPy's vectorised sort is ten times as fast as XLA's.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

Rows = Float[Any, "rows size"]
PerRow = Float[Any, " rows"]
Chains = Float[Any, "rows chains draws"]


def namespace(array: Any) -> Any:
    """`numpy` or `jax.numpy`."""
    return array.__array_namespace__()


def on_host(array: Any) -> bool:
    return isinstance(array, np.ndarray)


def in_rising_order(rows: Rows) -> Rows:
    """JAX's default is a stable sort, for which a GPU carries every value's place along."""
    return namespace(rows).sort(rows, axis=1, stable=False)


def pick(rows: Rows, places: Any) -> PerRow:
    """One value from each row."""
    return rows[np.arange(len(rows)), places]
