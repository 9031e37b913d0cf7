"""The independence proposal: a mixture of normals whose tails are stretched.

A standard normal vector g becomes u = g r/|g|, with r^2 = nu (exp(|g|^2/kappa) - 1) and
kappa = nu + dim/2 - 1. That is close to a Student t with nu degrees of freedom (equal to
it in two dimensions) and has polynomial tails like it, but needs no gamma variates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.arrays import namespace
from fertjax.engine.model import Scalar
from fertjax.engine.modes import Modes, whitener
from fertjax.engine.numerics import log, materialised
from fertjax.engine.randomness import normals

Block = Float[Array, "dim draws"]

LIGHTEST_TAIL = 20.0
"""Or five for each dimension: in many dimensions even a light tail wastes most draws."""
HEAVIEST_TAIL = 2.5
MOST_SPELT_OUT = 80
DEGREES_SHARE = 0.8
"""The proposal has this share of the degrees of freedom that the posterior seems to have."""


class Proposal(NamedTuple):
    log_weight: Float[Array, "*batch components"]
    location: Float[Array, "*batch components dim"]
    scale: Float[Array, "*batch components dim dim"]
    whitener: Float[Array, "*batch components dim dim"]
    """The inverse of `scale`."""
    log_volume: Float[Array, "*batch components"]
    """log |det scale|."""
    degrees: Float[Array, " *batch"]


def around_modes(modes: Modes, tail_degrees: Scalar | float) -> Proposal:
    """One component a mode, weighted by the mass that its Laplace approximation gives it."""
    dim = modes.position.shape[-1]
    tail = jnp.maximum(tail_degrees, HEAVIEST_TAIL)
    # At its mode a Student t is more sharply curved than its scale, by (nu + dim)/nu.
    # A little more allows for the skew that few data give.
    scale = modes.scale * jnp.sqrt(1 + (dim + 1.5) / tail)
    log_volume = jnp.log(jnp.linalg.norm(scale, axis=1)).sum(axis=1)
    return Proposal(
        log_weight=jax.nn.log_softmax(modes.log_density + log_volume),
        location=modes.position,
        scale=scale,
        whitener=whitener(scale),
        log_volume=log_volume,
        degrees=jnp.minimum(DEGREES_SHARE * tail, max(LIGHTEST_TAIL, 5.0 * dim)),
    )


def blend(share: float, first: Proposal, second: Proposal) -> Proposal:
    """For a batch: mixtures with the same tails, of which `second` gets this share."""
    xp = namespace(first.degrees)
    first = first._replace(log_weight=first.log_weight + np.log(1 - share))
    second = second._replace(log_weight=second.log_weight + np.log(share))
    return jax.tree.map(lambda a, b: xp.hstack([a, b]) if a.ndim > 1 else a, first, second)


def standard(dim: int, degrees: float) -> Proposal:
    identity, zero = jnp.eye(dim)[None], jnp.zeros(1)
    return Proposal(
        zero, jnp.zeros((1, dim)), identity, identity, zero, jnp.asarray(degrees, float)
    )


def tail_stretch(
    squared_length: Float[Array, "*draws"], dim: int, degrees: Scalar
) -> tuple[Float[Array, "*draws"], Float[Array, "*draws"]]:
    """The factor r/|g| of the module's docstring, from |g|^2; and the log density of u."""
    kappa = degrees + dim / 2 - 1
    shrunk = squared_length / kappa
    stretch = materialised(degrees * (jnp.exp(shrunk) - 1 + 1e-300) / (shrunk * kappa))
    log_density = -(kappa / 2 + 1) * shrunk - (dim / 2 - 1) * log(stretch)
    return materialised(jnp.sqrt(stretch)), log_density


def stretched(normal: Block, degrees: Scalar) -> tuple[Block, Float[Array, " draws"]]:
    """Standard normal vectors given the proposal's tails; and their log density."""
    factor, log_density = tail_stretch(_squared_length(normal), len(normal), degrees)
    return materialised(normal * factor), log_density


def times(matrix: Float[Array, "dim dim"], block: Block) -> Block:
    """matrix @ block, spelt out so that XLA fuses it with its neighbours."""
    if len(block) > MOST_SPELT_OUT:
        return matrix @ block
    columns = (matrix[:, i, None] * block[i] for i in range(1, len(block)))
    return sum(columns, matrix[:, 0, None] * block[0])


def _squared_length(block: Block) -> Float[Array, " draws"]:
    if len(block) > MOST_SPELT_OUT:
        return (block * block).sum(axis=0) + 1e-12
    return sum((row * row for row in block[1:]), block[0] * block[0]) + 1e-12


def _kappa(proposal: Proposal) -> Scalar:
    return proposal.degrees + proposal.location.shape[-1] / 2 - 1


def normals_needed(proposal: Proposal) -> int:
    components, dim = proposal.location.shape
    return dim + (components > 1)


def draw(key: PRNGKeyArray, proposal: Proposal, count: int) -> Block:
    """Independent draws, one a column."""
    return from_normals(normals(key, normals_needed(proposal), count), proposal)


def from_normals(normal: Float[Array, "needed draws"], proposal: Proposal) -> Block:
    components, dim = proposal.location.shape
    unit = stretched(normal[:dim], proposal.degrees)[0]
    if components == 1:
        return materialised(proposal.location[0, :, None] + times(proposal.scale[0], unit))
    edges = jax.scipy.special.ndtri(jnp.cumsum(jnp.exp(proposal.log_weight))[:-1].clip(0, 1))
    chosen = (normal[dim] > edges[:, None]).sum(axis=0)
    placed = proposal.location[:, :, None] + proposal.scale @ unit
    return jnp.take_along_axis(placed, chosen[None, None, :], axis=0)[0]


def squared_distances(proposal: Proposal, block: Block) -> Float[Array, "components draws"]:
    """The Mahalanobis distance of each draw from each component."""

    def from_component(location: Array, inverse: Array) -> Array:
        centred = block - location[:, None]
        alone = len(proposal.location) == 1
        return _squared_length(times(inverse, centred) if alone else inverse @ centred)

    return materialised(jax.vmap(from_component)(proposal.location, proposal.whitener))


def component_log_densities(
    proposal: Proposal, squared: Float[Array, "components draws"]
) -> Float[Array, "components draws"]:
    """Each weighted component's log density, up to a constant that all share."""
    half_dim = proposal.location.shape[-1] / 2
    ratio = squared / proposal.degrees
    shrunk = log(1 + ratio)
    radial = -(_kappa(proposal) / 2 + 1) * shrunk + (half_dim - 1) * log(
        jnp.where(ratio < 1e-8, 1.0, shrunk / ratio)
    )
    return radial + (proposal.log_weight - proposal.log_volume)[:, None]


def mix(log_densities: Float[Array, "components draws"]) -> Float[Array, " draws"]:
    """The log of the sum over components."""
    if len(log_densities) == 1:
        return log_densities[0]
    top = log_densities.max(axis=0)
    return top + log(jnp.exp(log_densities - top).sum(axis=0))


def log_density(proposal: Proposal, block: Block) -> Float[Array, " draws"]:
    """The mixture's log density, up to a constant."""
    return mix(component_log_densities(proposal, squared_distances(proposal, block)))
