"""The normal approximation of the other coordinates at given hyperparameters, and how it moves.

The Hessian at the conditional mode gives directions of unit precision. Each scale in turn takes
those that its prior constrains, of the ones that are left, as a block. The block is rotated so that
the prior's curvature is diagonal in it, and the scale acts on each direction alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.engine.model import Position, Scalar
from fertjax.engine.newton import Minimum, minimise
from fertjax.engine.transport.hyperparameters import HyperRoles, Role, RoleCounts
from fertjax.engine.transport.mapping import Conditional, Offsets
from fertjax.engine.transport.shapes import shape_effects
from fertjax.engine.transport.target import Directions, Target

LEAST_GAIN = 0.02
FAR = 16.0
"""A prior's curvature is read where its scale makes it e^16 times as large."""
LEAST_SHARE = 1e-6
MOST_SATURATION = 0.9

PerDirection = Float[Array, " directions"]
Square = Float[Array, "directions directions"]


def conditional_mode(target: Target, start: Position, held: Int[Array, " hyper"]) -> Minimum:
    """With the coordinates `held` as they start. The root has a column for each of the others."""
    order = jnp.argsort(jnp.zeros(len(start), bool).at[held].set(True))
    free, back = order[: len(start) - len(held)], jnp.argsort(order)

    def whole(others: Position) -> Position:
        return jnp.append(others, start[order[len(free) :]])[back]

    end = minimise(
        lambda others: target.energy(whole(others)),
        start[free],
        units=target.units[free],
        least_gain=LEAST_GAIN,
    )
    root = jnp.pad(end.inverse_root, ((0, len(held)), (0, 0)))[back]
    return end._replace(position=whole(end.position), inverse_root=root)


class _Blocks(NamedTuple):
    """The fields after `block` are as in `Conditional`."""

    directions: Directions
    """Uncorrelated, and in the order of their blocks."""
    block: Int[Array, " directions"]
    """The number of the scale that took each; of those that none took, the count of scales."""
    prior_share: PerDirection
    mean: PerDirection
    coupling: Square


def _take_block(
    blocks: _Blocks, number: Array, curvature: Square, gradient: PerDirection
) -> tuple[_Blocks, tuple[PerDirection, Scalar]]:
    """For one scale, from its prior's curvature and gradient along the directions.

    Also gives that curvature along each new direction, and the scale's saturation.
    """
    is_taken, identity = blocks.block < number, jnp.eye(len(gradient))
    # Eigenvalues come in rising order, so this keeps the taken directions first.
    first = identity * (jnp.abs(curvature).sum() + 1)
    values, rotation = jnp.linalg.eigh(-jnp.where(is_taken | is_taken[:, None], first, curvature))
    rotation = jnp.where(is_taken, identity, rotation)
    is_new = ~is_taken & (-values > LEAST_SHARE)
    share, inverse = jnp.where(is_new, -values, 0.0), jnp.where(is_new, -1 / values, 0.0)
    across = jnp.where(is_taken[:, None] & is_new, curvature @ rotation, 0.0)
    earlier = jnp.where(is_taken, jnp.diag(curvature), 0.0)
    blocks = _Blocks(
        rotation.T @ blocks.directions,
        blocks.block + ~(is_taken | is_new),
        blocks.prior_share + share,
        blocks.mean + gradient @ rotation * inverse,
        blocks.coupling + across * inverse,
    )
    return blocks, (earlier + share, (across**2).sum() / (earlier.sum() + LEAST_SHARE))


