"""Newton steps in a prior's parameters, up the Laplace evidence of many series.

With s the score of a series and A its information, the slope of its log evidence in the covariance
K of its effects is (s s' - A) / 2. The curvature is the average information of Gilmour, Thompson
and Cullis (1995): (dK s)' A (dK s) / 2.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from fertjax.engine.newton import capped_newton
from fertjax.latent.conditioning import Conditioned
from fertjax.latent.laplace import Mode
from fertjax.latent.prior import NOISE_SCALE, SPREADS, ByTerm, Parameters, SeriesPrior
from fertjax.latent.terms import Variances

LONGEST_STEP = 1.0


class ParameterEvidence(NamedTuple):
    """What some series say of the parameters. That of several is the sum of theirs."""

    covariance_slopes: ByTerm
    noise_slope: Float[Array, " ages"]
    information: Float[Array, "parameters parameters"]
    absorbed: Float[Array, " parameters"]
    """The part of the slope that the series' scales have just taken up, and no step must repeat."""

    @classmethod
    def of_none(cls, prior: SeriesPrior, parameters: Parameters) -> "ParameterEvidence":
        zeros = jnp.zeros_like(ravel_pytree(parameters)[0])
        on_prior = jax.tree.map(jnp.zeros_like, (prior.covariances, prior.noise))
        return cls(on_prior[0], on_prior[1], jnp.diag(zeros), zeros)


def derivatives_of(prior: SeriesPrior, parameters: Parameters) -> SeriesPrior:
    """Of its covariances and its noise, with a leading axis for the parameters."""
    position, unravel = ravel_pytree(parameters)
    _, along = jax.linearize(lambda x: prior.with_parameters(unravel(x)), position)
    return jax.vmap(along)(jnp.eye(len(position)))


def evidence_of(
    prior: SeriesPrior,
    derivatives: SeriesPrior,
    variances: Variances,
    mode: Mode,
    linear: Conditioned,
    errors: Float[Array, "years ages draws"],
) -> ParameterEvidence:
    """After a step from these `variances`. `errors` are a root of the prior mean's covariance."""
    rows, information = linear.rows, linear.information()
    _, scores, row_scores = linear.fit(jnp.dstack([rows.value, rows.of_ages(errors)]))
    slope = (scores @ scores.T - information) / 2
    on_covariances = jax.grad(SeriesPrior.trace)(prior, variances, slope).covariances

    def times_score(covariances: ByTerm, variances: Variances) -> Array:
        return replace(prior, covariances=covariances).times(variances, scores[:, 0])

    changes = jax.vmap(times_score, (0, None))(derivatives.covariances, variances)
    weighted, rescaling = changes @ information / 2, jax.tree.map(jnp.zeros_like, variances)
    for name in (scale.name for scale in prior.scales):
        rescaling[name] = variances[name] * jnp.log(mode.state.variances[name] / variances[name])
    absorbed = weighted @ times_score(prior.covariances, rescaling)

    # For the noise, the curvature is a bound that needs only each row's leave-one-out precision.
    ages, factor = len(prior.basis), variances[NOISE_SCALE.name]
    in_row = factor * (jnp.eye(ages) if rows.shares is None else rows.shares**2)
    in_row = jnp.broadcast_to(in_row, (*rows.value.shape, ages))
    on_noise = jnp.tensordot((row_scores**2).sum(axis=2) - mode.loo_precision, in_row) / 2
    bound = jnp.einsum("tr,tra,trb->ab", mode.loo_precision * rows.weight / 2, in_row, in_row)
    curvature = weighted @ changes.T + derivatives.noise @ bound @ derivatives.noise.T
    return ParameterEvidence(on_covariances, on_noise, curvature, absorbed)


def climbed(
    prior: SeriesPrior, parameters: Parameters, usual: Parameters, seen: ParameterEvidence
) -> tuple[Parameters, Array]:
    """One step up the evidence times the parameters' prior; and the gain that it promises."""
    (position, unravel), spread = ravel_pytree(parameters), ravel_pytree(usual.filled(*SPREADS))[0]

    def loss(position: Array) -> Array:
        """Linear in the covariances: `seen.information` has the rest of the curvature."""
        found, slopes = prior.with_parameters(unravel(position)), seen.covariance_slopes
        on_terms = sum((found.covariances[name] * slopes[name]).sum() for name in slopes)
        return -on_terms - found.noise @ seen.noise_slope

    # We want each sd's posterior mean. If its logarithm is normal, adding half of that logarithm
    # moves the mode to the log of the mean.
    to_mean = ravel_pytree(usual.filled(0.5, 0.0, np.eye(len(usual.log_noise))[0] / 4))[0]
    gradient = jax.grad(loss)(position) + seen.absorbed - to_mean
    gradient += (position - ravel_pytree(usual)[0]) / spread**2
    bends, axes = jnp.linalg.eigh(jax.hessian(loss)(position))
    hessian = seen.information + jnp.diag(spread**-2) + axes * bends.clip(0) @ axes.T
    newton = capped_newton(LONGEST_STEP)
    step, _ = newton.update(gradient, newton.init(position), hessian=hessian)
    return unravel(position + step), -step @ gradient / 2
