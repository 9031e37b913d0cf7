"""A normal approximation to the posterior under each component of the prior.

It serves as the sampler's proposal, and as the E step when a prior is learnt.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from fertjax.compute import devices
from fertjax.compute.batching import take
from fertjax.engine.numerics import (
    inverse_cholesky,
    nan_to_minus_inf,
    one_at_a_time,
    transposed_times,
)
from fertjax.latent import censoring
from fertjax.latent.counts import AgeGroups, Grouping, row_shares
from fertjax.rates.model import evaluate
from fertjax.rates.prior import Components

Ages = Float[Array, " ages"]
PerRow = Float[Array, " rows"]

MOST_STEPS = 40
SETTLED = 3e-3
"""The steps end when no log rate changes by more than this. A rough mode only makes the proposal
less efficient; the draws stay exact."""
EXACT_VARIANCE = 1e-12
WIDENING = 3.0
NEGLIGIBLE_LOG_SHARE = -12.0
"""A component with less of the posterior than this, 6 in a million, is left out."""


class Approximation(NamedTuple):
    log_evidence: Float[Any, "*batch components"]
    """With the component's weight."""
    log_rates: Float[Any, "*batch components ages"]
    position: Float[Any, "*batch components ages"]
    scale: Float[Any, "*batch components ages ages"]
    """Square root of the proposal covariance: `normals @ scale` has that covariance."""
    log_volume: Float[Any, "*batch components"]
    jacobian: Float[Any, "*batch components ages ages"]
    """Of the log rates in the position."""
    misfit: Float[Any, "*batch components"]
    """About chi-squared, with a degree of freedom for each row, if the component is right."""


def _solved(matrix: Float[Array, "rows rows"], vector: PerRow) -> PerRow:
    return cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), vector)


def _working_data(by_row: PerRow, is_first: Array, data: AgeGroups) -> tuple[PerRow, PerRow]:
    """Normal observations of the rows' log rates, less `by_row`, and their variances.

    Where the current rate is below the observed one, Newton's step overshoots. So such a row aims
    at its observed rate, with a variance that keeps the likelihood's slope. The mode is the same.
    """
    expected = data.exposure * jnp.exp(by_row) + 1e-12
    ratio = data.births / expected
    is_low = ratio > 1.001
    gap = jnp.where(is_low, jnp.log(ratio), ratio - 1)
    variance = jnp.where(is_low, gap / (ratio - 1), 1.0) / expected
    if data.hidden is not None:
        slope, curvature = censoring.slope_and_curvature(expected, data.hidden)
        gap = jnp.where(data.hidden.below > 0, slope / curvature, gap)
        variance = jnp.where(data.hidden.below > 0, 1 / curvature, variance)
    variance = jnp.where(is_first & (data.exposure > 0), 1 / (data.births + 0.5), variance)
    gap = jnp.where(is_first | data.is_exact, data.log_rate - by_row, gap)
    return gap, jnp.where(data.is_exact, EXACT_VARIANCE, variance)


def _linearised(
    grouped: bool,
    prior: Components,
    data: AgeGroups,
    log_rates: Ages,
    offset: PerRow,
    is_first: Array,
) -> tuple[PerRow, Float[Array, "rows rows"], Float[Array, "rows ages"]]:
    """The rows as normal observations near these log rates: their distance from the prior's mean,
    their covariance, and their covariance with the ages.
    """
    if grouped:
        by_row, slopes = row_shares(Grouping.of(data), log_rates)
        across = slopes @ prior.covariance
        spread, moved = across @ slopes.T, slopes @ (log_rates - prior.mean)
    else:
        by_row, moved = log_rates, log_rates - prior.mean
        across = spread = prior.covariance
    gap, variance = _working_data(by_row + offset, is_first, data)
    return gap + moved, spread + jnp.diag(variance), across


