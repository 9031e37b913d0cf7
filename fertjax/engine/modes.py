"""Posterior modes and the normal approximation around each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute import devices
from fertjax.compute.batching import concatenate, in_blocks, put, take
from fertjax.engine.model import Data, Density, Position, Scalar
from fertjax.engine.newton import MOST_STEPS, Minimum, minimise_each
from fertjax.engine.numerics import nan_to_minus_inf, one_at_a_time

WIDEST_SD = 2.0
"""In a model's coordinates no posterior is wider, however flat it looks at the mode."""
MOST_MODES = 5
SAME_MODE = 0.5
"""Searches that end fewer sds apart than this have found one mode."""
NEGLIGIBLE_SHARE = 0.01
ALLOCATION_POWER = 0.3
"""Flattens the modes' shares, so that light ones get more than their due of chains."""
PROFILE_STEPS = 6
"""A search with fixed coordinates only shapes a proposal, and need not finish."""
USUAL_STEPS = 14
"""Searches that need more are run again together, so that the others do not wait for them."""
MOST_FIXED_COORDINATES = 8
"""Only so many coordinates can be given a start."""
START_SPREADS = (0.4, 0.8, 1.5, 2.5)
"""In the model's units. Each gives a pair of starts, on opposite sides of the centre."""
RETREATS = (1.0, 0.3, 0.1, 0.01)
LEAST_RESOLUTION = 16
"""Representable numbers within one sd."""
MOST_IN_A_BATCHED_SVD = 32
"""A GPU decomposes larger matrices one by one, though it finds their eigenvalues all at once."""


class Modes(NamedTuple):
    """The highest mode, then the heaviest of the others. Spare slots have no density."""

    position: Float[Any, "*batch modes dim"]
    log_density: Float[Any, "*batch modes"]
    scale: Float[Any, "*batch modes dim dim"]
    """Orthogonal columns; scale scale' is the inverse Hessian."""
    converged: Bool[Any, "*batch modes"]
    found: Float[Any, "*batch found"]
    """What the model describes of the highest mode."""


class FixedCoordinates(NamedTuple):
    """Coordinates that a search keeps at their starting values, as a profile likelihood does."""

    start: Float[Any, "*batch room"]
    is_fixed: Bool[Any, "*batch room"]

    @classmethod
    def none(cls, count: int) -> "FixedCoordinates":
        return cls(
            np.zeros((count, MOST_FIXED_COORDINATES)),
            np.zeros((count, MOST_FIXED_COORDINATES), bool),
        )


def select(modes: Modes, which: Int[Array, " kept"]) -> Modes:
    position, log_density, scale, converged, found = modes
    return Modes(position[which], log_density[which], scale[which], converged[which], found)


def _distinct(modes: Modes) -> Modes:
    """Count each mode once, however many searches ended there."""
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
    """Laplace's log mass of each mode: its log density plus log |det scale|, less a constant."""
    return modes.log_density + jnp.log(jnp.linalg.norm(modes.scale, axis=1)).sum(axis=1)


def allocate(
    log_shares: Float[Array, " modes"], places: int, least_share: float
) -> Int[Array, " places"]:
    """A mode for each place: one for every mode above `least_share`, then more for the heavy."""
    # A mode's n-th place has the priority share^power / n, and its first comes before any second.
    averages = ALLOCATION_POWER * log_shares[:, None] - jnp.log(jnp.arange(1.0, places + 1))
    matters = log_shares[:, None] > jnp.log(least_share)
    priorities = jnp.where(matters, averages.at[:, 0].add(1e3), -jnp.inf)
    return jnp.argsort(-priorities.ravel())[:places] // places


def for_chains(modes: Modes, chains: int) -> Modes:
    """One mode for each chain to start in, so that chains that cannot cross fail R-hat."""
    places = allocate(jax.nn.log_softmax(log_masses(modes)), chains, NEGLIGIBLE_SHARE)
    return jax.vmap(select, (None, 0))(modes, places[:, None])


def without_noise(modes: Modes, model: Density) -> Modes:
    dim = modes.position.shape[-1] - model.noise_scores
    return modes._replace(position=modes.position[..., :dim], scale=modes.scale[..., :dim, :dim])


def dispersed_starts(centre: Position, units: Position) -> Float[Array, "starts dim"]:
    """One beside the centre, which could itself be a saddle, and others ever farther from it."""
    rng, shape = np.random.default_rng(0), (1 + len(START_SPREADS), len(centre))
    near, *far = rng.choice([-1, 1], shape) * rng.uniform(0.6, 1.4, shape)
    offsets = zip(START_SPREADS, far)  # noqa: B905
    pairs = (side * spread * offset for spread, offset in offsets for side in (1, -1))
    return centre + units * np.array([0.01 * near, *pairs])


def usable_starts(
    objective: Callable[[Position], Scalar], starts: Float[Array, "starts dim"]
) -> Float[Array, "starts dim"]:
    """A start whose objective is not finite, or absurdly high, retreats towards the first."""
    trials = starts[0] + jnp.array(RETREATS)[:, None, None] * (starts - starts[0])
    values = jax.vmap(objective)(trials.reshape(-1, starts.shape[1])).reshape(len(RETREATS), -1)
    first = jnp.where(jnp.isfinite(values[0, 0]), values[0, 0], jnp.inf)
    is_usable = jnp.isfinite(values) & (values < 1e3 * (jnp.abs(first) + 100))
    return trials[jnp.argmax(is_usable.at[-1].set(True), axis=0), jnp.arange(len(starts))]


