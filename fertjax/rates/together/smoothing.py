"""A normal approximation to the posterior of one series, and the variances that are its own.

A step replaces each row's likelihood by a normal observation, solves that linear model, and then
updates the series' own variances. Those give the prior heavy tails: a series that is unlike the
others scales up its whole variance, and a year, a row or a lasting step that is far out gets a
variance of its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from fertjax.engine.numerics import inverse_cholesky, one_at_a_time, transposed_times
from fertjax.latent import censoring
from fertjax.latent.counts import AgeGroups, Grouping, row_shares
from fertjax.rates.prior import AGE_COUNT
from fertjax.rates.together.model import SeriesPrior, between_effects, by_age, by_effect

PerRow = Float[Any, "years rows"]
Shares = Float[Array, "years rows ages"] | None
"""Each age's part of its row's births; None if the rows are single ages."""

SHOCK_CHANCE, SHOCK_SD = 0.01, 0.2
STEP_CHANCE, STEP_SD = 0.005, 0.2
"""Of a lasting step in the level from one year to the next."""
LEAST_SHOCK_VARIANCE = 1e-6
"""Keeps the covariance of the shocks and steps well conditioned."""
OUTLIER_CHANCE, OUTLIER_SD, FEWEST_OUTLYING_BIRTHS = 1e-4, 0.5, 20
"""A row with fewer births than that is too far from normal to be judged."""
LONGEST_STEP = 1.0
MOST_STEPS, FINAL_STEPS, SETTLED = 30, 2, 0.03
"""The steps end when no row's log rate moves by more than `SETTLED` times its sd."""


class OwnVariances(NamedTuple):
    scale: Float[Any, "*batch 3"]
    """Factors for the prior's `lasting`, `course` and `noise`."""
    shock: Float[Any, "*batch years"]
    step: Float[Any, "*batch years"]
    """Of a step into each year."""

    def of_steps(self) -> Float[Array, "years years"]:
        shapes = _step_shapes(len(self.step))
        return shapes * self.step @ shapes.T

    def level_precision(self) -> Float[Array, "years years"]:
        """Of each year's shock plus its steps so far, which together are one effect."""
        root = inverse_cholesky(jnp.diag(self.shock + LEAST_SHOCK_VARIANCE) + self.of_steps())
        return root.T @ root


def _step_shapes(years: int) -> Float[np.ndarray, "years steps"]:
    """What a step into each year adds to all years, less its mean, which the lasting part has."""
    shapes = np.tri(years)
    return shapes - shapes.mean(axis=0)


class State(NamedTuple):
    """Where the likelihood is made normal."""

    smooth: Float[Any, "*batch years ages"]
    log_rate: PerRow
    variance: PerRow
    """Of `log_rate`."""
    own: OwnVariances
    outlying: PerRow
    """The variance that a row has beyond the prior's noise."""


class Linear(NamedTuple):
    """The rows as normal observations of `shares @ (smooth log rates - prior mean)`."""

    shares: Shares
    base: PerRow
    """A row's log rate when all effects are 0."""
    value: PerRow
    curvature: PerRow
    """Of the likelihood."""
    usual_noise: PerRow
    noise: PerRow

    @property
    def weight(self) -> PerRow:
        """The precision of `value`, with the row's noise."""
        return self.curvature * self.kept

    @property
    def kept(self) -> PerRow:
        """How much of a change in the smooth rates the row's log rate follows."""
        return 1 / (1 + self.curvature * self.noise)


class Normal(NamedTuple):
    """A posterior of the effects."""

    mean: Float[Any, " effects"]
    root: Float[Any, "effects effects"]

    @property
    def covariance(self) -> Float[Array, "effects effects"]:
        return transposed_times(self.root, self.root)


def to_rows(shares: Shares, values: Float[Array, "years ages *draws"]) -> Array:
    if shares is None:
        return values
    return jnp.einsum("tra,ta...->tr...", shares, values)