def _find_mode(
    grouped: bool, prior: Components, data: AgeGroups, start: Ages, offset: PerRow, is_fresh: bool
) -> Ages:
    """Gauss-Newton steps, as a Kalman update: the system has a row for each row of data."""

    def step(carry: tuple[Ages, Array, Array]) -> tuple[Ages, Array, Array]:
        log_rates, _, count = carry
        is_first = is_fresh & (count == 0)
        gap, covariance, across = _linearised(grouped, prior, data, log_rates, offset, is_first)
        new = prior.mean + one_at_a_time(_solved)(covariance, gap) @ across
        return new, jnp.abs(new - log_rates).max(), count + 1

    first = (start, jnp.array(jnp.inf), jnp.array(0))
    return lax.while_loop(lambda c: (c[1] > SETTLED) & (c[2] < MOST_STEPS), step, first)[0]


def _around(
    grouped: bool,
    prior: Components,
    data: AgeGroups,
    log_rates: Ages,
    offset: PerRow,
    in_full: Array | None,
) -> tuple[Approximation, PerRow]:
    """The normal centred on these log rates; and the variances of its rows' log rates.

    Its precision is Gauss-Newton's, or `in_full` the Hessian, wherever that is positive definite.
    """
    rows, identity = Grouping.of(data), jnp.eye(len(log_rates))
    by_row, position, jacobian, whitener = log_rates, log_rates, identity, prior.whitener
    if grouped:
        by_row, slopes = row_shares(rows, log_rates)
        position += (by_row - rows.average @ log_rates) @ rows.member
        bend = rows.average * ~data.is_exact[:, None] - slopes
        jacobian += transposed_times(rows.member, bend)
        whitener += whitener @ rows.member.T @ bend
    expected, at_centre = (data.exposure * jnp.exp(by_row + shift) for shift in (offset, 0.0))
    weight = jnp.where(data.is_exact, 1.0, expected)
    if data.hidden is not None:  # Those rows get Laplace's approximation.
        is_hidden = data.hidden.below > 0
        weight = jnp.where(
            is_hidden, censoring.slope_and_curvature(expected, data.hidden)[1], weight
        )
        expected, at_centre = expected * ~is_hidden, at_centre * ~is_hidden
    seen = (
        transposed_times(rows.average * weight[:, None], rows.average)
        if grouped
        else jnp.diag(weight)
    )
    precision = transposed_times(whitener, whitener) + seen
    if grouped and in_full is not None:
        # The second-order term: with a group's rate fixed, spreading its ages lowers their mean
        # log rate, and the prior has a slope in that direction.
        prior_slope = rows.member @ ((prior.whitener @ (prior.mean - log_rates)) @ prior.whitener)
        prior_slope *= in_full
        bent = jnp.diag(prior_slope @ slopes) - transposed_times(
            slopes * prior_slope[:, None], slopes
        )
        scale = inverse_cholesky(precision + bent)
        scale = lax.cond(jnp.isnan(scale[-1, -1]), inverse_cholesky, lambda _: scale, precision)
    else:
        scale = inverse_cholesky(precision)
    variances = ((scale @ rows.average.T if grouped else scale) ** 2).sum(axis=0)
    fit, exact_log_rates = evaluate(grouped, position, data)
    distance = ((prior.whitener @ (exact_log_rates - prior.mean)) ** 2).sum()
    log_volume = jnp.log(jnp.diag(scale)).sum()
    # The variational bound, less its constants.
    bound = fit - distance / 2 + log_volume + (at_centre - expected * (1 - variances / 2)).sum()
    saturated = data.births * (jnp.log(data.births / (data.births + 0.5) + 1e-300))
    misfit = distance + 2 * (saturated.sum() - fit)
    evidence = nan_to_minus_inf(prior.log_weight + bound)
    found = Approximation(evidence, log_rates, position, scale, log_volume, jacobian, misfit)
    return found, variances


def _for_component(
    grouped: bool,
    counted: bool,
    prior: Components,
    data: AgeGroups,
    start: Ages | None = None,
    in_full: Array | None = None,
) -> Approximation:
    """The normal approximation under one component. `start` is a point near the mode, if known.

    With few births a log rate's posterior is skewed to the left, so the mode is a poor centre. The
    centre is found again with each row's expected births times exp(v/2), their mean under a
    normal of variance v. That is the variational approximation.
    """
    zero, is_fresh = jnp.zeros_like(data.births), start is None
    mode = _find_mode(grouped, prior, data, prior.mean if start is None else start, zero, is_fresh)
    found, variances = _around(grouped, prior, data, mode, zero, in_full)
    if not counted:
        return found
    offset = jnp.where(data.exposure > 0, variances / 2, 0.0)
    centre = _find_mode(grouped, prior, data, mode, offset, False)
    return _around(grouped, prior, data, centre, offset, in_full)[0]


