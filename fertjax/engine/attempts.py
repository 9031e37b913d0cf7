"""The one loop that judges a run and tries again, for the populations that need it."""

from collections.abc import Callable, Iterable
from functools import partial

import jax
import numpy as np
from jaxtyping import Int

from fertjax.compute.batching import put
from fertjax.engine.reduction import Posteriors, Request, complete
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import settled

Subset = Int[np.ndarray, " some"]
"""Populations by their place in a batch, in rising order."""
Outcome = tuple[Subset, Posteriors] | None
Attempt = Callable[[Subset], Outcome]
"""Takes the populations that have not passed. Returns those that it has new posteriors for."""


def until_settled(
    attempts: Iterable[Attempt], count: int, sampling: Sampling, request: Request
) -> Posteriors:
    """Each population's first posterior that passes its checks, or else its last."""
    left, kept, gradients = np.arange(count), None, np.zeros(count)
    for attempt in attempts:
        if (outcome := attempt(left)) is None:
            continue
        rows, found = outcome
        gradients[rows] += found.checks.gradients
        if len(rows) == count:
            kept = found
        else:
            kept = kept or jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), found)
            kept = jax.tree.map(partial(np.require, requirements="W"), kept)
            put(kept, rows, found)
        left = np.union1d(np.setdiff1d(left, rows), rows[~settled(found.checks, sampling)])
        if not len(left):
            break
    assert kept
    return complete(kept._replace(checks=kept.checks._replace(gradients=gradients)), request)
