"""Draws in order, and the normal scores of their ranks. Ties share their average rank."""

from functools import lru_cache
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from fertjax.engine.arrays import Rows, on_host


@lru_cache(maxsize=8)
def _normal_scores(size: int) -> Float[np.ndarray, " half_ranks"]:
    """The normal score of every rank from 1 to `size`, in steps of a half."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((half / 2 + 5 / 8) / (size + 1 / 4)) for half in range(2 * size - 1)])


def _on_host(values: Rows) -> tuple[Int[np.ndarray, "rows size"], Rows]:
    """The flat positions of the values in order, and the scores.

    A position rides in the last bits of its value, since a sort is three times faster than an
    argsort. Values that differ only in those bits, by 1e-13 of their size, count as tied.
    """
    rows, size = values.shape
    mask = (1 << size.bit_length()) - 1
    packed = values.view(np.int64) & ~mask
    packed |= np.arange(size)
    packed.view(float).sort(axis=1)
    origin = packed & mask
    origin += np.arange(rows)[:, None] * size
    packed &= ~mask
    flat, table = packed.view(float).ravel(), _normal_scores(size)
    in_order = np.tile(table[::2], rows)
    # A run of n ties has n - 1 adjacent entries in `tied`.
    same = flat[1:] == flat[:-1]
    same[size - 1 :: size] = False
    tied = np.flatnonzero(same)
    if len(tied):
        edges = np.concatenate([[0], np.flatnonzero(tied[1:] - tied[:-1] > 1) + 1, [len(tied)]])
        first, lengths = tied[edges[:-1]], edges[1:] - edges[:-1]
        shared = table[2 * (first - first // size * size) + lengths]
        in_order[first], in_order[tied + 1] = shared, np.repeat(shared, lengths)
    scores = np.empty(rows * size)
    scores[origin.ravel()] = in_order
    return origin, scores.reshape(rows, size)


def _on_device(values: Rows) -> tuple[Rows, Rows]:
    size = values.shape[1]
    place = jnp.broadcast_to(jnp.arange(size, dtype=jnp.int32), values.shape)
    ordered, origin = jax.lax.sort_key_val(values, place, is_stable=False)
    differs = jnp.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    first = jax.lax.cummax(jnp.where(differs[:, :-1], place, 0), 1)
    last = jax.lax.cummin(jnp.where(differs[:, 1:], place, size), 1, reverse=True)
    scores = jnp.asarray(_normal_scores(size))[first + last]
    return ordered, jnp.put_along_axis(scores, origin, scores, 1, inplace=False)


def ranked(values: Rows) -> tuple[Rows, Rows]:
    """Each row in rising order; and the scores, in the places of their values."""
    if not on_host(values):
        return _on_device(values)
    origin, scores = _on_host(values)
    return values.take(origin), scores


def rank_scores(values: Rows) -> Rows:
    return (_on_host if on_host(values) else _on_device)(values)[1]
