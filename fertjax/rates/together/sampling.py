"""Exact draws of one series' rates, by independence Metropolis on all its years at once.

The chains run with the shared effects at their mean. Each kept draw then gets one draw of their
error, the same one in every place, through the place's linear response to it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.engine.kernels.blocks import Proposals
from fertjax.engine.numerics import materialised
from fertjax.engine.randomness import child, children, normals
from fertjax.engine.samplers import Run, independence_chains
from fertjax.engine.settings import Sampling
from fertjax.rates.model import AgeGroups, Grouping
from fertjax.rates.parameters import ReportedAges, reported
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.proposals import SINGLE, likelihood_change, times
from fertjax.rates.together import smoothing, terms
from fertjax.rates.together.model import SeriesPrior, by_age
from fertjax.rates.together.smoothing import Linear, Normal, OwnVariances, PerRow
from fertjax.rates.together.terms import TermDesign

THINNING_FOR_SKEW, MOST_FIRST_THINNING = 6.0, 12
FEW_BIRTHS = 10.0


class Centre(NamedTuple):
    """The normal approximation, which is the proposal."""

    rows: Linear
    effects: Normal
    smooth: Float[Any, "years ages"]
    log_rate: PerRow
    own: OwnVariances
    pull: PerRow
    stiffness: PerRow
    thinning: Int[Any, ""]
    """Enough to make the draws nearly independent."""


class SharedDraws(NamedTuple):
    """Draws of the error in one place's shared effects."""

    basis: Float[Any, "ages directions"]
    design: TermDesign
    errors: Float[Any, "effects draws"]


def centre_of(grouped: bool, prior: SeriesPrior, data: AgeGroups, may_adapt: Array) -> Centre:
    rows, (state, effects, pull, stiffness) = smoothing.settle(grouped, prior, data, may_adapt)
    fitted = smoothing.to_rows(rows.shares, state.smooth - prior.mean)
    log_rate = rows.base + fitted + rows.noise * pull
    # About the variance of the log weights: that of each row's cubic term.
    skew = (rows.curvature**2 * state.variance**3).sum() / 6
    thinning = (1 + THINNING_FOR_SKEW * skew).round().clip(1, MOST_FIRST_THINNING).astype(int)
    return Centre(rows, effects, state.smooth, log_rate, state.own, pull, stiffness, thinning)


def _widened(prior: SeriesPrior, centre: Centre, doubt: Array) -> Centre:
    """A proposal with the same centre, in which rows with few births count for less.

    Towards low rates a Poisson likelihood flattens and its normal approximation does not, so the
    weights there have a long tail. `doubt` is the share of its curvature that an empty row loses.
    """
    rows, own = centre.rows, centre.log_rate - centre.rows.base
    kept = 1 - doubt * FEW_BIRTHS / (FEW_BIRTHS + rows.curvature)
    rows = rows._replace(curvature=rows.curvature * kept, value=own + (rows.value - own) / kept)
    return centre._replace(rows=rows, effects=smoothing.solve(prior, centre.own, rows))


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda values: values.astype(SINGLE), tree)


def _propose(
    basis: Array, centre: Centre, data: AgeGroups, key: PRNGKeyArray, count: int
) -> Proposals:
    """Draw the effects, and then the rows' log rates, as steps from the centre.

    The proposal is the prior times a normal approximation to the likelihood. So the prior cancels,
    and a weight is the true likelihood over that approximation.
    """
    rows, root = centre.rows, _single(centre.effects.root)
    effects = materialised(times(root.T, normals(child(key, 0), len(root), count, SINGLE)))
    smooth = smoothing.to_rows(_single(rows.shares), by_age(_single(basis), effects))
    slope = rows.curvature * (rows.base + rows.value - centre.log_rate)
    by_row = _single((rows.kept, jnp.sqrt(rows.kept * rows.noise), slope, rows.curvature))

    def one_year(year: Any) -> tuple[Array, Array]:
        own_key, smooth, log_rate, own_data, by_row = year
        kept, sd, slope, curvature = (values[:, None] for values in by_row)
        step = materialised(kept * smooth + sd * normals(own_key, len(smooth), count, SINGLE))
        stand_in = (step * (slope - curvature * step / 2)).sum(axis=0)
        return likelihood_change(step, log_rate, own_data) - stand_in, step

    keys = children(child(key, 1), len(smooth))
    log_weights, steps = lax.map(one_year, (keys, smooth, centre.log_rate, data, by_row))
    return Proposals(log_weights.sum(axis=0), jnp.vstack([effects, steps.reshape(-1, count)]))


def _year_of_rates(grouped: bool, noise: Array, year: Any) -> Array:
    """Within a row, ages have the smooth rates and a noise; the row's own log rate sets the sum."""
    key, smooth, smooth_steps, log_rate, row_steps, data, report = year
    by_row = jnp.exp(log_rate)[:, None] * jnp.exp(row_steps)
    spread = _single(jnp.sqrt(noise))[:, None] * normals(key, AGE_COUNT, by_row.shape[1], SINGLE)
    rates = _single(jnp.exp(smooth))[:, None] * jnp.exp(smooth_steps + spread)
    is_seen = data.row_of_age[:, None] >= 0
    if not grouped:
        return reported(jnp.where(is_seen, by_row, rates), report)
    rows = Grouping.of(data)
    factor = by_row / (times(_single(rows.average), rates) + rows.is_empty[:, None])
    return reported(rates * jnp.where(is_seen, factor[data.row_of_age], 1), report)


def sample_series(
    grouped: bool,
    sampling: Sampling,
    prior: SeriesPrior,
    shared: SharedDraws | None,
    centre: Centre,
    data: AgeGroups,
    report: ReportedAges,
    key: PRNGKeyArray,
    thin: Int[Array, ""],
    doubt: Array,
) -> Run:
    """Each year's draws, as `rates.sampling` reports them; and the share that it borrowed."""
    proposal = lax.cond(doubt > 0, partial(_widened, prior, doubt=doubt), lambda same: same, centre)
    run = independence_chains(
        partial(_propose, prior.basis, proposal, data), sampling, child(key, 0), thin
    )
    rows, size, years = centre.rows, len(centre.effects.mean), len(centre.smooth)
    kept = run.draws.reshape(len(run.draws), -1)
    smooth = by_age(_single(prior.basis), kept[:size])
    by_row = kept[size:].reshape(years, -1, kept.shape[1])
    if shared is not None:
        moved = smoothing.response(prior, rows, centre.effects, terms.shifts(*shared))[1]
        smooth += moved
        by_row += _single(rows.kept)[:, :, None] * smoothing.to_rows(_single(rows.shares), moved)
    each = children(child(key, 1), years), centre.smooth, smooth, centre.log_rate, by_row
    noise = prior.noise * centre.own.scale[2]
    # The posterior variance of a year's births, over the variance that its own data would leave.
    own_share = (rows.curvature[:, :, None] * by_row).sum(axis=1).var(axis=1) / rows.curvature.sum(
        1
    )
    draws = lax.map(partial(_year_of_rates, grouped, noise), (*each, data, report))
    assert run.log_weights is not None
    return Run(
        draws.reshape(years, -1, *run.draws.shape[1:]),
        jnp.full(years, run.acceptance),
        jnp.tile(run.log_weights, (years, 1)),
        extra=(1 - own_share).clip(0, 1),
    )
