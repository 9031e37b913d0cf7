"""Find the few coordinates that shape the posterior of the others, from the density alone.

Each candidate is moved far up and down from the priors' centre, where all effects are zero. What
that does to the effects' gradient and curvature gives its role:

- A *multiplier* is the scale of a non-centred form. The gradient of its members goes as a power of
  it, and no other gradient changes.
- A *centred scale* leaves the gradient alone, and the curvature goes as a power of it. The sd of
  normal noise is one too: it moves the gradient, but its curvature is the same at any effects.
- A *shape* changes the curvature in any other way, as a correlation or a dispersion does.

A wrong role makes the sampler slower, and never wrong.
"""

from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.engine.model import Data, Model, Position, Scalar, Site
from fertjax.engine.numerics import in_batches, log
from fertjax.engine.transport.target import Target

STEPS = np.array([0.0, -2, -4, -6, 2, 4, 6])
LARGEST_CONSTRAINED, LARGEST_REAL, MOST_CANDIDATES = 32, 16, 48
"""Larger sites hold effects, and not hyperparameters."""
SAME, MISFIT = 1e-8, 0.02
USUAL_POWERS, LEAST_POWER = np.array([0.5, -0.5, 1, -1, 2, -2]), 0.2
JITTER = 0.1


class Role(IntEnum):
    """In the order in which the map takes them."""

    MULTIPLIER = 0
    CENTRED_SCALE = 1
    SHAPE = 2
    NONE = 3


class RoleCounts(NamedTuple):
    """What populations must have in common to share compiled code."""

    multipliers: int = 0
    centred_scales: int = 0
    shapes: int = 0

    @property
    def scales(self) -> int:
        return self.multipliers + self.centred_scales


class Link(NamedTuple):
    """From a coordinate to its scale: `floor` plus its exponential, or plus its inverse logit."""

    is_logit: Bool[Any, "*batch hyper"]
    floor: Float[Any, "*batch hyper"]

    def above_floor(self, value: Array) -> Array:
        return 1 / (jnp.exp(-value) + self.is_logit)

    def log_scale(self, value: Array) -> Array:
        return log(self.floor + self.above_floor(value))


class HyperRoles(NamedTuple):
    coordinate: Int[Any, "*batch hyper"]
    role: Int[Any, "*batch hyper"]
    link: Link
    exponent: Float[Any, "*batch hyper"]
    """A scale s puts a precision of s^exponent on what it acts on: -2 for an sd."""
    members: Bool[Any, "*batch hyper dim"]
    """The coordinates that the model multiplies by a multiplier's s^(-exponent / 2)."""

    @property
    def axes(self) -> Bool[Any, "hyper dim"]:
        return self.coordinate[:, None] == np.arange(self.members.shape[1])

    @classmethod
    def none(cls, count: int, dim: int) -> "HyperRoles":
        empty = np.zeros((count, 0))
        link = Link(empty.astype(bool), empty)
        return cls(
            empty.astype(int), empty.astype(int), link, empty, np.zeros((count, 0, dim), bool)
        )


def _per_coordinate(model: Model) -> Site:
    """Each field as an array, with the value of each coordinate's site."""
    sizes = [site.size for site in model.parameters]
    fields: list[Any] = [np.repeat(field, sizes) for field in zip(*model.parameters, strict=True)]
    return Site(*fields)


