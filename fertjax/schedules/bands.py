"""Fitted rates with their credible and predictive bands."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.compute import devices
from fertjax.compute.columns import Columns
from fertjax.engine.arrays import in_rising_order, namespace
from fertjax.engine.randomness import Keys
from fertjax.engine.reduction import Derived
from fertjax.engine.summaries import highest_density
from fertjax.schedules.batches import ScheduleBatch
from fertjax.schedules.model import Rows, ScheduleModel

CREDIBLE = ("fitted", "lower", "upper")
CURVE_POINTS, CURVE_DRAWS = 31, 100
PREDICTIVE = ("predictive_lower", "predictive_upper")


def curve_draws(
    model: ScheduleModel,
    draws: Float[Array, "quantity chains draws"],
    rows: Rows,
    key: PRNGKeyArray | None,
) -> Float[Array, "kinds ages count"]:
    """Each draw's curve; and with a key, a new observation around it.

    They are returned in single precision, which halves the time that it takes to sort them.
    """

    def one_draw(values: Array) -> Array:
        rate = model.curve.shape(*values)

        def one_row(row: Rows) -> Array:
            return model.average(rate, row)[0]

        return jax.vmap(one_row)(rows) if devices.on_accelerator() else lax.map(one_row, rows)

    draws = draws.reshape(len(draws), -1)
    curves = jax.vmap(one_draw, in_axes=1, out_axes=1)(draws[: model.size])
    if key is None:
        return curves[None].astype(jnp.float32)
    rates = model.with_background(curves, rows.background_rate[:, None])
    # Where there is a dispersion, it comes just before the TFR and the mean age.
    exposure, dispersion = jnp.where(rows.exposure > 0, rows.exposure, 1.0)[:, None], draws[-3]
    new = model.likelihood.predict(key, jnp.nan_to_num(rates), exposure, dispersion)
    return jnp.stack([curves, jnp.where(jnp.isfinite(rates), new, jnp.nan)]).astype(jnp.float32)


def mean_curve(
    model: ScheduleModel,
    draws: Float[Array, "quantity chains draws"],
    ages: Float[Array, " points"],
) -> Float[Array, " points"]:
    """For drawing only, so from a few of the draws."""
    values = draws[: model.size].reshape(model.size, -1)
    values = values[:, :: max(1, values.shape[1] // CURVE_DRAWS)]
    curves = jax.vmap(lambda parameters: jax.vmap(model.curve.shape(*parameters))(ages), in_axes=1)(
        values
    )
    return curves.mean(axis=0).astype(jnp.float32)


def band_edges(
    curves: Float[Any, "*batch kinds ages count"], level: float
) -> Float[Any, "*batch edges ages"]:
    """The curves' mean, then the ends of the highest-density interval of each kind."""
    xp, shape = namespace(curves), curves.shape[:-1]
    ordered = in_rising_order(curves.reshape(-1, curves.shape[-1]))
    lower, upper = highest_density(ordered, level)
    # A density that is highest at zero has an interval from zero, not from the smallest draw.
    lower = xp.where((lower == ordered[:, 0]) & (lower < 1e-3 * upper), 0.0, lower)
    ends = xp.stack([lower.reshape(shape), upper.reshape(shape)], axis=-2).reshape(
        *shape[:-2], -1, shape[-1]
    )
    return xp.concatenate([curves[..., :1, :, :].mean(axis=-1, dtype=float), ends], axis=-2)


def age_columns(cases: ScheduleBatch, shown: np.ndarray) -> Columns:
    population = np.repeat(cases.population, shown.sum(axis=1))
    return {"population": population, "age": cases.age[shown], "age_width": cases.width[shown]}


class Line(NamedTuple):
    """The fitted curve on a fine grid of ages, for plotting."""

    model: ScheduleModel
    cases: ScheduleBatch

    @property
    def derived(self) -> Derived:
        first, span = self.cases.age[:, :1], self.cases.width.sum(axis=1, keepdims=True)
        return Derived(mean_curve, (self.model,), (first + span * np.linspace(0, 1, CURVE_POINTS),))

    def columns(self, edges: Float[np.ndarray, "populations points"]) -> Columns:
        population = self.cases.population.repeat(CURVE_POINTS)
        return {
            "population": population,
            "age": self.derived.inputs[0].ravel(),
            "fitted": edges.ravel(),
        }


class Band(NamedTuple):
    """A table of bands to be made. With keys: at the observed ages, with new observations."""

    model: ScheduleModel
    cases: ScheduleBatch
    rows: Rows
    keys: Keys | None

    @property
    def derived(self) -> Derived:
        return Derived(curve_draws, (self.model,), (self.rows, self.keys), band_edges)

    def columns(self, edges: Float[np.ndarray, "populations edges ages"]) -> Columns:
        cases = self.cases
        shown = cases.width > 0 if self.keys is None else cases.observed
        observed = {} if self.keys is None else {"observed": cases.rate[shown]}
        values = dict(zip(CREDIBLE + PREDICTIVE, edges.swapaxes(0, 1)[:, shown], strict=False))
        return age_columns(cases, shown) | observed | values
