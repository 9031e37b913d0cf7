"""Gibbs sampling of the skew-normal curve, with a latent half-normal for each birth.

    Y = xi + omega delta Z + omega sqrt(1 - delta^2) eps,  delta = alpha / sqrt(1 + alpha^2).

A schedule gives Y only by interval, so Y is latent too: it lies on one of the interval's
quadrature nodes. At most `LATENT_BIRTHS` births get latents, which bounds the cost. The chain
targets the schedule's ordinary posterior times the latents' conditional density, so it is exact
for any number of births: what the latents leave out (the other births, unequal exposures, a
dispersion) enters each acceptance ratio.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from fertjax.engine import adaptation, samplers
from fertjax.engine import proposal as proposals
from fertjax.engine.model import Position, Scalar
from fertjax.engine.modes import Modes
from fertjax.engine.numerics import log, nan_to_minus_inf, normal_cdf
from fertjax.engine.proposal import Proposal
from fertjax.engine.randomness import child, children
from fertjax.engine.settings import Sampling
from fertjax.engine.truncated_normal import excess_over
from fertjax.schedules.curves.skew_normal import centred, direct, skewed
from fertjax.schedules.model import ScheduleData, ScheduleModel
from fertjax.schedules.priors.skew_normal import Hyperparameters, PaperPrior

LATENT_BIRTHS = 256
WARMUP, THIN, REFIT_ROUNDS = 50, 2, 5

Shape = Float[Array, " 3"]
"""(xi, log omega, alpha)."""


class GibbsState(NamedTuple):
    z: Position
    accept_prob: Scalar
    """The share of the sweep's three conditional steps that moved."""
    rng_key: PRNGKeyArray


class Latents(NamedTuple):
    age: Float[Array, " births"]
    half_normal: Float[Array, " births"]