def is_resolved(end: Minimum) -> Bool[Array, "*starts"]:
    """Whether the posterior is wide enough for the precision of its numbers."""
    spacing = jnp.finfo(end.position.dtype).eps * jnp.abs(end.position)
    return (jnp.linalg.norm(end.inverse_root, axis=-1) >= LEAST_RESOLUTION * spacing).all(axis=-1)


def _with_orthogonal_columns(root: Float[Array, "dim dim"]) -> Float[Array, "dim dim"]:
    """U S, where U S V' is the singular value decomposition."""
    root, dim = jnp.nan_to_num(root), len(root)
    if dim <= MOST_IN_A_BATCHED_SVD or not devices.on_accelerator():
        directions, lengths, _ = jnp.linalg.svd(root)
        return directions * lengths
    # This matrix has the eigenvalues S and -S. Unlike root root', it keeps the small ones.
    zeros = jnp.zeros_like(root)
    lengths, vectors = jnp.linalg.eigh(jnp.block([[zeros, root], [root.T, zeros]]))
    directions, lengths = vectors[:dim, : dim - 1 : -1], lengths[: dim - 1 : -1]
    return directions / jnp.linalg.norm(directions, axis=0) * lengths


def _modes_at_any_scale(model: Density, data: Data) -> Modes:
    """A search that did not end at a mode, as in the neck of a funnel, counts only if none did."""

    def objective(position: Position) -> Scalar:
        return -model.evaluate(position, data)[0]

    starts = usable_starts(objective, model.starts(data))
    ends = minimise_each(objective, starts, forward=starts.shape[1] <= 4, units=model.units(data))
    converged = ends.converged & is_resolved(ends)
    log_density = jnp.where(converged | ~converged.any(), nan_to_minus_inf(-ends.value), -jnp.inf)
    scale = jax.vmap(one_at_a_time(_with_orthogonal_columns))(ends.inverse_root)
    modes = _distinct(Modes(ends.position, log_density, scale, converged, jnp.zeros(0)))
    return select(modes, jnp.argsort(-log_masses(modes)))


def find_modes(
    model: Density, data: Data, fixed: FixedCoordinates, most_steps: Int[Array, ""]
) -> Modes:
    """The modes of one population's density. Its noise scores stay at zero, with an sd of one.

    For a model that is not scaled, the heaviest comes first, and nothing can be fixed.
    """
    if not model.is_scaled:
        return _modes_at_any_scale(model, data)
    starts, noise = model.starts(data), (0, model.noise_scores)
    dim = starts.shape[1] - model.noise_scores
    start, is_fixed = (jnp.pad(values, (0, dim))[:dim] for values in fixed)
    starts = jnp.where(is_fixed.any(), start, starts[:, :dim])

    @jax.jit  # Traced once, for its values and its derivatives.
    def objective(position: Position) -> Scalar:
        return -model.evaluate(jnp.pad(position, noise), data)[0]

    steps = most_steps if len(starts) == 1 else MOST_STEPS
    ends = minimise_each(objective, starts, most_steps=steps, forward=dim <= 4, free=~is_fixed)
    lengths = jnp.linalg.norm(ends.inverse_root, axis=1, keepdims=True)
    scale = ends.inverse_root * jnp.minimum(1.0, WIDEST_SD / lengths)
    scale = jnp.pad(scale, ((0, 0), noise, noise)) + np.diag(np.arange(dim + noise[1]) >= dim)
    position = jnp.pad(ends.position, ((0, 0), noise))
    modes = Modes(position, nan_to_minus_inf(-ends.value), scale, ends.converged, jnp.zeros(0))
    modes = modes if len(starts) == 1 else _distinct(modes)
    return modes._replace(found=model.describe(modes.position[0], data))


def is_found(modes: Modes) -> Bool[np.ndarray, " populations"]:
    """Whether the search for each population's highest mode finished."""
    return np.asarray(modes.converged)[:, 0]


def all_modes(
    model: Density,
    data: Data,
    block: int | None = None,
    fixed: FixedCoordinates | None = None,
    quick_compile: bool = False,
    described: bool = True,
) -> Modes:
    """The modes of each population in a batch; with `found` only if `described`.

    They stay on the device. One population's search is a long chain of tiny operations, so
    populations share the vector lanes even on a CPU.
    """
    block = block or (None if devices.on_accelerator() else model.search_width)
    count, optimisation = len(jax.tree.leaves(data)[0]), "none" if quick_compile else "medium"
    batch = (data, fixed or FixedCoordinates.none(count))

    def search(rows: Int[np.ndarray, " some"], steps: int) -> Modes:
        inputs = (*take(batch, rows), np.full(len(rows), steps))
        blocks = in_blocks(
            find_modes, (model,), *inputs, block=block, vectorise=True, optimisation=optimisation
        )
        return concatenate(
            [searched if described else searched._replace(found=None) for searched in blocks]
        )

    if fixed or not block or count <= block:
        return search(np.arange(count), PROFILE_STEPS if fixed else MOST_STEPS)
    modes = search(np.arange(count), USUAL_STEPS)
    slow = np.flatnonzero(~is_found(modes))
    if len(slow) and modes.converged.shape[1] == 1:
        put(modes, slow, search(slow, MOST_STEPS))
    return modes
