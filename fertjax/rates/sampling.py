"""Exact draws of one population's rates, by independence Metropolis on (component, position)."""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.engine.samplers import Run, independence_chains
from fertjax.engine.settings import Sampling
from fertjax.rates.approximation import approximate_likely, widened
from fertjax.rates.model import AgeGroups, Grouping
from fertjax.rates.parameters import ReportedAges, reported
from fertjax.rates.prior import AGE_COUNT, Components
from fertjax.rates.proposals import centres_of, propose

TAIL_DEGREES, RETRY_TAIL_DEGREES = 400.0, 100.0
"""Of the proposal, in the first try and in later ones."""


def _with_exact_totals(rates: Float[Array, "ages draws"], data: AgeGroups) -> Array:
    """Single precision leaves each exact group's total off in its eighth digit."""
    rows = Grouping.of(data)
    excess = jnp.exp(data.log_rate)[:, None] / (rows.average @ rates) - 1
    return rates * (1 + rows.member.T @ jnp.where(data.is_exact[:, None], excess, 0.0))


def sample_rates(
    grouped: bool,
    counted: bool,
    sampling: Sampling,
    prior: Components,
    data: AgeGroups,
    report: ReportedAges,
    key: PRNGKeyArray,
    thin: Int[Array, ""],
    is_retry: Array,
) -> Run:
    """Draws of the parameters and of the rates at all ages of the grid, and the least misfit."""
    near = approximate_likely(grouped, counted, prior, data)
    if grouped:
        near = lax.cond(is_retry, partial(widened, data=data), lambda same: same, near)
    degrees = jnp.where(is_retry, RETRY_TAIL_DEGREES, TAIL_DEGREES)
    proposer = partial(propose, centres_of(grouped, prior, data, near), data, degrees)
    run = independence_chains(proposer, sampling, key, thin)
    rates = run.draws.reshape(AGE_COUNT, -1).astype(float)
    draws = reported(_with_exact_totals(rates, data) if grouped else rates, report)
    return run._replace(draws=draws.reshape(-1, *run.draws.shape[1:]), extra=near.misfit[:-1].min())