class SkewNormalGibbs(MCMCKernel):
    """Sweeps for one schedule. `rng_key` and `init_params` have a leading axis of chains."""

    sample_field = "z"

    def __init__(
        self, model: ScheduleModel, data: ScheduleData, proposal: Proposal, dispersion: Scalar
    ) -> None:
        self.model, self.data, self.proposal = model, data, proposal
        # Any choice of births is valid; this one mirrors the schedule's own information.
        effective = data.rows.births / dispersion
        total = effective.sum()
        edges = jnp.cumsum(effective) * jnp.minimum(1.0, LATENT_BIRTHS / total)
        places = jnp.arange(LATENT_BIRTHS) + 0.5
        self.used = (places < edges[-1]).at[0].set(True)
        last_row = jnp.argmax(edges >= edges[-1])
        self.row_of: Int[Array, " births"] = jnp.minimum(
            (places[:, None] > edges).sum(axis=1), last_row
        )
        self.per_row = jnp.zeros(len(edges)).at[self.row_of].add(self.used)
        points, self.weights = model.quadrature()
        self.nodes = data.rows.centre[:, None] + data.rows.reach[:, None] * points

    def init(
        self, rng_key: Any, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> GibbsState:
        return GibbsState(init_params, jnp.zeros(len(init_params)), rng_key)

    def sample(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        def sweep(state: GibbsState) -> GibbsState:
            z = self.marginal_step(child(state.rng_key, 1), state.z)
            z, moved = self.conditional_steps(child(state.rng_key, 2), z)
            return GibbsState(z, moved, child(state.rng_key, 0))

        return jax.vmap(sweep)(state)

    def marginal_step(self, key: PRNGKeyArray, z: Position) -> Position:
        """Move everything with the latents integrated out.

        This updates the total and any dispersion. It also keeps the chain mixing when births
        are many, where the latents would pin (xi, omega, alpha) in place.
        """
        normal = jax.random.normal(key, (proposals.normals_needed(self.proposal) + 1, 1))
        both = jnp.hstack([z[:, None], proposals.from_normals(normal[1:], self.proposal)])
        log_targets = jax.vmap(lambda z: self.model.evaluate(z, self.data)[0], in_axes=1)(both)
        old, new = nan_to_minus_inf(log_targets - proposals.log_density(self.proposal, both))
        return jnp.where(log(normal_cdf(normal[0, 0])) + old < new, both[:, 1], z)

    def conditional_steps(self, key: PRNGKeyArray, z: Position) -> tuple[Position, Scalar]:
        """Draw the latents; then xi from its closed form, and omega and alpha by Metropolis."""
        values = self.model.prior.values(list(z[:4]), self.data.prior)
        xi, omega, alpha = direct(*values[1:])
        shape = jnp.array([xi, jnp.log(omega), alpha])
        uniforms = jax.random.uniform(key, (2, LATENT_BIRTHS + 3), minval=1e-16)
        latents = self._draw_latents(uniforms[:, 3:], shape)
        normals, log_uniforms = jax.scipy.special.ndtri(uniforms[0, :3]), jnp.log(uniforms[1, :3])
        centre, sd = self._xi_conditional(shape, latents)
        width = 1.5 / jnp.sqrt(self.used.sum())

        def step(held: tuple[Shape, Position, Scalar], index: Array) -> tuple[Any, Array]:
            """Step -1 only scores the current point, so that the target is compiled once."""
            shape, position, log_target = held
            jump = jnp.array([centre + sd * normals[0] - shape[0], *(width * normals[1:])])
            candidate = shape + jnp.where(jnp.arange(3) == index, jump, 0.0)
            correction = 0.5 * (normals[0] ** 2 - ((shape[0] - centre) / sd) ** 2)
            proposed, proposed_log_target = self._augmented(candidate, z, values[0], latents)
            gain = proposed_log_target - log_target + jnp.where(index == 0, correction, 0.0)
            take = (index < 0) | (log_uniforms[index] < gain)
            new = (candidate, jnp.where(index < 0, position, proposed), proposed_log_target)
            return jax.tree.map(lambda a, b: jnp.where(take, a, b), new, held), take

        (_, moved, _), taken = lax.scan(step, (shape, z, jnp.zeros(())), jnp.arange(-1, 3))
        return moved, taken[1:].mean(dtype=z.dtype)

    def _node_masses(self, shape: Shape) -> Float[Array, "ages nodes"]:
        density = skewed(jnp.ones(()), shape[0], jnp.exp(shape[1]), shape[2])
        return self.weights * density(self.nodes) + 1e-300

    def _draw_latents(self, uniforms: Float[Array, "2 births"], shape: Shape) -> Latents:
        xi, log_omega, alpha = shape
        below = jnp.cumsum(self._node_masses(shape), axis=1)[self.row_of]
        node = (uniforms[0, :, None] * below[:, -1:] > below[:, :-1]).sum(axis=1)
        age = self.nodes[self.row_of, node]
        # Z given Y is normal with mean delta u and variance 1 - delta^2, cut off at zero.
        u = (age - xi) * jnp.exp(-log_omega)
        return Latents(age, excess_over(-alpha * u, uniforms[1]) * lax.rsqrt(1 + alpha**2))

    def _residuals(self, shape: Shape, latents: Latents) -> tuple[Float[Array, " births"], Scalar]:
        """Y - xi - omega delta Z, and its sd."""
        xi, log_omega, alpha = shape
        sd = jnp.exp(log_omega) * lax.rsqrt(1 + alpha**2)
        return self.used * (latents.age - xi - sd * alpha * latents.half_normal), sd

    def _xi_conditional(self, shape: Shape, latents: Latents) -> tuple[Scalar, Scalar]:
        residuals, sd = self._residuals(shape, latents)
        hyper = Hyperparameters(*self.data.prior.hyperparameters)
        prior_precision = hyper.xi_sd**-2 if isinstance(self.model.prior, PaperPrior) else 0.0
        precision = self.used.sum() / sd**2 + prior_precision
        score = residuals.sum() / sd**2 + prior_precision * (hyper.xi_mean - shape[0])
        return shape[0] + score / precision, lax.rsqrt(precision)

    def _augmented(
        self, shape: Shape, z: Position, total: Scalar, latents: Latents
    ) -> tuple[Position, Scalar]:
        """The position with this shape, and the joint log density of the shape and latents."""

        def scores(shape: Shape) -> tuple[Shape, Shape]:
            values = jnp.array([total, *centred(shape[0], jnp.exp(shape[1]), shape[2])])
            return (self.model.prior.scores(values, self.data.prior)[1:],) * 2

        jacobian, moved = jax.jacfwd(scores, has_aux=True)(shape)  # Triangular.
        position = z.at[1:4].set(moved)
        residuals, sd = self._residuals(shape, latents)
        complete = -0.5 * (residuals @ residuals) / sd**2 - self.used.sum() * jnp.log(sd)
        by_interval = self.per_row @ jnp.log(self._node_masses(shape).sum(axis=1))
        log_target = self.model.evaluate(position, self.data)[0] + complete - by_interval
        return position, nan_to_minus_inf(log_target + jnp.log(jnp.abs(jnp.diag(jacobian))).sum())


def gibbs(
    model: ScheduleModel, sampling: Sampling, data: ScheduleData, key: PRNGKeyArray, modes: Modes
) -> samplers.Run:
    """One population's run, in the form that the engine maps over many."""
    log_targets = jax.vmap(lambda z: model.evaluate(z, data)[0], in_axes=1)
    first = adaptation.initial_mixture(
        child(key, 1), proposals.around_modes(modes, model.tail_degrees(data))
    )
    proposal = adaptation.refit(child(key, 0), log_targets, first, jnp.array(REFIT_ROUNDS))[0]
    kernel = SkewNormalGibbs(model, data, proposal, dispersion=modes.found[model.size])
    starts = jnp.tile(modes.position[0], (sampling.chains, 1))
    positions, moved = samplers.run_kernel(
        kernel,
        kernel.init(children(child(key, 2), sampling.chains), 0, starts, (), {}),
        sampling.warmup_or(WARMUP),
        sampling.draws,
        sampling.thin or THIN,
        lambda state: (state.z, state.accept_prob),
    )
    return samplers.Run(
        samplers.report_positions(model, child(key, 3), positions, data), moved.mean()
    )
