"""Random-walk Metropolis with a normal proposal shaped by the Hessian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.kernels.base import LogDensity, ModeKernel, Whitening, whitening_at_mode
from fertjax.engine.model import Scalar
from fertjax.engine.numerics import nan_to_minus_inf, normal_cdf
from fertjax.engine.randomness import child


class WalkState(NamedTuple):
    z: Any
    potential_energy: Scalar
    accept_prob: Scalar
    step_scale: Float[Array, "dim dim"]
    rng_key: PRNGKeyArray


def _step(state: WalkState, log_density: LogDensity) -> WalkState:
    position, unravel = ravel_pytree(state.z)
    normal = jax.random.normal(child(state.rng_key, 1), (len(position) + 1,))
    candidate = position + state.step_scale @ normal[1:]
    log_target = nan_to_minus_inf(log_density(candidate))
    accept_prob = jnp.minimum(1.0, jnp.exp(nan_to_minus_inf(log_target + state.potential_energy)))
    accepted = normal_cdf(normal[0]) < accept_prob
    return WalkState(
        unravel(jnp.where(accepted, candidate, position)),
        jnp.where(accepted, -log_target, state.potential_energy),
        accept_prob,
        state.step_scale,
        child(state.rng_key, 0),
    )


class RandomWalkMetropolis(ModeKernel):
    """A NumPyro kernel that takes normal steps shaped by the inverse Hessian at the mode.

    Chains start at the mode. It raises ``InputError`` where it finds none.

    Parameters
    ----------
    model : callable, optional
        A NumPyro model.
    potential_fn : callable, optional
        Minus the log density, in place of a model.
    scale : float
        The steps' covariance, as a multiple of the inverse Hessian.

    Examples
    --------
    >>> import jax
    >>> from numpyro.infer import MCMC
    >>> kernel = fj.RandomWalkMetropolis(potential_fn=lambda z: (z - 500) ** 2 / 2)
    >>> mcmc = MCMC(kernel, num_warmup=100, num_samples=2000, progress_bar=False)
    >>> mcmc.run(jax.random.key(0), init_params=jax.numpy.zeros(()))
    >>> round(float(mcmc.get_samples().mean()))
    500
    """

    def __init__(
        self,
        model: Callable[..., Any] | None = None,
        *,
        potential_fn: Callable[[Any], Scalar] | None = None,
        scale: float = 0.5,
    ) -> None:
        super().__init__(model, potential_fn=potential_fn)
        self._scale = scale

    def _init_chain(
        self, key: PRNGKeyArray, z: Any, log_density: LogDensity
    ) -> tuple[WalkState, dict[str, Any]]:
        faults: dict[str, Any] = {}
        if isinstance(z, Whitening):  # The engine has found its modes already.
            whitening, z = z, z.centre
        else:
            whitening, faults = whitening_at_mode(log_density, ravel_pytree(z)[0])
        energy, step_scale = -log_density(whitening.centre), self._scale**0.5 * whitening.basis
        z = ravel_pytree(z)[1](whitening.centre)
        return WalkState(z, energy, jnp.zeros_like(energy), step_scale, key), faults

    def sample(self, state: Any, model_args: Any = (), model_kwargs: Any = None) -> WalkState:
        return self._each_chain(_step, state, model_args, model_kwargs)