def to_ages(shares: Shares, slopes: Float[Array, "years rows *draws"]) -> Array:
    if shares is None:
        return slopes
    return jnp.einsum("tra,tr...->ta...", shares, slopes)


def _rows(
    grouped: bool, data: AgeGroups, smooth: Float[Array, "years ages"]
) -> tuple[PerRow, Shares]:
    if not grouped:
        return smooth, None
    return jax.vmap(lambda own, year: row_shares(Grouping.of(own), year))(data, smooth)


def usual_variances(years: int) -> OwnVariances:
    return OwnVariances(jnp.ones(3), jnp.full(years, SHOCK_CHANCE * SHOCK_SD**2), jnp.zeros(years))


def first_state(grouped: bool, prior: SeriesPrior, data: AgeGroups) -> State:
    """At the observed rates where there are births, and at the prior's elsewhere."""
    usual, zero = _rows(grouped, data, prior.mean)[0], jnp.zeros_like(data.births)
    log_rate = jnp.log((data.births + 0.5) / (data.exposure + 0.5 * jnp.exp(-usual)))
    return State(prior.mean, log_rate, zero, usual_variances(len(zero)), zero)


def linearise(grouped: bool, prior: SeriesPrior, data: AgeGroups, state: State) -> Linear:
    """Births are expected at exp(log rate + variance / 2), as in `rates.approximation`."""
    smooth, shares = _rows(grouped, data, state.smooth)
    expected = data.exposure * jnp.exp(state.log_rate + jnp.minimum(state.variance, 2) / 2)
    slope, curvature = data.births - expected, expected
    if data.hidden is not None:
        censored = censoring.slope_and_curvature(expected, data.hidden)
        slope, curvature = jnp.where(
            data.hidden.below > 0, jnp.stack(censored), jnp.stack([slope, curvature])
        )
    curvature += 1e-12
    base = smooth + to_rows(shares, prior.mean - state.smooth)
    noise = jnp.broadcast_to(prior.noise, prior.mean.shape)
    usual = noise if shares is None else to_rows(shares**2, noise)
    value = state.log_rate + slope / curvature - base
    return Linear(
        shares, base, value, curvature, usual, usual * state.own.scale[2] + state.outlying
    )


def information(rows: Linear) -> Float[Array, "years ages ages"]:
    """What each year's rows say of its smooth log rates."""
    if rows.shares is None:
        return rows.weight[:, :, None] * jnp.eye(AGE_COUNT)
    return rows.shares.mT @ (rows.weight[:, :, None] * rows.shares)


def posterior(
    prior: SeriesPrior,
    own: OwnVariances,
    seen: Float[Array, "effects effects"],
    slope: Float[Array, " effects"],
    *others: Float[Array, "others others"],
) -> Normal:
    """Given the data's information on the effects, and the log-likelihood's slope at 0.

    `others` are the prior precisions of any effects that follow those of the series.
    """
    parts = prior.lasting / own.scale[0], prior.course / own.scale[1], own.level_precision()
    root = inverse_cholesky(block_diag(*parts, *others) + seen)
    return Normal((root @ slope) @ root, root)


def solve(prior: SeriesPrior, own: OwnVariances, rows: Linear) -> Normal:
    seen = between_effects(prior.basis, information(rows), prior.basis)
    slope = by_effect(prior.basis, to_ages(rows.shares, rows.weight * rows.value))
    return posterior(prior, own, seen, slope)


def _outlier_variance(gap: Array, variance: Array, chance: float, sd: float) -> Array:
    """The variance to give a possible outlier, which is observed as `gap` with this `variance`.

    An outlier is 0 except with a small `chance`, when it is normal with this `sd`. The result is
    the variance of a plain normal prior that gives the same posterior mean as that mixture.
    """
    share, log_odds = _outlier_evidence(gap, variance, chance, sd)
    share *= jax.nn.sigmoid(log_odds)
    return share * variance / (1 - share) + 1e-10


