"""The mode of one series, and the variances that it learns for itself.

A step makes each row's likelihood normal, solves that linear model, and updates the variances.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from fertjax.latent.conditioning import Conditioned, Square
from fertjax.latent.counts import AgeGroups
from fertjax.latent.effects import by_age
from fertjax.latent.events import Event
from fertjax.latent.prior import NOISE_SCALE, SeriesPrior
from fertjax.latent.rows import NormalRows, PerRow, State, by_row, linearised
from fertjax.latent.terms import Variances

OUTLIER, FEWEST_OUTLYING_BIRTHS = Event("outlier", chance=1e-4, sd=0.5), 20
"""Of one row. A row with fewer births is too far from normal to be judged."""
LONGEST_STEP, FULL_STEPS = 1.0, 6
MOST_STEPS, FINAL_STEPS, SETTLED = 30, 2, 0.03
"""The steps end when no row's log rate moves by more than `SETTLED` times its sd."""


class Mode(NamedTuple):
    state: State
    rows: NormalRows
    effects: Float[Any, " effects"]
    score: PerRow
    """The slope of the log evidence in each row's prior mean."""
    loo_precision: PerRow
    """The precision of a row's value, given all other rows."""


def updated(
    prior: SeriesPrior, variances: Variances, score: Array, information: Square
) -> Variances:
    """The next scales and events, from the slope and curvature of the log evidence."""
    new, in_factors = dict(variances), jax.grad(prior.trace)
    squares, freedom = (in_factors(variances, x) for x in (jnp.outer(score, score), information))
    for scale in prior.scales:
        factor = variances[scale.name]
        new[scale.name] = scale.updated(
            factor**2 * squares[scale.name], factor * freedom[scale.name]
        )
    levels = slice(len(prior.basis), None, prior.basis.shape[1])
    for event in prior.events:
        on_levels = score[levels], information[levels, levels]
        new[event.name] = event.updated(variances[event.name], *on_levels)
    return new


def pace_of(number: Array) -> Array:
    """Of the variances, in this step. Later ones go halfway, or events could undo each other."""
    return jnp.select([number < 0, number < FULL_STEPS], [0.0, 1.0], 0.5)


def step(prior: SeriesPrior, data: AgeGroups, state: State, pace: Any) -> tuple[Mode, Conditioned]:
    """The variances move by the share `pace` of the way to their next values."""
    rows = linearised(prior, data, state)
    linear = Conditioned.of(prior, state.variances, rows)
    effects, on_effects, score = (x[..., 0] for x in linear.fit(rows.value[:, :, None]))
    moved, spread = by_age(prior.basis, effects), linear.row_variances()
    smooth, loo_precision = (
        rows.base + rows.of_ages(moved),
        rows.weight * (1 - rows.weight * spread),
    )

    variances = updated(prior, state.variances, on_effects, linear.information())
    noise, factor = rows.noise - state.outlying, state.variances[NOISE_SCALE.name]
    squares, freedom = (noise * score**2).sum() * factor, (noise * loo_precision).sum()
    variances[NOISE_SCALE.name] = NOISE_SCALE.updated(squares, freedom)
    is_judged = jnp.maximum(data.births, data.exposure * jnp.exp(smooth)) >= FEWEST_OUTLYING_BIRTHS
    outlying = jnp.where(is_judged, OUTLIER.each_updated(state.outlying, score, loo_precision), 0.0)
    adapted = jax.tree.map(
        lambda new, old: jnp.where(pace, old + pace * (new - old), old),
        (variances, outlying),
        (state.variances, state.outlying),
    )

    change = (smooth + rows.noise * score - state.log_rate).clip(-LONGEST_STEP, LONGEST_STEP)
    variance = rows.followed * (rows.followed * spread + rows.noise)
    state = State(prior.mean + moved, state.log_rate + change, variance, *adapted)
    return Mode(state, rows, effects, score, loo_precision), linear


def first_mode(prior: SeriesPrior, data: AgeGroups) -> Mode:
    """Before any step: at the observed rates where there are births, and the prior's elsewhere."""
    usual, zero = by_row(data, prior.mean)[0], jnp.zeros_like(data.births)
    log_rate = jnp.log((data.births + 0.5) / (data.exposure + 0.5 * jnp.exp(-usual)))
    state = State(prior.mean, log_rate, zero, prior.usual_variances(), zero)
    return Mode(state, linearised(prior, data, state), jnp.zeros(prior.size), zero, zero)


def find_mode(prior: SeriesPrior, data: AgeGroups, may_adapt: Bool[Array, ""]) -> Mode:
    """Steps until nothing moves. The variances are fixed in the first and in the last ones.

    Without `may_adapt` it takes only the last ones, which are enough to learn the dispersion.
    """

    def advance(carry: tuple[Mode, Array, Array]) -> tuple[Mode, Array, Array]:
        (old, *_), count, final = carry
        mode = step(prior, data, old, pace_of(count - 1) * (final == 0))[0]
        new, names = mode.state, (scale.name for scale in (*prior.scales, NOISE_SCALE))
        rescaled = jnp.array([new.variances[name] / old.variances[name] for name in names])
        is_still = ((new.log_rate - old.log_rate) ** 2 <= SETTLED**2 * new.log_rate_variance).all()
        is_still &= (jnp.abs(jnp.log(rescaled)) < SETTLED).all()
        is_final = ~may_adapt | (final > 0) | (count >= MOST_STEPS) | (is_still & (count > 1))
        return mode, count + 1, final + is_final

    first = first_mode(prior, data), jnp.array(0), jnp.array(0)
    return lax.while_loop(lambda carry: carry[2] <= FINAL_STEPS, advance, first)[0]
