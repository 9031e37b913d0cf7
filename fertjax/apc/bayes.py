"""The full posterior, with the variances' uncertainty."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, PRNGKeyArray

from fertjax.apc import laplace
from fertjax.apc.laplace import Coefficients, LaplaceFit, LogitProblem, Sigmas
from fertjax.engine.kernels.hamiltonian import Potential
from fertjax.engine.model import Position, Scalar
from fertjax.engine.nuts import nuts_positions
from fertjax.engine.randomness import child
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import Effort, short_chains

SIGMA_SCALE = 1.0
"""Each sigma is half-normal: a step of 1 on the logit between neighbouring groups is large."""
RESOLUTION = 0.05


def _posterior(problem: LogitProblem, fit: LaplaceFit) -> tuple[Potential, Position]:
    """Its potential, which gives the variances and then the coefficients to keep; and its centre.

    The coefficients are sampled as standard normal steps from their approximate conditional
    mode, which leaves no funnel whether a variance is zero or well determined.
    """
    count = problem.member.shape[1]
    logits = problem.matrix @ fit.coefficients
    weights, residuals = laplace.working(problem, logits)
    curvature = laplace.information(problem, weights)
    score = (weights * logits + residuals) @ problem.matrix

    def unpack(position: Position) -> tuple[Sigmas, Coefficients, Scalar]:
        # Linear near zero, where a logarithm would have a long tail, and quadratic far from it.
        x = position[:count]
        sigmas = RESOLUTION * jnp.abs(x) * jnp.sqrt(1 + x * x)
        of_x = jnp.log((1 + 2 * x * x) / jnp.sqrt(1 + x * x)) - 0.5 * (sigmas / SIGMA_SCALE) ** 2
        scale = laplace.scales(problem, sigmas)
        lower = laplace.factorise(problem, scale, curvature)
        standard = solve_triangular(lower, scale * score, lower=True) + position[count:]
        theta = solve_triangular(lower, standard, lower=True, trans=1)
        # Variances that only pad the problem are standard normal, the easiest case.
        log_prior = jnp.where(problem.member.sum(axis=0) > 0, of_x, -0.5 * x * x).sum()
        log_prior -= 0.5 * laplace.prior_precision(problem) @ theta**2
        return sigmas, scale * theta, log_prior - jnp.log(jnp.diag(lower)).sum()

    def potential(position: Position) -> tuple[Scalar, Array]:
        sigmas, coefficients, log_prior = unpack(position)
        log_likelihood = laplace.log_likelihood(problem, problem.matrix @ coefficients)
        return -log_prior - log_likelihood, jnp.append(sigmas**2, coefficients)

    return potential, jnp.append(jnp.sqrt(fit.sigmas / RESOLUTION) + 0.5, jnp.zeros(len(score)))


def hamiltonian(
    sampling: Sampling, problem: LogitProblem, fit: LaplaceFit, key: PRNGKeyArray, effort: Effort
) -> Run:
    potential, centre = _posterior(problem, fit)
    centres = jnp.zeros((sampling.chains, len(centre)))
    run = short_chains(lambda z: potential(centre + z), sampling, key, centres, effort)
    return run._replace(extra=None)


def nuts(
    sampling: Sampling, problem: LogitProblem, fit: LaplaceFit, key: PRNGKeyArray, thin: Any
) -> Run:
    potential, centre = _posterior(problem, fit)
    starts = centre + jax.random.uniform(
        child(key, 0), (sampling.chains, len(centre)), minval=-0.4, maxval=0.4
    )
    positions, acceptance, divergent, _ = nuts_positions(
        lambda z: -potential(z)[0], sampling, child(key, 1), starts, thin, dense_mass=False
    )
    return Run(jax.lax.map(jax.vmap(potential), positions)[1].T, acceptance, divergent=divergent)
