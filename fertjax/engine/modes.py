"""Posterior modes and the normal approximation around each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import over_populations
from fertjax.engine.model import Data, Density, Position, Scalar
from fertjax.engine.newton import minimise
from fertjax.engine.numerics import nan_to_minus_inf

WIDEST_SD = 2.0
"""In a model's coordinates no posterior is wider, however flat it looks at the mode."""
MOST_MODES = 5
SAME_MODE = 0.5
"""Climbs that end fewer sds apart than this have found one mode."""
NEGLIGIBLE_SHARE = 0.01


class Modes(NamedTuple):
    """The highest mode, then the heaviest of the others. Spare slots have no density."""

    position: Float[Any, "*batch modes dim"]
    log_density: Float[Any, "*batch modes"]
    scale: Float[Any, "*batch modes dim dim"]
    """Orthogonal columns; scale scale' is the inverse Hessian."""
    converged: Bool[Any, "*batch modes"]
    found: Float[Any, "*batch found"]
    """The model's by-products at the highest mode."""


def climb(
    log_density: Callable[[Position], Scalar],
    starts: Float[Array, "starts dim"],
    widest: float,
    forward: bool = False,
) -> Modes:
    """Climb from each start."""
    ends = lax.map(
        lambda start: minimise(lambda z: -log_density(z), start, forward=forward), starts
    )
    heights = nan_to_minus_inf(-ends.value)
    lengths = jnp.linalg.norm(ends.inverse_root, axis=1, keepdims=True)
    scale = ends.inverse_root * jnp.minimum(1.0, widest / lengths)
    modes = Modes(ends.position, heights, scale, ends.converged, jnp.zeros(0))
    return modes if len(starts) == 1 else _distinct(modes)


def select(modes: Modes, which: Int[Array, " kept"]) -> Modes:
    position, log_density, scale, converged, found = modes
    return Modes(position[which], log_density[which], scale[which], converged[which], found)


def _distinct(modes: Modes) -> Modes:
    """Count each mode once, however many climbs ended there."""
    modes = select(modes, jnp.argsort(-modes.log_density))
    gaps = modes.position - modes.position[:, None]
    whitened = gaps @ whitener(modes.scale).mT
    repeats = jnp.triu(jnp.linalg.norm(whitened, axis=2) < SAME_MODE, 1).any(axis=0)
    modes = modes._replace(log_density=jnp.where(repeats, -jnp.inf, modes.log_density))
    return select(modes, jnp.argsort(-log_masses(modes).at[0].set(jnp.inf))[:MOST_MODES])


def whitener(scale: Float[Array, "*modes dim dim"]) -> Float[Array, "*modes dim dim"]:
    """The inverse of a matrix with orthogonal columns."""
    return (scale / (scale**2).sum(axis=-2, keepdims=True)).mT


def log_masses(modes: Modes) -> Float[Array, " modes"]:
    """By each mode's normal approximation, up to a constant."""
    return modes.log_density + jnp.log(jnp.linalg.norm(modes.scale, axis=1)).sum(axis=1)


def share_out(
    log_shares: Float[Array, " modes"], places: int, least_share: float
) -> Int[Array, " places"]:
    """A mode for each place: one for every mode above `least_share`, then more for the heavy."""
    # Highest averages, as seats are shared among parties, on flattened shares.
    averages = 0.3 * log_shares[:, None] - jnp.log(jnp.arange(1.0, places + 1))
    matters = log_shares[:, None] > jnp.log(least_share)
    claims = jnp.where(matters, averages.at[:, 0].add(1e3), -jnp.inf)
    return jnp.argsort(-claims.ravel())[:places] // places


def for_chains(modes: Modes, chains: int) -> Modes:
    """One mode for each chain to start in, so that chains that cannot cross fail R-hat."""
    places = share_out(jax.nn.log_softmax(log_masses(modes)), chains, NEGLIGIBLE_SHARE)
    return jax.vmap(select, (None, 0))(modes, places[:, None])


def find_modes(model: Density, data: Data) -> Modes:
    """The modes of one population's density."""
    starts = model.starts(data)
    modes = climb(lambda z: model.evaluate(z, data)[0], starts, WIDEST_SD, starts.shape[1] <= 4)
    return modes._replace(found=model.evaluate(modes.position[0], data)[1])


def all_modes(model: Density, data: Data, block: int | None = None) -> Modes:
    """The modes of each population in a batch.

    One population's climb is a long chain of tiny operations, so populations share the
    vector lanes even on a CPU.
    """
    return over_populations(find_modes, (model,), data, block=block, on_lanes=True)
