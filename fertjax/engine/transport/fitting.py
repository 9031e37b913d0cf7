"""Fit the map to one population's posterior.

A hierarchy's joint mode lies at a scale of zero, or does not exist. So Newton's steps move only the
other coordinates, and the hyperparameters go to the medians of their marginals, until those stay.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.engine.discovery import tail_powers
from fertjax.engine.model import Data, Model, Position, Scalar
from fertjax.engine.newton import Minimum
from fertjax.engine.numerics import in_batches
from fertjax.engine.samplers import Tails
from fertjax.engine.transport.conditional import approximate, conditional_mode
from fertjax.engine.transport.hyperparameters import HyperRoles, RoleCounts
from fertjax.engine.transport.mapping import KNOTS, Marginals, Offsets, Transport, place_given
from fertjax.engine.transport.marginals import SCORES, find_marginals, sd_of
from fertjax.engine.transport.other_modes import rival_start
from fertjax.engine.transport.target import Target

MOST_ROUNDS, FULL_ROUNDS = 16, 6
"""Later rounds take half steps, which ends a see-saw."""
FIRST_SD, LONGEST_MOVE = 0.25, 3.0
NEAR, SCALE_SD_CHANGE, SHAPE_SD_CHANGE = 0.4, 1.5, 0.4
"""The rounds end when each median is within `NEAR` sds, and no log sd has changed by more.
A shape's must be closer, since it says where the shape's effects are measured."""


class Landmarks(NamedTuple):
    """What fitting a map shows of the posterior."""

    mode: Float[Any, "*batch dim"]
    """Given the hyperparameters at the map's centre."""
    sd: Float[Any, "*batch dim"]
    """Given the hyperparameters; of those themselves, given each other."""
    is_found: Bool[Any, " *batch"]
    log_mass: Float[Any, " *batch"]
    """Laplace's approximation of the mass around the mode."""
    tails: Tails
    """Those of the hyperparameters, beyond which 2.3% lie."""
    is_cut_off: Bool[Any, " *batch"]
    """Whether a hyperparameter's posterior goes on beyond the map, as an improper one does."""
    tail_powers: Float[Any, "*batch dim"]
    rival: Float[Any, "*batch dim"]
    """A start from which a search may find another mode, if `has_rival`."""
    has_rival: Bool[Any, " *batch"]


class _Round(NamedTuple):
    transport: Transport
    mode: Minimum
    log_mass: Scalar
    """Without the volume of the mode's root."""
    tails: Float[Array, "2 hyper"]
    is_cut_off: Bool[Array, ""]
    start: Position
    """This and `sd` are for the next round."""
    sd: Float[Array, " hyper"]
    is_settled: Bool[Array, ""]
    number: Int[Array, ""]


def _one_round(
    target: Target,
    counts: RoleCounts,
    hyper: HyperRoles,
    start: Position,
    sd: Array,
    number: Array,
) -> _Round:
    mode = conditional_mode(target, start, hyper.coordinate)
    given, size = approximate(target, counts, hyper, mode, sd), len(start) - sum(counts)
    if not sum(counts):
        none = Marginals(sd, jnp.zeros((0, len(KNOTS) + 1)), jnp.eye(0))
        transport, tails = Transport(hyper, given, none), jnp.zeros((2, 0))
        no, yes = jnp.array([False, True])
        return _Round(transport, mode, -mode.value, tails, no, start, sd, yes, number)
    # Averaged over opposite corners, the density makes up for what the map misses of a determinant.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1 + bool(counts.shapes), size))
    corners = jnp.vstack([signs, -signs])

    placed = partial(place_given, counts, hyper, given)

    def log_marginal(offsets: Offsets) -> Scalar:
        positions, log_jacobian = jax.vmap(placed, (None, 0))(offsets, corners)
        return (log_jacobian - jax.vmap(target.energy)(positions)).mean()

    marginals, quantiles, log_mass, is_cut_off = find_marginals(in_batches(log_marginal), sd)
    median, new_sd = marginals.median, sd_of(quantiles)
    largest_change = np.repeat([SCALE_SD_CHANGE, SHAPE_SD_CHANGE], [counts.scales, counts.shapes])
    is_far = (jnp.abs(median) > NEAR * new_sd) | (jnp.abs(jnp.log(new_sd / sd)) > largest_change)
    move = jnp.nan_to_num(median).clip(-LONGEST_MOVE, LONGEST_MOVE)
    move *= jnp.where(number < FULL_ROUNDS, 1.0, 0.5)
    onward = placed(move, jnp.zeros(size))[0]
    transport, tails = Transport(hyper, given, marginals), quantiles.T[abs(SCORES) == 2]
    found = transport, mode, log_mass, tails, is_cut_off
    return _Round(*found, onward, new_sd, ~is_far.any(), number + 1)


def _last_round(target: Target, counts: RoleCounts, hyper: HyperRoles, start: Position) -> _Round:
    one_round = jax.jit(lambda *inputs: _one_round(target, counts, hyper, *inputs))
    first = start, jnp.full(sum(counts), FIRST_SD, float), jnp.array(0, int)
    if not sum(counts):
        return one_round(*first)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_round, *first))
    return lax.while_loop(
        lambda last: ~last.is_settled & (last.number < MOST_ROUNDS),
        lambda last: one_round(last.start, last.sd, last.number),
        blank._replace(start=start, sd=first[1]),
    )


def fit_transport(
    model: Model, counts: RoleCounts, data: Data, hyper: HyperRoles, start: Position
) -> tuple[Transport, Landmarks]:
    """From `start`; or, where that is NaN, from beside the priors' centre."""
    target, starts = Target.of(model, data), model.starts(data)
    hyper = take(hyper, slice(sum(counts)))
    axes = hyper.axes
    hyper = hyper._replace(members=hyper.members & ~axes.any(axis=0))
    last = _last_round(target, counts, hyper, jnp.where(jnp.isnan(start), starts[0], start))
    mode, root = last.mode, last.mode.inverse_root
    log_volume = jnp.linalg.slogdet(jnp.hstack([root, axes.T]))[1]
    powers = tail_powers(in_batches(target.energy), mode.position, root)
    return last.transport, Landmarks(
        mode.position,
        jnp.linalg.norm(root, axis=1) + last.sd @ axes,
        mode.converged & jnp.isfinite(last.log_mass),
        last.log_mass + log_volume,
        jnp.where(axes.any(axis=0), mode.position + last.tails @ axes, jnp.nan),
        last.is_cut_off,
        jnp.where(axes.any(axis=0), jnp.inf, powers),
        *rival_start(target, mode, starts),
    )
