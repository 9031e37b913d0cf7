"""Exact draws of one series' rates, by independence Metropolis on all its years at once.

The chains run with the shared effects at their mean. Each kept draw then gets one draw of their
error, the same one in every place, through the place's linear response to it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from fertjax.compute.batching import take
from fertjax.engine.kernels.blocks import Proposals
from fertjax.engine.numerics import SINGLE, materialised
from fertjax.engine.randomness import child, normals
from fertjax.engine.samplers import Run, independence_chains
from fertjax.engine.settings import Sampling
from fertjax.latent.counts import AgeGroups, Grouping, likelihood_change
from fertjax.rates.parameters import ReportedAges, reported
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together import smoothing, terms
from fertjax.rates.together.model import SeriesPrior, in_year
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
    """Draws of the error in the shared effects."""

    basis: Float[Any, "ages directions"]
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


def _to_rows(rows: Linear, year: Array, values: Float[Array, "ages draws"]) -> Array:
    return values if rows.shares is None else _single(rows.shares[year]) @ values


def _propose(
    basis: Array, centre: Centre, data: AgeGroups, key: PRNGKeyArray, count: int
) -> Proposals:
    """Draw the effects, and then the rows' log rates, as steps from the centre.

    The proposal is the prior times a normal approximation to the likelihood. So the prior cancels,
    and a weight is the true likelihood over that approximation.
    """
    rows, root = centre.rows, _single(centre.effects.root)
    effects = materialised(root.T @ normals(child(key, 0), len(root), count, SINGLE))
    slope = rows.curvature * (rows.base + rows.value - centre.log_rate)
    by_row = _single((rows.kept, jnp.sqrt(rows.kept * rows.noise), slope, rows.curvature))
    (years, row_count), basis = slope.shape, _single(basis)

    def add_year(year: Array, found: Proposals) -> Proposals:
        kept, sd, slope, curvature = (values[year, :, None] for values in by_row)
        smooth = _to_rows(rows, year, in_year(basis, effects, year))
        noise = normals(child(child(key, 1), year), row_count, count, SINGLE)
        step = materialised(kept * smooth + sd * noise)
        stand_in = (step * (slope - curvature * step / 2)).sum(axis=0)
        change = likelihood_change(step, *take((centre.log_rate, data), year)) - stand_in
        first = len(effects) + year * row_count
        values = lax.dynamic_update_slice_in_dim(found.values, step, first, axis=0)
        return Proposals(found.log_weights + change, values)

    empty = Proposals(jnp.zeros(count), jnp.pad(effects, ((0, years * row_count), (0, 0))))
    return lax.fori_loop(0, years, add_year, empty)


def _with_shared_error(
    prior: SeriesPrior, centre: Centre, shared: SharedDraws, design: TermDesign
) -> Callable[[Array], Float[Array, "ages draws"]]:
    """How the draws of that error move a year's smooth log rates.

    With plentiful data the place's own effects undo it, and without data the rates take it whole.
    """
    size = AGE_COUNT + shared.basis.shape[1] * len(centre.smooth)
    errors, seen = shared.errors[design.slots(size)], smoothing.information(centre.rows)
    across = terms.between_shared(shared.basis, design, seen, prior.basis)
    undone = materialised(_single(centre.effects.covariance @ across.T) @ errors)
    of_surface, of_terms = materialised((errors[:size], errors[size:]))
    columns, shared_basis, basis = _single((design.columns(), shared.basis, prior.basis))

    def moved(year: Array) -> Array:
        shift = in_year(shared_basis, of_surface, year) + columns[year] @ of_terms
        return shift - in_year(basis, undone, year)

    return moved


def _rates(
    grouped: bool,
    noise: Array,
    key: PRNGKeyArray,
    smooth_steps: Float[Array, "ages draws"],
    row_steps: Float[Array, "rows draws"],
    smooth: Float[Array, " ages"],
    log_rate: Float[Array, " rows"],
    data: AgeGroups,
    report: ReportedAges,
) -> Array:
    """Within a row, ages have the smooth rates and a noise; the row's own log rate sets the sum."""
    by_row = jnp.exp(log_rate)[:, None] * jnp.exp(row_steps)
    spread = _single(jnp.sqrt(noise))[:, None] * normals(key, AGE_COUNT, by_row.shape[1], SINGLE)
    rates = _single(jnp.exp(smooth))[:, None] * jnp.exp(smooth_steps + spread)
    is_seen = data.row_of_age[:, None] >= 0
    if not grouped:
        return reported(jnp.where(is_seen, by_row, rates), report)
    rows = Grouping.of(data)
    factor = by_row / (_single(rows.average) @ rates + rows.is_empty[:, None])
    return reported(rates * jnp.where(is_seen, factor[data.row_of_age], 1), report)


def sample_series(
    grouped: bool,
    sampling: Sampling,
    prior: SeriesPrior,
    shared: SharedDraws | None,
    doubt: Array,
    design: TermDesign | None,
    centre: Centre,
    data: AgeGroups,
    report: ReportedAges,
    key: PRNGKeyArray,
    thin: Int[Array, ""],
) -> Run:
    """Each year's draws, as `rates.sampling` reports them; and the share that it borrowed.

    `thin` is a multiple of the thinning that the series is expected to need.
    """
    proposal = lax.cond(doubt > 0, partial(_widened, prior, doubt=doubt), lambda same: same, centre)
    propose = partial(_propose, prior.basis, proposal, data)
    run = independence_chains(propose, sampling, child(key, 0), thin * centre.thinning)
    rows, size, (years, row_count) = centre.rows, len(centre.effects.mean), centre.log_rate.shape
    kept, noise = run.draws.reshape(len(run.draws), -1), prior.noise * centre.own.scale[2]
    error = shared and design and _with_shared_error(prior, centre, shared, design)

    def one_year(year: Array) -> tuple[Array, Array]:
        smooth = in_year(_single(prior.basis), kept[:size], year)
        by_row = lax.dynamic_slice_in_dim(kept, size + year * row_count, row_count)
        if error:
            moved = materialised(error(year))
            smooth += moved
            by_row += _single(rows.kept[year, :, None]) * _to_rows(rows, year, moved)
        by_row, curvature = materialised(by_row), rows.curvature[year]
        # The posterior variance of its births, over the variance that its own data would leave.
        own_share = (_single(curvature[None]) @ by_row).astype(float).var() / curvature.sum()
        own = take((centre.smooth, centre.log_rate, data, report), year)
        return _rates(grouped, noise, child(child(key, 1), year), smooth, by_row, *own), own_share

    draws, own_share = lax.map(one_year, jnp.arange(years))
    assert run.log_weights is not None
    return Run(
        draws.reshape(years, -1, *run.draws.shape[1:]),
        jnp.full(years, run.acceptance),
        jnp.tile(run.log_weights, (years, 1)),
        extra=(1 - own_share).clip(0, 1),
    )