def _over_components(function: Callable[[Any], Any], components: Any) -> Any:
    return (
        jax.vmap(function)(components)
        if devices.on_accelerator()
        else lax.map(function, components)
    )


def approximate(grouped: bool, counted: bool, prior: Components, data: AgeGroups) -> Approximation:
    """Under every component. `counted` says whether any row has an exposure."""
    return _over_components(
        lambda component: _for_component(grouped, counted, component, data), prior
    )


def _log_normal_density(covariance: Float[Array, "rows rows"], gap: PerRow) -> Array:
    root = lax.linalg.cholesky(covariance, symmetrize_input=False)
    return (
        -0.5 * (solve_triangular(root, gap, lower=True) ** 2).sum() - jnp.log(jnp.diag(root)).sum()
    )


def approximate_likely(
    grouped: bool, counted: bool, prior: Components, data: AgeGroups, in_full: Any = True
) -> Approximation:
    """As `approximate`, but a component that has next to no weight gets an evidence of -inf.

    The data are linearised once, at the mode under the broad component. That gives every other
    one's evidence for a single factoring, where its own approximation takes about ten.
    """
    zero, broad = jnp.zeros_like(data.births), take(prior, -1)
    start = _find_mode(grouped, broad, data, broad.mean, zero, True)

    def rough_log_evidence(component: Components) -> Array:
        gap, covariance, _ = _linearised(grouped, component, data, start, zero, jnp.array(False))
        log_weight = component.log_weight - jnp.log(jnp.diag(component.whitener)).sum()
        return log_weight + one_at_a_time(_log_normal_density)(covariance, gap)

    # Weights are compared with the best learnt component's, not the broad one's. That component
    # is then always approximated, as it must be, since its misfit is reported.
    rough = _over_components(rough_log_evidence, prior)
    is_likely = ~(rough < rough[:-1].max() + NEGLIGIBLE_LOG_SHARE)
    near = jax.jit(
        lambda component: _for_component(grouped, counted, component, data, start, in_full)
    )
    blank = jax.tree.map(jnp.zeros_like, near.eval_shape(broad))
    blank = blank._replace(log_evidence=blank.log_evidence - jnp.inf, misfit=blank.misfit + jnp.inf)
    order = jnp.argsort(~is_likely)

    def fill(number: Array, found: Approximation) -> Approximation:
        approximation = near(take(prior, order[number]))
        return jax.tree.map(
            lambda every, new: every.at[order[number]].set(new), found, approximation
        )

    blanks = jax.tree.map(lambda array: jnp.broadcast_to(array, (len(order), *array.shape)), blank)
    return lax.fori_loop(0, is_likely.sum(), fill, blanks)


def widened(near: Approximation, data: AgeGroups) -> Approximation:
    """Wider in the few directions that tilt the groups' ages, where the posterior is not normal.

    Each direction's variance grows by `WIDENING` times its share of all variance within groups.
    """
    rows = Grouping.of(data)

    def widen(narrow: Approximation) -> Approximation:
        slopes = row_shares(rows, narrow.log_rates)[1]
        within = (narrow.scale - narrow.scale @ slopes.T @ rows.member) * jnp.sqrt(
            slopes.sum(axis=0)
        )
        spread = within @ within.T
        growth = jnp.eye(len(spread)) + WIDENING * spread / (jnp.trace(spread) + 1e-300)
        root = one_at_a_time(jnp.linalg.cholesky)(growth)
        log_volume = narrow.log_volume + jnp.log(jnp.diag(root)).sum()
        return narrow._replace(scale=root.T @ narrow.scale, log_volume=log_volume)

    return _over_components(widen, near)
