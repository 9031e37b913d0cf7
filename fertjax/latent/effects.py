"""The effects of a series are one vector: a lasting one at each age, then each year's moving ones.

what they add to the log rates of year t = lasting + basis @ moving(t)
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Basis = Float[Any, "ages directions"]
Columns = Float[Array, "effects *columns"]


class Normal(NamedTuple):
    mean: Float[Any, " effects"]
    root: Float[Any, "normals effects"]
    """The covariance is `root.T @ root`."""


def by_age(basis: Basis, effects: Columns) -> Float[Array, "years ages *columns"]:
    """What the effects add to the log rates."""
    ages, directions = basis.shape
    moving = effects[ages:].reshape(
        (len(effects) - ages) // directions, directions, *effects.shape[1:]
    )
    return effects[:ages] + jnp.einsum("ak,tk...->ta...", basis, moving)


def in_year(basis: Basis, effects: Columns, year: Array) -> Float[Array, "ages columns"]:
    """One year of `by_age`. With many draws, all years at once would not stay in the cache."""
    ages, directions = basis.shape
    moving = lax.dynamic_slice_in_dim(effects, ages + year * directions, directions)
    return effects[:ages] + basis @ moving


def by_effect(basis: Basis, slopes: Float[Array, "years ages *columns"]) -> Columns:
    """The transpose of `by_age`: from slopes in the log rates to slopes in the effects."""
    moving = jnp.einsum("ak,ta...->tk...", basis, slopes)
    return jnp.concatenate([slopes.sum(axis=0), lax.collapse(moving, 0, 2)])


def block_diagonal(blocks: Float[Array, "years rows columns"]) -> Array:
    years, rows, columns = blocks.shape
    spread = blocks[:, :, None] * jnp.eye(years)[:, None, :, None]
    return spread.reshape(years * rows, years * columns)


def between_effects(
    left: Basis, information: Float[Array, "years ages ages"], right: Basis
) -> Float[Array, "effects other_effects"]:
    """Each year's information on the log rates, as that on the effects of two bases."""
    on_left, on_right = (basis.T @ information for basis in (left, right))
    return jnp.block(
        [
            [information.sum(axis=0), lax.collapse(on_right, 0, 2).T],
            [lax.collapse(on_left, 0, 2), block_diagonal(on_left @ right)],
        ]
    )
