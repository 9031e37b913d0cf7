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
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.engine.model import Data, Model, Parameter, Position, Scalar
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


class Hyperparameters(NamedTuple):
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
    def none(cls, count: int, dim: int) -> "Hyperparameters":
        empty = np.zeros((count, 0))
        link = Link(empty.astype(bool), empty)
        return cls(
            empty.astype(int), empty.astype(int), link, empty, np.zeros((count, 0, dim), bool)
        )


def _per_coordinate(model: Model) -> Parameter:
    """Each field as an array, with the value of each coordinate's site."""
    sizes = [site.size for site in model.parameters]
    fields: list[Any] = [np.repeat(field, sizes) for field in zip(*model.parameters, strict=True)]
    return Parameter(*fields)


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


class _Responses(NamedTuple):
    """Of the effects to each candidate's steps from one point."""

    gradient_power: Float[Array, " candidates"]
    curvature_power: Float[Array, " candidates"]
    moves_gradient: Bool[Array, "candidates dim"]
    moves_curvature: Bool[Array, "candidates dim"]
    curvature_rises: Float[Array, "candidates steps dim"]

    @property
    def members(self) -> Bool[Array, "candidates dim"]:
        """Noise multiplies the gradient as a multiplier does, but the curvature no faster."""
        is_faster = self.moves_curvature.any(axis=1) & (
            jnp.abs(self.curvature_power - self.gradient_power) > MISFIT
        )
        return self.moves_gradient & (is_faster & (self.gradient_power != 0))[:, None]


def _probe(
    target: Target, model: Model, link: Link, point: Position
) -> tuple[_Responses, Position]:
    """Also the gradient at the point. The curvature is the Hessian times one direction."""
    tried = candidates(model)
    axes = np.arange(len(point)) == tried[:, None]
    is_seen = np.repeat(_effects(model) & ~axes, len(STEPS), axis=0)
    points = (point + STEPS[:, None] * axes[:, None]).reshape(is_seen.shape)
    directions = is_seen * target.units * np.random.default_rng(0).normal(size=len(point))
    along = in_batches(lambda at, direction: jax.jvp(jax.grad(target.energy), (at,), (direction,)))
    found = jnp.stack(along(points, directions))
    both = jnp.where(is_seen, found, 0.0).reshape(2, len(tried), len(STEPS), -1)
    log_scales = link.log_scale(point[tried] + STEPS[:, None]).T
    powers = jax.vmap(jax.vmap(_power_law), (0, None))(both, log_scales)
    changes, rises = jax.vmap(_changes)(both), both[1, :, 1:] - both[1, :, :1]
    return _Responses(powers[0], powers[1], changes[0], changes[1], rises), found[0, 0]


def find_hyperparameters(model: Model, data: Data) -> Hyperparameters:
    """A row for each candidate of one population, by role, and then by how many it acts on."""
    target, tried, site = Target.of(model, data), candidates(model), _per_coordinate(model)
    is_real, is_effect = np.asarray(site.support == "real"), _effects(model)
    link = Link(jnp.array(site.support == "interval")[tried], jnp.array(site.floor)[tried])
    jitter = JITTER * target.units * np.random.default_rng(1).normal(size=len(is_real))

    def probe(is_jittered: Array, is_second: Array) -> tuple[Array, _Responses]:
        found, gradient = _probe(target, model, link, target.centre + jitter * is_jittered)
        is_location = is_real & (gradient != 0) & ~found.members.any(axis=0)
        return jnp.where(is_second, is_effect, is_location), found

    # At the centre; with other locations, since a member whose gradient happens to be zero does not
    # show; and with other effects, to see whether a curvature depends on them.
    _, probes = lax.scan(probe, jnp.zeros(len(is_real), bool), jnp.array([False, True, False]))
    first, relocated, with_effects = (take(probes, number) for number in range(3))
    is_confirmed = relocated.members.any(axis=1)
    members = jnp.where(is_confirmed[:, None], relocated.members, first.members)
    power = jnp.where(is_confirmed, relocated.gradient_power, first.gradient_power)
    gap = jnp.abs(with_effects.curvature_rises - first.curvature_rises).max(axis=(1, 2))
    is_quadratic = gap <= SAME * jnp.abs(first.curvature_rises).max(axis=(1, 2))
    keeps_gradient, reach = ~first.moves_gradient.any(axis=1), first.moves_curvature.sum(axis=1)
    is_multiplier = members.any(axis=1)
    is_centred_scale = (reach > 0) & (first.curvature_power != 0) & (keeps_gradient | is_quadratic)
    is_shape = (reach > 0) & (~is_real[tried] | keeps_gradient & ~is_effect[tried])
    role = jnp.select([is_multiplier, is_centred_scale, is_shape], list(Role)[:-1], Role.NONE)
    exponent = jnp.where(is_multiplier, -2 * power, first.curvature_power)
    order = jnp.lexsort((jnp.where(is_multiplier, members.sum(axis=1), reach), role))
    return take(Hyperparameters(jnp.array(tried), role, link, exponent, members), order)