def _outlier_evidence(gap: Array, variance: Array, chance: float, sd: float) -> tuple[Array, Array]:
    """The share of the gap that an outlier would have; and the log odds that it is one."""
    wide = jnp.maximum(sd**2, gap**2 - variance)
    share = wide / (wide + variance)
    return share, jnp.log(chance) + (share * gap**2 / variance - jnp.log1p(wide / variance)) / 2


def _step_variances(own: OwnVariances, pull: Array, stiffness: Array) -> Array:
    """For at most one step, in a year that is not known. Neighbouring years share its evidence.

    `pull` and `stiffness` are the slope and curvature of the log evidence in the yearly levels.
    """
    shapes = _step_shapes(len(pull))
    # The same two, had there been no steps in the prior.
    without = jnp.eye(len(pull)) - stiffness @ own.of_steps()
    solved = one_at_a_time(jnp.linalg.solve)(without, jnp.column_stack([pull, stiffness @ shapes]))
    variance = 1 / jnp.maximum((shapes * solved[:, 1:]).sum(axis=0), 1e-3)
    gap = solved[:, 0] @ shapes * variance
    share, log_odds = _outlier_evidence(gap, variance, STEP_CHANCE, STEP_SD)
    chance, year = jax.nn.sigmoid(jax.nn.logsumexp(log_odds)), jax.nn.softmax(log_odds)
    # The square of the step's posterior mean, so that a likely step widens the intervals near it.
    return year * ((chance * share * gap) ** 2).clip(max=1.0)


def _scale(firmness: Array, squares: Array, freedom: Array) -> Array:
    """MacKay's (1992) update of a variance: its mean, if the prior is inverse gamma with mean 1."""
    return (firmness + squares) / (firmness + freedom)


def of_parts(
    mean: Float[Array, " effects"], covariance: Float[Array, "effects effects"], years: int
) -> list[tuple[Array, Array]]:
    """The means and covariances of `lasting` and of `course`."""
    return [(mean[at], covariance[at, at]) for at in (slice(AGE_COUNT), slice(AGE_COUNT, -years))]


def _row_variances(basis: Array, shares: Shares, covariance: Array, years: int) -> PerRow:
    """Of the rows' smooth log rates. Only the covariances within a year matter."""
    lasting = covariance[:AGE_COUNT, :AGE_COUNT]
    across = covariance[:AGE_COUNT, AGE_COUNT:].reshape(AGE_COUNT, -1, years).transpose(2, 0, 1)
    moving = covariance[AGE_COUNT:, AGE_COUNT:].reshape(basis.shape[1], years, -1, years)
    moving = jnp.diagonal(moving, axis1=1, axis2=3).transpose(2, 0, 1)
    own = jnp.diag(lasting) if shares is None else (shares @ lasting * shares).sum(axis=2)
    by_row = basis[None] if shares is None else shares @ basis
    return own + ((2 * to_rows(shares, across) + by_row @ moving) * by_row).sum(axis=2)


def adapted(prior: SeriesPrior, own: OwnVariances, effects: Normal) -> OwnVariances:
    """The next variances of `lasting`, `course`, the shocks and the steps."""
    years, scale = len(own.shock), own.scale
    for part, (mean, covariance) in enumerate(of_parts(effects.mean, effects.covariance, years)):
        precision = (prior.lasting, prior.course)[part]
        freedom = len(mean) - (covariance * precision).sum() / own.scale[part]
        scale = scale.at[part].set(_scale(prior.firmness[part], mean @ precision @ mean, freedom))
    precision = own.level_precision()
    pull = precision @ effects.mean[-years:]
    stiffness = precision - precision @ effects.covariance[-years:, -years:] @ precision
    # What the data say of each shock, without its own prior.
    variance = 1 / jnp.maximum(jnp.diag(stiffness), 1e-3)
    alone = jnp.maximum(variance - own.shock, 1e-12)
    shock = _outlier_variance(pull * variance, alone, SHOCK_CHANCE, SHOCK_SD)
    return OwnVariances(scale, shock, _step_variances(own, pull, stiffness))


