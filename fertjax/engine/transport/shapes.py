"""How each shape changes the normal approximation, from Hessians at a few of its values.

In the directions of the map's centre, a triangular root of each Hessian gives every direction's
precision and its slopes on the earlier ones. A Newton step gives its mean.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from fertjax.compute.batching import take
from fertjax.engine.model import Position
from fertjax.engine.transport.hyperparameters import HyperRoles, RoleCounts
from fertjax.engine.transport.mapping import Offsets, ShapeEffects, shape_terms, shape_trend
from fertjax.engine.transport.target import Directions, Target

MEASURED_AT = np.array([-2.2, -1.0, 1.0, 2.2])
"""In sds of the shape."""
LARGEST_FACTOR, LEAST_FREE_SHARE, NEGLIGIBLE = 30.0, 1e-3, 1e-6
MOST_COUPLED_SHAPES, MOST_COUPLED_DIRECTIONS = 3, 1000
"""Each coupled shape costs four more dense matrices, at every step."""


class _Normal(NamedTuple):
    step: Float[Array, "*points directions"]
    """To its mean."""
    precision: Float[Array, "*points directions"]
    """Given the earlier directions."""
    coupling: Float[Array, "*points directions directions"] | None


def _normal_at(target: Target, directions: Directions, is_coupled: bool, at: Position) -> _Normal:
    products, gradient = target.curvature(at, directions)
    # The Hessian is root.T @ root, for a lower triangular root.
    root = jnp.flip(jnp.linalg.cholesky(jnp.flip(products @ directions.T))).T
    inverse = solve_triangular(root, jnp.eye(len(root)), lower=True)
    coupling = jnp.tril(inverse * jnp.diag(root), -1) if is_coupled else None
    return _Normal(-inverse @ (directions @ gradient @ inverse), jnp.diag(root) ** 2, coupling)


def _is_worth_coupling(counts: RoleCounts, directions: int) -> bool:
    """Between the members of two multipliers, slopes vary with both, and fixed ones do harm."""
    is_small = counts.shapes <= MOST_COUPLED_SHAPES and directions <= MOST_COUPLED_DIRECTIONS
    return is_small and counts.multipliers <= 1


def shape_effects(
    target: Target,
    counts: RoleCounts,
    hyper: HyperRoles,
    mode: Position,
    directions: Directions,
    sd: Offsets,
    mean_slope: Float[Array, "hyper directions"],
    fixed_share: Float[Array, " directions"],
) -> ShapeEffects:
    """`fixed_share` is the part of each precision that no shape can change."""
    shapes, sd, mean_slope = take((hyper, sd, mean_slope), slice(counts.scales, None))
    offsets = MEASURED_AT[:, None] * sd
    trends = shape_trend(shapes.link, mode[shapes.coordinate], offsets)
    shifts = (trends[:, :, None] * jnp.nan_to_num(mean_slope)).reshape(offsets.size, -1)
    moves = (offsets[:, :, None] * shapes.axes).reshape(offsets.size, -1) + shifts @ directions

    # The directions are one Newton step older than the mode, so it is measured too.
    normal_at = partial(_normal_at, target, directions, _is_worth_coupling(counts, len(directions)))
    normals = lax.map(normal_at, jnp.vstack([mode, mode + moves]))
    centre, moved = take(normals, 0), take(normals, slice(1, None))
    change = jax.tree.map(lambda after, before: jnp.nan_to_num(after - before), moved, centre)
    free_share = jnp.maximum(1 - fixed_share, LEAST_FREE_SHARE)
    factors = 1 + jnp.nan_to_num(change.precision / centre.precision) / free_share
    log_factors = jnp.log(factors.clip(1 / LARGEST_FACTOR, LARGEST_FACTOR))

    interpolation = jnp.linalg.pinv(shape_terms((trends / sd).T), rtol=NEGLIGIBLE)

    def by_term(values: Float[Array, "points ..."]) -> Float[Array, "terms ..."]:
        by_shape = values.reshape(*offsets.shape, -1)
        return jnp.einsum("stp,psv->stv", interpolation, by_shape).reshape(values.shape)

    tables = jax.tree.map(by_term, (shifts + change.step, log_factors, change.coupling))
    return ShapeEffects(sd, fixed_share > 0, *tables)