def candidates(model: Model) -> Int[np.ndarray, " candidates"]:
    """The coordinates of the smallest sites."""
    site = _per_coordinate(model)
    largest = np.where(site.support == "real", LARGEST_REAL, LARGEST_CONSTRAINED)
    is_small = site.size <= np.minimum(largest, model.dimensions // 2)
    by_size = np.argsort(site.size, kind="stable")
    return by_size[is_small[by_size]][:MOST_CANDIDATES]


def _effects(model: Model) -> Bool[np.ndarray, " dim"]:
    """The coordinates that a hyperparameter can act on."""
    site = _per_coordinate(model)
    is_real = np.asarray(site.support == "real")
    is_effect = is_real & (site.size > 1) | ~np.isin(np.arange(len(is_real)), candidates(model))
    return is_effect if is_effect.any() else is_real


def _changes(responses: Float[Array, "candidates steps dim"]) -> Bool[Array, "candidates dim"]:
    after, before = responses[:, 1:], responses[:, :1]
    return ~jnp.isclose(after, before, rtol=SAME, atol=0).all(axis=1)


def _power_law(responses: Float[Array, "steps dim"], log_scales: Float[Array, " steps"]) -> Scalar:
    """The p for which every response is a + b scale^p; zero if there is none."""
    rises, growth = responses[1:] - responses[0], log_scales[1:] - log_scales[0]
    multiples = rises @ rises[0] / (rises[0] @ rises[0])
    left_over = jnp.linalg.norm(rises - multiples[:, None] * rises[0], axis=1)
    is_parallel = (left_over <= MISFIT * jnp.linalg.norm(rises, axis=1)).all()
    # Over equal steps, the gaps between an exponential's values are in a constant ratio.
    gaps = jnp.diff(multiples.reshape(2, -1), axis=1)
    measured = jnp.log(gaps[:, 1] / gaps[:, 0]) / STEPS[1:].reshape(2, -1)[:, 0]
    powers = jnp.append(USUAL_POWERS, measured)
    expected = jnp.expm1(powers[:, None] * growth)
    misfits = jnp.abs(multiples * expected[:, :1] / expected - 1).max(axis=1)
    fits = (misfits < MISFIT) & (jnp.abs(powers) > LEAST_POWER)
    return jnp.where(is_parallel & fits.any(), powers[jnp.argmax(fits)], 0.0)


def _responses(
    target: Target, model: Model, point: Position
) -> Float[Array, "2 candidates steps dim"]:
    """After each step from a point: the effects' gradient, and their Hessian times a direction."""
    axes = np.arange(len(point)) == candidates(model)[:, None]
    is_seen = np.repeat(_effects(model) & ~axes, len(STEPS), axis=0)
    points = (point + STEPS[:, None] * axes[:, None]).reshape(is_seen.shape)
    directions = is_seen * target.units * np.random.default_rng(0).normal(size=len(point))
    along = in_batches(lambda at, direction: jax.jvp(jax.grad(target.energy), (at,), (direction,)))
    both = jnp.where(is_seen, jnp.stack(along(points, directions)), 0.0)
    return both.reshape(2, len(axes), len(STEPS), -1)


def _members(
    model: Model,
    gradients: Float[Array, "candidates steps dim"],
    bends: Bool[Array, "candidates dim"],
) -> Bool[Array, "candidates dim"]:
    """A member whose gradient happens to be zero shows only in its curvature, and by its site."""
    site = np.repeat(np.arange(len(model.parameters)), [site.size for site in model.parameters])
    is_in = site[:, None] == np.arange(len(model.parameters))
    moves = _changes(gradients)
    is_level = (jnp.abs(gradients) <= SAME * jnp.abs(gradients).max(axis=2, keepdims=True)).all(
        axis=1
    )
    return moves & ~is_level | bends & is_level & (moves @ is_in)[:, site]


def find_hyperparameters(model: Model, data: Data) -> HyperRoles:
    """A row for each candidate of one population, by role, and then by how many it acts on."""
    target, tried, site = Target.of(model, data), candidates(model), _per_coordinate(model)
    is_real, is_effect = np.asarray(site.support == "real"), _effects(model)
    link = Link(jnp.array(site.support == "interval")[tried], jnp.array(site.floor)[tried])
    jitter = JITTER * is_effect * target.units * np.random.default_rng(1).normal(size=len(is_real))
    points = jnp.stack([target.centre, target.centre + jitter])
    responses = lax.map(partial(_responses, target, model), points)
    (gradients, curvatures), rises = responses[0], jnp.diff(responses[:, 1], axis=2)
    log_scales = link.log_scale(target.centre[tried] + STEPS[:, None]).T
    of_gradient, of_curvature = jax.vmap(jax.vmap(_power_law), (0, None))(responses[0], log_scales)

    bends, keeps_gradient = _changes(curvatures), ~_changes(gradients).any(axis=1)
    gap, size = jnp.abs(jnp.stack([rises[1] - rises[0], rises[0]])).max(axis=(2, 3))
    # Noise multiplies the gradient as a multiplier does, but the curvature no faster.
    is_multiplier = (of_gradient != 0) & (jnp.abs(of_curvature - of_gradient) > MISFIT)
    is_centred_scale = (of_curvature != 0) & (keeps_gradient | (gap <= SAME * size))
    is_shape = ~is_real[tried] | keeps_gradient & ~is_effect[tried]
    role = jnp.select([is_multiplier, is_centred_scale, is_shape], list(Role)[:-1], Role.NONE)
    role = jnp.where(bends.any(axis=1), role, Role.NONE)

    members = _members(model, gradients, bends) & (role == Role.MULTIPLIER)[:, None]
    exponent = jnp.where(is_multiplier, -2 * of_gradient, of_curvature)
    reach = jnp.where(is_multiplier[:, None], members, bends).sum(axis=1)
    found = HyperRoles(jnp.array(tried), role, link, exponent, members)
    return take(found, jnp.lexsort((reach, role)))