class Step(NamedTuple):
    state: State
    effects: Normal
    pull: PerRow
    """The slope of the log evidence in each row's value, negated."""
    stiffness: PerRow
    """Its curvature there: the precision of the value, given all other rows."""


def step(
    grouped: bool, prior: SeriesPrior, data: AgeGroups, state: State, adapts: Any = True
) -> tuple[Linear, Step]:
    rows = linearise(grouped, prior, data, state)
    effects = solve(prior, state.own, rows)
    moved = by_age(prior.basis, effects.mean)
    fitted = to_rows(rows.shares, moved)
    spread = _row_variances(prior.basis, rows.shares, effects.covariance, len(moved))
    pull, stiffness = rows.weight * (rows.value - fitted), rows.weight * (1 - rows.weight * spread)
    smooth = rows.base + fitted
    change = (smooth + rows.noise * pull - state.log_rate).clip(-LONGEST_STEP, LONGEST_STEP)

    own = adapted(prior, state.own, effects)
    usual = rows.usual_noise * state.own.scale[2]
    squares, freedom = (usual * pull**2).sum() * state.own.scale[2], (usual * stiffness).sum()
    own = own._replace(scale=own.scale.at[2].set(_scale(prior.firmness[2], squares, freedom)))
    alone = jnp.maximum(1 / stiffness - state.outlying, 1e-12)
    outlying = _outlier_variance(pull / stiffness, alone, OUTLIER_CHANCE, OUTLIER_SD)
    births = jnp.maximum(data.births, data.exposure * jnp.exp(smooth))
    outlying = jnp.where(births >= FEWEST_OUTLYING_BIRTHS, outlying, 0.0)
    own, outlying = jax.tree.map(
        lambda new, old: jnp.where(adapts, new, old), (own, outlying), (state.own, state.outlying)
    )
    variance = rows.kept * (rows.kept * spread + rows.noise)
    new = State(prior.mean + moved, state.log_rate + change, variance, own, outlying)
    return rows, Step(new, effects, pull, stiffness)


def settle(
    grouped: bool, prior: SeriesPrior, data: AgeGroups, may_adapt: Array
) -> tuple[Linear, Step]:
    """Steps until nothing moves. The variances are fixed in the first and in the last ones."""

    def advance(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        (_, last), count, final = carry
        adapts = may_adapt & (count > 0) & (final == 0)
        rows, new = step(grouped, prior, data, last.state, adapts)
        moved = jnp.abs(new.state.log_rate - last.state.log_rate)
        rescaled = jnp.abs(jnp.log(new.state.own.scale / last.state.own.scale)).max()
        is_still = (moved <= SETTLED * jnp.sqrt(new.state.variance)).all() & (rescaled < SETTLED)
        is_final = (final > 0) | (count >= MOST_STEPS) | (is_still & (count > 1))
        return (rows, new), count + 1, final + is_final

    start = first_state(grouped, prior, data)
    rows, blank = jax.tree.map(
        jnp.zeros_like, jax.eval_shape(lambda: step(grouped, prior, data, start))
    )
    first = (rows, blank._replace(state=start)), jnp.array(0), jnp.array(0)
    return lax.while_loop(lambda carry: carry[2] <= FINAL_STEPS, advance, first)[0]


def response(
    prior: SeriesPrior, rows: Linear, effects: Normal, shift: Float[Array, "years ages draws"]
) -> tuple[Float[Array, "effects draws"], Float[Array, "years ages draws"]]:
    """How the effects and the smooth log rates move when the prior's mean is shifted.

    With plentiful data the effects undo the shift, and without data the rates take it whole.
    """
    pulled = to_ages(rows.shares, rows.weight[:, :, None] * to_rows(rows.shares, shift))
    change = -effects.covariance @ by_effect(prior.basis, pulled)
    return change, shift + by_age(prior.basis, change)
