"""Exact draws of one population's rates, by independence Metropolis on (component, position)."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.numerics import transposed_times
from fertjax.engine.randomness import child
from fertjax.engine.samplers import Run, independence_chains
from fertjax.engine.settings import Sampling
from fertjax.latent.counts import AgeGroups, Grouping
from fertjax.rates.approximation import approximate_likely, widened
from fertjax.rates.census import completeness
from fertjax.rates.census.completeness import Census
from fertjax.rates.parameters import ReportedAges, reported
from fertjax.rates.prior import AGE_COUNT, Components
from fertjax.rates.proposals import centres_of, propose

CENSUS_STREAM = 1001


class RateAttempt(NamedTuple):
    thin: Any
    tail_degrees: Any
    in_full: Any
    """Whether the proposal has the full Hessian, or else Gauss-Newton's."""
    is_widened: Any


ATTEMPTS = (
    RateAttempt(1, 400.0, in_full=True, is_widened=False),
    RateAttempt(3, 100.0, in_full=True, is_widened=True),
    RateAttempt(12, 100.0, in_full=True, is_widened=True),
    RateAttempt(12, 100.0, in_full=False, is_widened=False),
    RateAttempt(48, 100.0, in_full=True, is_widened=True),
    RateAttempt(48, 100.0, in_full=False, is_widened=False),
)
"""Tried in turn until a population's chains pass. Gauss-Newton suits groups with few births."""


def _with_exact_totals(rates: Float[Array, "ages draws"], data: AgeGroups) -> Array:
    """Single precision leaves each exact group's total off in its eighth digit."""
    rows = Grouping.of(data)
    excess = jnp.exp(data.log_rate)[:, None] / (rows.average @ rates) - 1
    return rates * (1 + transposed_times(rows.member, jnp.where(data.is_exact[:, None], excess, 0)))


def sample_rates(
    grouped: bool,
    counted: bool,
    sampling: Sampling,
    prior: Components,
    how: RateAttempt,
    data: AgeGroups,
    report: ReportedAges,
    census: Census | None,
    key: PRNGKeyArray,
) -> Run:
    """Draws of the parameters and of the rates at all ages of the grid, and the least misfit."""
    near = approximate_likely(grouped, counted, prior, data, how.in_full)
    if grouped:
        near = lax.cond(how.is_widened, partial(widened, data=data), lambda same: same, near)
    proposer = partial(propose, centres_of(grouped, prior, data, near), data, how.tail_degrees)
    run = independence_chains(proposer, sampling, key, how.thin)
    rates = run.draws.reshape(AGE_COUNT, -1).astype(float)
    rates = _with_exact_totals(rates, data) if grouped else rates
    if census is None:
        draws = reported(rates, report)
    else:
        complete = completeness.draw(child(key, CENSUS_STREAM), census, rates)
        draws = jnp.insert(reported(rates / complete, report), -AGE_COUNT, complete, axis=0)
    return run._replace(draws=draws.reshape(-1, *run.draws.shape[1:]), extra=near.misfit[:-1].min())
