"""Hamiltonian Monte Carlo for a target that is nearly a standard normal, in many chains at once.

Under a standard normal, Hamilton's equations rotate position and momentum, and a quarter turn gives
an independent draw. The kernel takes that rotation exactly, and kicks the momentum with the force
that is left over. A Metropolis step makes it exact, however far from normal the target is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from fertjax.engine.model import Position, Scalar
from fertjax.engine.numerics import materialised, nan_to_minus_inf, where_rows
from fertjax.engine.randomness import child, log_uniforms, normals

Points = Float[Array, "chains dim"]
PerChain = Float[Array, " chains"]
Potential = Callable[[Position], tuple[Scalar, Float[Array, " kept"]]]
"""Minus the log density, and what a chain should record there."""

QUARTER_TURN, JITTER = 1.65, 0.2
"""A little more than pi / 2, which makes up for the rejections. Each chain's own angle varies."""
QUARTER_COS_SIN = math.cos(QUARTER_TURN), math.sin(QUARTER_TURN)
FIRST_STEPS, MOST_STEPS = 2, 64
"""For a quarter turn."""
MEMORY = 4
"""The warm-up's running means look back over so many iterations, or over its last quarter."""


class Point(NamedTuple):
    z: Points
    potential_energy: PerChain
    z_grad: Points
    kept: Float[Array, "chains kept"]


class Tuning(NamedTuple):
    """All chains share it, and it changes only in the warm-up."""

    steps: Int[Array, ""]
    """For a quarter turn."""
    centre: Float[Array, " dim"]
    sd: Float[Array, " dim"]
    """These two describe the normal whose rotation is exact."""
    roughness: Scalar
    """A running mean of the odds of a rejection times the steps squared: about a constant."""
    moments: Float[Array, "4 dim"]
    """Running means of z, of its gradient, and of their squares."""


class HamiltonianState(NamedTuple):
    i: Int[Array, ""]
    point: Point
    energy_error: PerChain
    log_weight: PerChain
    """The last proposal's importance weight, if it was a single rotation; else zero."""
    tuning: Tuning
    rng_key: PRNGKeyArray
    gradients: Int[Array, ""]
    """Of all chains, in the last iteration."""

    @property
    def z(self) -> Points:
        return self.point.z

    @property
    def accept_prob(self) -> PerChain:
        return jnp.exp(-self.energy_error.clip(0))


