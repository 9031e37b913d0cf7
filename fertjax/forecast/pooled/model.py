"""One regression, over all series, of the yearly change in log TFR.

    change = g(level) + recent changes . (b + b_level level + b_noise volatility) + sigma t_4,
    log sigma = c . (1, level, recent volatility, lasting volatility).

g is piecewise linear in the level. The volatilities are each series' own running averages of
its surprises. Old years count less: their log-likelihood is halved every `HALF_LIFE` years.
The future shocks of different series are multivariate t, with one correlation for all pairs.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.model import Model, Position, Scalar
from fertjax.engine.numerics import log, materialised, sum_rows
from fertjax.engine.randomness import child, children, log_uniforms, normals
from fertjax.forecast.paths import plausible_tfr

DEGREES = 4
HALF_LIFE = 5.0
LEVELS = (1.0, 1.5, 2.1, 3.0, 4.5, 6.0, 8.0)
LEAST_RECOVERY = 0.002
"""A floor under the future drift at the lowest level. That drift holds at all lower levels too, so
a negative one would take every path to the lowest TFR, with a band of no width."""
LARGEST_PAST_CHANGE = 0.08
"""A larger yearly change, as in a famine, enters later years' regressors as one of this size."""
LARGEST_CHANGE = 0.3
RECENT_WEIGHT, LONG_TREND_WEIGHT, LASTING_WEIGHT = 0.5, 0.12, 0.1
"""Of the latest year, in the exponentially weighted averages of `SeriesState`."""
BURN_IN = 3
FADING_YEARS = 20.0
"""The regression is of one year's change, and takes every shock for lasting. Over decades many
are undone, so a shock h years ahead is divided by (1 + h / FADING_YEARS)^2."""
SERIES_COURSE, COURSE_YEARS = 0.12, 30.0
"""However smooth its past, a series leaves the common course. This is the scale of that departure
in the log TFR after so many years; it grows in a straight line until then, and slower later."""

_PAST_CHANGES = ("last_change", "change_before", "short_trend", "long_trend")
TREND_NAMES = (
    *(f"drift_at_{level:g}" for level in LEVELS),
    *(f"{name}{by}" for by in ("", "_by_level", "_by_volatility") for name in _PAST_CHANGES),
)
SCALE_NAMES = ("log_sigma", "log_sigma_by_level", "log_sigma_by_recent", "log_sigma_by_lasting")
PRIOR_MEAN = np.array([0.006] + [0.0] * (len(TREND_NAMES) - 1) + [-4.5, 0.0, 0.3, 0.3])
PRIOR_SD = np.array([0.003] + [0.02] * (len(LEVELS) - 1) + [0.1] * 12 + [1.0, 0.5, 0.5, 0.5])


class SeriesState(NamedTuple):
    """What a series' past contributes to its next change."""

    level: Any
    last_change: Any
    change_before: Any
    short_trend: Any
    long_trend: Any
    recent_volatility: Any
    lasting_volatility: Any


def _updated(state: SeriesState, change: Scalar) -> SeriesState:
    bounded = jnp.clip(change, -LARGEST_PAST_CHANGE, LARGEST_PAST_CHANGE)
    surprise = jnp.abs(bounded - state.last_change)
    return SeriesState(
        state.level + change,
        bounded,
        state.last_change,
        state.short_trend + RECENT_WEIGHT * (bounded - state.short_trend),
        state.long_trend + LONG_TREND_WEIGHT * (bounded - state.long_trend),
        state.recent_volatility + RECENT_WEIGHT * (surprise - state.recent_volatility),
        state.lasting_volatility + LASTING_WEIGHT * (surprise - state.lasting_volatility),
    )


def _features(state: SeriesState) -> tuple[list[Scalar], list[Scalar]]:
    """The regressors of the trend and of the log scale, each centred near 0."""
    knots = np.log(LEVELS)
    ramps = [
        jnp.clip((state.level - a) / (b - a), 0, 1) for a, b in zip(knots, knots[1:], strict=False)
    ]
    hats = [a - b for a, b in zip([jnp.ones(()), *ramps], [*ramps, jnp.zeros(())], strict=True)]
    level = jnp.clip(state.level, 0, 2) - 1.1
    recent, lasting = (log(volatility + 0.002) + 4.3 for volatility in state[5:])
    changes = [change * by for by in (1.0, level, jnp.tanh(lasting)) for change in state[1:5]]
    return hats + changes, [jnp.ones_like(level), level, recent, lasting]


def _trend_and_log_scale(values: Any, features: tuple[Any, Any]) -> tuple[Scalar, Scalar]:
    parts = (values[: len(TREND_NAMES)], values[len(TREND_NAMES) :])
    trend, log_scale = (
        sum(b * x for b, x in zip(*pair, strict=True)) for pair in zip(parts, features, strict=True)
    )
    return trend, log_scale  # type: ignore[return-value]


