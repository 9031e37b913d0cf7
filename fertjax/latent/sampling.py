"""Exact draws of one series' rates, by independence Metropolis on all its years at once.

The chains run with the shared effects at their mean. Each kept draw then gets one draw of their
error, the same one in every place, through the place's linear response to it.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.compute.batching import take
from fertjax.engine.kernels.blocks import Proposals
from fertjax.engine.numerics import SINGLE, in_single, materialised
from fertjax.engine.randomness import child, normals
from fertjax.engine.samplers import Run, independence_chains
from fertjax.engine.settings import Sampling
from fertjax.latent.conditioning import Square, root_of
from fertjax.latent.counts import AgeGroups, Grouping, likelihood_change
from fertjax.latent.effects import Basis, between_effects, by_age, by_effect, in_year
from fertjax.latent.keys import PlaceDesign, SharedEffects
from fertjax.latent.laplace import Mode
from fertjax.latent.prior import NOISE_SCALE, SeriesPrior
from fertjax.latent.rows import NormalRows, PerRow

Draws = Float[Array, "ages draws"]
THINNING_FOR_SKEW, MOST_FIRST_THINNING = 6.0, 12
FEW_BIRTHS, MOST_WIDENED = 10.0, 6.0
"""A proposal that is fully widened in more dimensions than the second is seldom accepted."""


def _widened(mode: Mode, centre: PerRow, widening: Array) -> NormalRows:
    """Rows with the same mode, of which those with few births count for less.

    Towards low rates a Poisson likelihood flattens and its normal approximation does not, so the
    weights there have a long tail. An empty row loses up to the share `widening` of its curvature.
    """
    rows, lost = mode.rows, FEW_BIRTHS / (FEW_BIRTHS + mode.rows.curvature)
    dimensions = (lost**2 * rows.curvature * mode.state.log_rate_variance).sum()
    kept = 1 - widening * lost * jnp.sqrt(MOST_WIDENED / dimensions.clip(MOST_WIDENED))
    fitted = centre - rows.base
    value = fitted + (rows.value - fitted) / kept
    return rows._replace(curvature=rows.curvature * kept, value=value)


def _of_ages(rows: NormalRows, year: Array, values: Draws) -> Array:
    return values if rows.shares is None else in_single(rows.shares[year]) @ values


def _propose(
    basis: Basis,
    root: Square,
    rows: NormalRows,
    centre: PerRow,
    data: AgeGroups,
    key: PRNGKeyArray,
    count: int,
) -> Proposals:
    """Draw the effects, and then the rows' log rates, as steps from the mode.

    The proposal is the prior times a normal approximation to the likelihood. So the prior cancels,
    and a weight is the true likelihood over that approximation.
    """
    effects = materialised(in_single(root.T)) @ normals(child(key, 0), len(root), count, SINGLE)
    slope = rows.curvature * (rows.base + rows.value - centre)
    by_row = in_single((rows.followed, jnp.sqrt(rows.followed * rows.noise), slope, rows.curvature))
    (years, row_count), basis = slope.shape, in_single(basis)
    # Only rows of several ages need the effects again, to be split into single ages.
    recorded = effects[:0] if rows.shares is None else effects

    def add_year(year: Array, found: Proposals) -> Proposals:
        followed, sd, slope, curvature = (values[year, :, None] for values in by_row)
        smooth = _of_ages(rows, year, in_year(basis, effects, year))
        noise = normals(child(child(key, 1), year), row_count, count, SINGLE)
        step = materialised(followed * smooth + sd * noise)
        approximation = (step * (slope - curvature * step / 2)).sum(axis=0)
        change = likelihood_change(step, *take((centre, data), year)) - approximation
        first = len(recorded) + year * row_count
        values = lax.dynamic_update_slice_in_dim(found.values, step, first, axis=0)
        return Proposals(found.log_weights + change, values)

    empty = Proposals(jnp.zeros(count), jnp.pad(recorded, ((0, years * row_count), (0, 0))))
    return lax.fori_loop(0, years, add_year, empty)


def _response(
    basis: Basis, root: Square, rows: NormalRows, errors: SharedEffects, design: PlaceDesign
) -> Callable[[Array], Draws]:
    """How draws of the shared effects' error move a year's smooth log rates.

    With plentiful data the place's effects undo it, and without data the rates take it whole.
    """
    seen, columns = rows.information(), design.columns(basis)
    across = between_effects(basis, seen, errors.basis), by_effect(basis, seen @ columns)
    of_levels = errors.levels[design.slots(basis)]
    undone = in_single(root.T @ (root @ jnp.hstack(across))) @ jnp.vstack(
        [errors.surface, of_levels]
    )
    columns, shared_basis, basis = in_single((columns, errors.basis, basis))

    def moved(year: Array) -> Draws:
        shift = in_year(shared_basis, errors.surface, year) + columns[year] @ of_levels
        return materialised(shift - in_year(basis, undone, year))

    return moved


def within_rows(by_row: Array, of_ages: Draws, data: AgeGroups) -> Draws:
    """The rates of single ages, scaled so that each row has its own rate."""
    rows = Grouping.of(data)
    factor = by_row / (rows.average.astype(of_ages.dtype) @ of_ages + rows.is_empty[:, None])
    return of_ages * jnp.where(data.row_of_age[:, None] >= 0, factor[data.row_of_age], 1)


def sample(
    sampling: Sampling,
    reported: Callable[[Draws, Array], Array],
    prior: SeriesPrior,
    errors: SharedEffects | None,
    widening: Array,
    design: PlaceDesign | None,
    mode: Mode,
    data: AgeGroups,
    key: PRNGKeyArray,
    thin: Array,
) -> Run:
    """For each year, `reported(rates, year)`; and the share of its precision that it borrowed.

    `thin` is a multiple of the thinning that the series is expected to need.
    """
    rows, (years, row_count), basis = mode.rows, mode.score.shape, prior.basis
    centre = rows.base + rows.of_ages(by_age(basis, mode.effects)) + rows.noise * mode.score
    root_given, wide = (
        partial(root_of, prior, mode.state.variances),
        _widened(mode, centre, widening),
    )
    root = root_given(rows)
    wide_root = lax.cond(widening > 0, root_given, lambda _: root, wide)
    # About the variance of the log weights: that of each row's cubic term.
    skew = (rows.curvature**2 * mode.state.log_rate_variance**3).sum() / 6
    thin *= (1 + THINNING_FOR_SKEW * skew).round().clip(1, MOST_FIRST_THINNING).astype(int)
    propose = partial(_propose, basis, wide_root, wide, centre, data)
    run = independence_chains(propose, sampling, child(key, 0), thin)
    kept = run.draws.reshape(len(run.draws), -1)
    first_row = len(kept) - years * row_count
    response = errors and design and _response(basis, root, rows, errors, design)
    noise_sd = in_single(jnp.sqrt(prior.noise * mode.state.variances[NOISE_SCALE.name]))[:, None]

    def one_year(year: Array) -> tuple[Array, Array]:
        moved = response(year) if response else jnp.zeros((len(basis), 1), SINGLE)
        steps = lax.dynamic_slice_in_dim(kept, first_row + year * row_count, row_count)
        steps += in_single(rows.followed[year, :, None]) * _of_ages(rows, year, moved)
        steps, curvature = materialised(steps), rows.curvature[year]
        # The posterior variance of its births, over the variance that its own data would leave.
        unborrowed = (in_single(curvature[None]) @ steps).astype(float).var() / curvature.sum()
        rates = in_single(jnp.exp(centre[year]))[:, None] * jnp.exp(steps)
        if rows.shares is not None:
            noise = normals(child(child(key, 1), year), len(basis), kept.shape[1], SINGLE)
            smooth = in_year(in_single(basis), kept, year) + moved + noise_sd * noise
            ages = in_single(jnp.exp(mode.state.smooth[year]))[:, None] * jnp.exp(smooth)
            rates = within_rows(rates, ages, take(data, year))
        return reported(materialised(rates), year), (1 - unborrowed).clip(0, 1)

    draws, borrowed = lax.map(one_year, jnp.arange(years))
    assert run.log_weights is not None
    return Run(
        draws.reshape(years, -1, *run.draws.shape[1:]),
        jnp.full(years, run.acceptance),
        jnp.tile(run.log_weights, (years, 1)),
        extra=borrowed,
    )
