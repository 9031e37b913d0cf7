"""The terms of a series in later years, given its effects in the fitted ones."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from fertjax.engine.numerics import inverse
from fertjax.latent.conditioning import root_of
from fertjax.latent.effects import Normal
from fertjax.latent.laplace import Mode
from fertjax.latent.prior import SeriesPrior
from fertjax.latent.terms import Years


def continued(prior: SeriesPrior, mode: Mode, later: Years, widening: Any = 1.0) -> Normal:
    """The later effects, from the normal posterior of the fitted ones and what is yet to happen.

    Lasting terms and steps stay, each moving term goes on by its kernel, and new shocks can come.
    `widening` multiplies the variance of what is yet to happen.
    """
    variances, ages, fitted = mode.state.variances, len(prior.basis), prior.size - len(prior.basis)
    _, joint = replace(prior, years=jnp.append(prior.years, later)).of_effects(variances)
    weights = joint[fitted:, :fitted] @ inverse(joint[:fitted, :fitted])
    unforeseen = joint[fitted:, fitted:] - weights @ joint[:fitted, fitted:]
    unforeseen = jnp.linalg.cholesky(widening * unforeseen)
    carried = block_diag(jnp.eye(ages), weights)
    of_fitted = root_of(prior, variances, mode.rows) @ carried.T
    return Normal(
        carried @ mode.effects, jnp.vstack([of_fitted, jnp.pad(unforeseen.T, ((0, 0), (ages, 0)))])
    )