def _blocks_of_scales(
    target: Target, counts: RoleCounts, hyper: HyperRoles, mode: Minimum
) -> tuple[_Blocks, tuple[Float[Array, "scales directions"], Float[Array, " scales"]]]:
    """The priors are read at their centres, where no heavy tail has flattened them."""
    size, units = mode.inverse_root.shape[1], target.units
    zeros = jnp.zeros(size)
    blocks = _Blocks(mode.inverse_root.T, zeros.astype(int), zeros, zeros, jnp.diag(zeros))
    if not counts.scales:
        return blocks, (jnp.zeros((0, size)), jnp.zeros(0))
    anchor = target.centre.at[hyper.coordinate].set(mode.position[hyper.coordinate])
    if counts.centred_scales:
        usual_hessian, usual_gradient = target.curvature(anchor, jnp.eye(len(anchor)))

    def one_scale(blocks: _Blocks, number: Array) -> tuple[_Blocks, tuple[PerDirection, Scalar]]:
        scale = take(hyper, number)
        is_multiplier, value = scale.role == Role.MULTIPLIER, anchor[scale.coordinate]
        far = value + FAR / scale.exponent * (1 + is_multiplier)
        directions = blocks.directions * (scale.members | ~is_multiplier)
        # With a multiplier near zero, its members have no curvature but their prior's.
        prior, gradient = target.curvature(anchor.at[scale.coordinate].set(far), directions)
        prior *= scale.members | ~is_multiplier
        # A prior that has none, such as Laplace's, gets that of a normal as wide.
        is_flat = (prior * directions).sum() <= 1e-3 * ((directions / units) ** 2).sum()
        prior = jnp.where(is_multiplier & is_flat, directions / units**2, prior)
        along = jnp.zeros(size)
        if counts.centred_scales:
            growth = scale.link.log_scale(far) - scale.link.log_scale(value)
            excess = jnp.expm1(scale.exponent * growth)
            prior = jnp.where(is_multiplier, prior, (prior - directions @ usual_hessian) / excess)
            along = jnp.where(is_multiplier, 0.0, directions @ (gradient - usual_gradient) / excess)
        found = prior @ directions.T, along + prior @ (mode.position - anchor)
        return _take_block(blocks, number, *map(jnp.nan_to_num, found))

    return lax.scan(one_scale, blocks, jnp.arange(counts.scales))


def _multiplies_block(
    members: Bool[Array, "scales dim"], block: Int[Array, " directions"]
) -> Bool[Array, "scales directions"]:
    """A global scale multiplies all the members of each local one, and so governs their blocks."""
    contains = (members[:, None] >= members).all(axis=2) & members.any(axis=1)
    return jnp.pad(contains, ((0, 0), (0, 1)))[:, block]


def approximate(
    target: Target, counts: RoleCounts, hyper: HyperRoles, mode: Minimum, sd: Offsets
) -> Conditional:
    """Around the conditional `mode`, for hyperparameters with about these sds."""
    blocks, (shares, saturation) = _blocks_of_scales(target, counts, hyper, mode)
    position, scales = mode.position, slice(counts.scales)
    governs = (blocks.block < counts.scales) & jnp.isclose(shares, blocks.prior_share, atol=0)
    governs |= _multiplies_block(hyper.members[scales], blocks.block)

    # A hyperparameter moves the mode by -H^-1 times its change in the gradient. That is taken in
    # the centred form, so a multiplier's members shrink as it grows.
    growth = jax.grad(lambda values: hyper.link.log_scale(values).sum())(position[hyper.coordinate])
    rate = hyper.exponent * growth
    moves = hyper.axes + rate[:, None] / 2 * hyper.members * position
    forces = -target.curvature(position, moves)[0] if sum(counts) else moves

    share, saturation = jnp.minimum(blocks.prior_share, 1.0), saturation.clip(0, MOST_SATURATION)
    rest_share = jnp.where(governs, 0.0, shares.clip(0) / jnp.maximum(1 - share, LEAST_SHARE))
    # The rest of a precision must stay positive, however large the scales become.
    rest_share /= jnp.maximum((rest_share / (1 - saturation[:, None])).sum(axis=0), 1) + LEAST_SHARE
    # The slope of the mean is what the shrinkage leaves of the mode's move.
    mean_slope = forces @ blocks.directions.T
    by_shrinkage = share * blocks.mean * (rest_share - governs)
    of_scales = mean_slope[scales] / rate[scales, None] - by_shrinkage
    basis, effects = blocks.directions, None
    if counts.shapes:
        fixed_share = share * (blocks.block < counts.multipliers)
        effects = shape_effects(target, counts, hyper, position, basis, sd, mean_slope, fixed_share)
    if counts.scales:
        basis = solve_triangular(blocks.coupling, basis, unit_diagonal=True)
    return Conditional(
        position - blocks.mean @ basis,
        basis.T,
        blocks.mean,
        blocks.coupling.T,
        share,
        governs,
        rest_share,
        saturation,
        jnp.nan_to_num(of_scales),
        effects,
    )
