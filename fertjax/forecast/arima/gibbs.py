"""Metropolis within Gibbs for an ARIMA, as in the paper on India's TFR."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel

from fertjax.engine.model import Position, Scalar
from fertjax.engine.modes import Modes
from fertjax.engine.numerics import nan_to_minus_inf, normal_cdf
from fertjax.engine.randomness import child, children
from fertjax.engine.samplers import Run, run_kernel
from fertjax.engine.settings import Sampling
from fertjax.forecast.arima.model import ArimaPosterior, Series

WARMUP, THIN = 2000, 60


class SweepState(NamedTuple):
    z: Position
    """The intercept, then the partial autocorrelations' normal scores."""
    variance: Scalar
    accept_prob: Scalar
    rng_key: PRNGKeyArray


class MetropolisWithinGibbs(MCMCKernel):
    """1/sigma^2 is gamma(n/2, S/2) given the rest, each of which takes a random-walk step."""

    sample_field = "z"

    def __init__(self, model: ArimaPosterior, data: Series, step_sds: Float[Array, " dim"]) -> None:
        self.model, self.data, self.step_sds = model, data, step_sds

    def init(
        self, rng_key: Any, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> SweepState:
        return SweepState(
            init_params, jnp.ones(len(init_params)), jnp.zeros(len(init_params)), rng_key
        )

    def sample(self, state: SweepState, model_args: Any, model_kwargs: Any) -> SweepState:
        return jax.vmap(self._sweep)(state)

    def _terms(self, z: Position) -> tuple[Scalar, Scalar]:
        """The sum of squares, and the part of the log density that is free of the variance."""
        coefficients, log_prior = self.model.lags(z[1:], self.data)
        sums = self.model.sums(coefficients, self.data)
        return sums.squares(z[0]), log_prior - 0.5 * jnp.log(sums.determinant)

    def _sweep(self, state: SweepState) -> SweepState:
        dim, terms = len(state.z), self._terms(state.z)
        gamma = jax.random.gamma(child(state.rng_key, 1), self.data.steps.counted.sum() / 2)
        variance = terms[0] / 2 / gamma
        normals = jax.random.normal(child(state.rng_key, 2), (dim, 2))

        def step(held: Any, index: Array) -> tuple[Any, Array]:
            z, (squares, rest) = held
            candidate = z.at[index].add(self.step_sds[index] * normals[index, 0])
            proposed = self._terms(candidate)
            gain = nan_to_minus_inf(proposed[1] - rest - (proposed[0] - squares) / (2 * variance))
            take = jnp.log(normal_cdf(normals[index, 1])) < gain
            return jax.tree.map(
                lambda a, b: jnp.where(take, a, b), (candidate, proposed), held
            ), take

        moving = jnp.arange(1 - self.model.intercept, dim)
        (z, _), taken = lax.scan(step, (state.z, terms), moving)
        accepted = taken.mean(dtype=z.dtype) if len(moving) else jnp.ones(())
        return SweepState(z, variance, accepted, child(state.rng_key, 0))


def gibbs(
    model: ArimaPosterior, sampling: Sampling, data: Series, key: PRNGKeyArray, modes: Modes
) -> Run:
    """One series' run. Steps are `scale` times each parameter's sd from the Hessian."""
    sds = jnp.append(modes.found[1], jnp.linalg.norm(modes.scale[0], axis=1)[:-1])
    kernel = MetropolisWithinGibbs(model, data, sampling.scale * sds)
    starts = jnp.tile(jnp.append(modes.found[0], modes.position[0, :-1]), (sampling.chains, 1))

    def reported(state: SweepState) -> tuple[Array, Scalar]:
        lags = model.shown(model.lags(state.z[1:], data)[0], state.z[1:], data)
        return jnp.stack(
            [*[state.z[0]] * model.intercept, *lags, state.variance]
        ), state.accept_prob

    state = kernel.init(children(key, sampling.chains), 0, starts, (), {})
    values, accepted = run_kernel(
        kernel,
        state,
        sampling.warmup_or(WARMUP),
        sampling.draws,
        sampling.thin or THIN,
        jax.vmap(reported),
    )
    return Run(values.transpose(2, 1, 0), accepted.mean())