def history(
    log_tfr: Float[Array, " time"], length: Array
) -> tuple[tuple[Float[Array, "changes trend"], Float[Array, "changes scale"]], SeriesState]:
    """The regressors of each change of one series without gaps, and its memory at its end."""

    def step(
        state: SeriesState, item: tuple[Scalar, Array]
    ) -> tuple[SeriesState, tuple[Array, Array]]:
        change, is_real = item
        moved = jax.tree.map(lambda a, b: jnp.where(is_real, a, b), _updated(state, change), state)
        trend, scale = _features(state)
        return moved, (jnp.stack(trend), jnp.stack(scale))

    first = SeriesState(log_tfr[0], *jnp.array([0.0, 0.0, 0.0, 0.0, 0.01, 0.01]))
    last, features = lax.scan(
        step, first, (jnp.diff(log_tfr), jnp.arange(1, len(log_tfr)) < length)
    )
    return features, last


class Changes(NamedTuple):
    trend_features: Float[Any, "*batch changes trend"]
    scale_features: Float[Any, "*batch changes scale"]
    change: Float[Any, "*batch changes"]
    weight: Float[Any, "*batch changes"]


def _row_term(values: Any, in_block: bool) -> Any:
    def term(row: Changes) -> tuple[Scalar]:
        if in_block:
            trend, log_scale = _trend_and_log_scale(
                list(values), (row.trend_features, row.scale_features)
            )
        else:
            trend = row.trend_features @ jnp.array(values[: len(TREND_NAMES)])
            log_scale = row.scale_features @ jnp.array(values[len(TREND_NAMES) :])
        z = (row.change - trend) * jnp.exp(-log_scale)
        return (-row.weight * (log_scale + (DEGREES + 1) / 2 * log(1 + z * z / DEGREES)),)

    return term


@dataclass(frozen=True)
class PooledModel(Model):
    """The whole panel is the engine's one population. Positions are in prior sds."""

    quantities = (*TREND_NAMES, *SCALE_NAMES)

    def starts(self, data: Changes) -> Float[Array, "1 dim"]:
        persistence = TREND_NAMES.index("last_change")
        return jnp.zeros((1, len(PRIOR_SD))).at[0, persistence].set(5.0)

    def evaluate(self, position: Position, data: Changes) -> tuple[Scalar, Float[Array, " found"]]:
        values = PRIOR_MEAN + PRIOR_SD * position
        (fit,) = sum_rows(_row_term, materialised(list(values)), data)
        return fit - 0.5 * position @ position, values


def student_t(
    key: PRNGKeyArray, shared_key: PRNGKeyArray, correlation: Scalar, count: int
) -> Float[Array, " draws"]:
    """Draws with four degrees of freedom. Series with the same `shared_key` are correlated."""
    independent, shared = (normals(k, 2, -(-count // 2)).ravel()[:count] for k in (key, shared_key))
    chi_square = -2 * log_uniforms(child(shared_key, 0), 2 * count).reshape(2, count).sum(axis=0)
    normal = jnp.sqrt(correlation) * shared + jnp.sqrt(1 - correlation) * independent
    return materialised(normal * jnp.sqrt(DEGREES / chi_square))


class PooledDraws(NamedTuple):
    """What the paths of one number have in common, in all series."""

    values: Float[Any, "quantity draws"]
    correlation: Any
    key: Any


class SeriesStart(NamedTuple):
    state: SeriesState
    key: Any
    plausible_range: Float[Any, "*batch 2"]


def simulate_paths(
    horizon: int, shared: PooledDraws, start: SeriesStart
) -> Float[Array, "horizon draws"]:
    """One series' TFR, a path for each draw."""
    (values, correlation, shared_key), (state, key, ends) = shared, start
    count, values = values.shape[1], values.at[0].max(LEAST_RECOVERY)

    def year(state: SeriesState, item: tuple[Array, ...]) -> tuple[SeriesState, Array]:
        key, shared_key, fading = item
        trend, log_scale = _trend_and_log_scale(values, _features(state))
        shock = jnp.exp(log_scale) * fading * student_t(key, shared_key, correlation, count)
        change = jnp.clip(trend + shock, -LARGEST_CHANGE, LARGEST_CHANGE)
        state = _updated(state, materialised(change))
        return state, state.level

    first = jax.tree.map(lambda value: jnp.full(count, value), state)
    fading = (1 + jnp.arange(horizon) / FADING_YEARS) ** -2
    span = jnp.arange(1, horizon + 1) / COURSE_YEARS
    yearly_keys = (children(child(k, 0), horizon) for k in (key, shared_key))
    common = lax.scan(year, first, (*yearly_keys, fading))[1]
    of_series = SERIES_COURSE * student_t(child(key, 1), child(shared_key, 1), correlation, count)
    return plausible_tfr(common + jnp.minimum(span, jnp.sqrt(span))[:, None] * of_series, ends)


def last_state(log_tfr: Float[Array, " time"], length: Array) -> SeriesState:
    return history(log_tfr, length)[1]
