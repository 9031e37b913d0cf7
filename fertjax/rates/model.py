"""The posterior of one population's log rates, eta, given one component of the prior.

A row's births are Poisson, with mean its exposure times the average of exp(eta) over its ages.
Precise groups would confine eta to a thin, curved sheet. So a position x stands for

    eta = x + mean(x) - log mean(exp x), within each group.

The Jacobian is 1, and the group's log rate is mean(x), which is flat. An exact group puts its
known log rate in place of mean(x); that direction of x is then a standard normal of no effect.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from fertjax.latent import censoring
from fertjax.latent.counts import AgeGroups, Grouping


def log_likelihood(
    row_log_rates: Float[Array, "*draws rows"], data: AgeGroups
) -> Float[Array, " *draws"]:
    """Measured from the observed rates, so that millions of births lose no precision."""
    gap = row_log_rates - data.log_rate
    expected = data.exposure * jnp.exp(row_log_rates)
    poisson = data.births * (gap + 1) - expected
    if data.hidden is not None:
        censored = censoring.log_likelihood(expected, data.hidden)
        poisson = jnp.where(data.hidden.below > 0, censored, poisson)
    return jnp.where(data.is_exact, -0.5 * gap * gap, poisson).sum(axis=-1)


def evaluate(
    grouped: bool, position: Float[Array, "*draws ages"], data: AgeGroups
) -> tuple[Float[Array, " *draws"], Float[Array, "*draws ages"]]:
    """The log-likelihood and eta. Unless `grouped`, each row is the single age in its place."""
    if not grouped:
        return log_likelihood(position, data), position
    rows = Grouping.of(data)
    mean = position @ rows.average.T
    shift = jnp.where(data.is_exact, data.log_rate, mean) - rows.log_mean(jnp.exp(position))
    return log_likelihood(mean, data), position + shift @ rows.member