def _tuned(state: HamiltonianState, acceptance: Any, fewest_steps: Any) -> Tuning:
    tuning, (z, _, gradient, _) = state.tuning, state.point
    weight = jnp.maximum(1 / (state.i + 1), MEMORY / (state.i + MEMORY**2))
    accepted = state.accept_prob.mean()
    roughness = tuning.steps**2 * (1 - accepted) / jnp.maximum(accepted, 0.25)
    roughness = tuning.roughness + weight * (roughness - tuning.roughness)
    steps = jnp.ceil(jnp.sqrt(roughness * acceptance / (1 - acceptance)))
    most_steps = jnp.minimum(tuning.steps + 1 + tuning.steps // 4, MOST_STEPS)
    moments = jnp.stack([z, gradient, z * z, gradient * gradient]).mean(axis=1)
    moments = tuning.moments + weight * (moments - tuning.moments)
    # A normal's variance is sd(z) / sd(gradient), even where the chains have not yet settled.
    variances = moments[2:] - moments[:2] ** 2
    variance = jnp.sqrt(variances[0] / variances[1])
    is_known = jnp.isfinite(variance) & (variance > 0)
    return Tuning(
        steps.clip(fewest_steps, most_steps).astype(int),
        jnp.where(is_known, moments[0] - variance * moments[1], tuning.centre),
        jnp.where(is_known, jnp.sqrt(variance), tuning.sd),
        roughness,
        moments,
    )


class Hamiltonian(MCMCKernel):
    """The warm-up aims at `acceptance`, with `fewest_steps` or more for a quarter turn.

    A trajectory takes an odd number of quarter turns, up to `most_turns`. The longer ones are for
    directions in which the target is much wider than a standard normal.
    """

    sample_field = "z"

    def __init__(
        self,
        potential_fn: Potential,
        acceptance: Any = 0.9,
        fewest_steps: Any = 1,
        most_turns: Any = 1,
    ) -> None:
        # Under `jit` it is traced once, for its shapes, its values and its gradient.
        self._potential_fn = jax.jit(potential_fn)
        self._acceptance = acceptance
        self._fewest_steps, self._most_turns = fewest_steps, most_turns

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: Any,
        init_params: Any = None,
        model_args: Any = (),
        model_kwargs: Any = None,
    ) -> HamiltonianState:
        """`init_params` has a row for each chain.

        The first iteration only evaluates them, which spares compiling the potential here too.
        """
        self._warmup, zeros = num_warmup, jnp.zeros_like(init_params[0])
        shapes = jax.eval_shape(jax.vmap(self._potential_fn), init_params)
        energy, kept = map(jnp.zeros_like, shapes)
        steps = jnp.maximum(FIRST_STEPS, self._fewest_steps).astype(int)
        tuning = Tuning(steps, zeros, zeros + 1, zeros[0], jnp.stack([zeros] * 4))
        point = Point(init_params, energy + jnp.inf, 0 * init_params, kept)
        return HamiltonianState(jnp.array(-1), point, energy, energy, tuning, rng_key, 0 * steps)

    def _rotation(self, state: HamiltonianState, momentum: Points) -> tuple[Point, Points]:
        """A quarter turn in one step, once the tuning needs no more gradients."""
        centre, sd = state.tuning.centre, state.tuning.sd
        white, cos, sin = (state.z - centre) * materialised(1 / sd), *QUARTER_COS_SIN
        z = centre + sd * (cos * white + sin * momentum)
        energy, kept = jax.vmap(self._potential_fn)(z)
        return Point(z, energy, state.point.z_grad, kept), cos * momentum - sin * white

    def _trajectory(
        self, state: HamiltonianState, momentum: Points, steps: Array, tangent: Array
    ) -> tuple[Point, Points]:
        """Its end, and the momentum there. `tangent` is that of half a step's angle."""
        centre, sd = state.tuning.centre, state.tuning.sd
        cos, sin = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
        # The tangent, in place of half the angle, makes a step exact for a constant force. A whole
        # quarter turn ends at an independent point, of which the force here says nothing.
        kick, cos, sin, inverse_sd = materialised((tangent * (steps > 1), cos, sin, 1 / sd))

        def kicked(point: Point, momentum: Points) -> Points:
            return momentum - kick * (sd * point.z_grad - (point.z - centre) * inverse_sd)

        def step(_: Array, carry: tuple[Point, Points]) -> tuple[Point, Points]:
            white, momentum = (carry[0].z - centre) * inverse_sd, kicked(*carry)
            z = centre + sd * (cos * white + sin * momentum)
            with_gradient = jax.vmap(jax.value_and_grad(self._potential_fn, has_aux=True))
            (energy, kept), gradient = with_gradient(z)
            point = Point(z, energy, gradient, kept)
            return point, kicked(point, cos * momentum - sin * white)

        return lax.fori_loop(0, steps, step, (state.point, momentum))

    def sample(
        self, state: Any, model_args: Any = (), model_kwargs: Any = None
    ) -> HamiltonianState:
        (chains, dim), key, has_begun = state.z.shape, state.rng_key, state.i >= 0
        momentum = normals(child(key, 1), chains, dim, jnp.float32).astype(state.z.dtype)
        logs = log_uniforms(child(key, 2), 2 * chains + 1, state.z.dtype)
        threshold, uniforms = logs[:chains], materialised(jnp.exp(logs[chains:]))
        half_turns = (uniforms[0] * (self._most_turns + 1) / 2).astype(int)
        steps = (1 + 2 * half_turns) * state.tuning.steps
        steps = jnp.where(has_begun, steps, 1)

        def trajectory() -> tuple[Point, Points]:
            tangent = has_begun * jnp.tan((QUARTER_TURN + math.pi * half_turns) / steps / 2)
            jitter = JITTER * (steps > 1) * (2 * uniforms[1:, None] - 1)
            return self._trajectory(state, momentum, steps, tangent * (1 + jitter))

        is_tuned = state.i >= self._warmup
        is_rotation = is_tuned & (steps == 1)
        end, last = lax.cond(is_rotation, lambda: self._rotation(state, momentum), trajectory)
        error = end.potential_energy - state.point.potential_energy
        error += (last * last - momentum * momentum).sum(axis=1) / 2
        error = jnp.where(jnp.isfinite(end.potential_energy) & ~jnp.isnan(error), error, jnp.inf)
        is_accepted = materialised(threshold < -error)
        point = where_rows(is_accepted, end, state.point)
        white = (end.z - state.tuning.centre) * materialised(1 / state.tuning.sd)
        log_weight = nan_to_minus_inf((white * white).sum(axis=1) / 2 - end.potential_energy)
        log_weight = jnp.where(steps == 1, log_weight, 0.0)
        state = state._replace(point=point, energy_error=error, log_weight=log_weight)
        tuning = lax.cond(
            has_begun & ~is_tuned,
            lambda: _tuned(state, self._acceptance, self._fewest_steps),
            lambda: state.tuning,
        )
        state = state._replace(tuning=tuning, gradients=jnp.where(is_rotation, 0, chains * steps))
        return state._replace(i=state.i + 1, rng_key=child(key, 0))
