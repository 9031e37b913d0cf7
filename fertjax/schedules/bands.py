"""Fitted rates with their credible and predictive bands."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.compute.batching import over_populations
from fertjax.compute.chunks import Columns
from fertjax.engine.arrays import namespace
from fertjax.engine.randomness import Keys
from fertjax.engine.summaries import highest_density
from fertjax.schedules.batches import Cases
from fertjax.schedules.model import Rows, ScheduleModel

Draws = Float[np.ndarray, "populations quantity chains draws"]


CREDIBLE = ("fitted", "lower", "upper")
PREDICTIVE = ("predictive_lower", "predictive_upper")


def curve_draws(
    model: ScheduleModel,
    draws: Float[Array, "quantity chains draws"],
    rows: Rows,
    key: PRNGKeyArray | None,
) -> Float[Array, "kinds ages count"]:
    """Each draw's curve; and with a key, a new observation around it."""

    def one_draw(values: Array) -> Array:
        rate = model.curve.shape(*values)
        return lax.map(lambda row: model.average(rate, row)[0], rows)

    draws = draws.reshape(len(draws), -1)
    curves = jax.vmap(one_draw, in_axes=1, out_axes=1)(draws[: model.size])
    if key is None:
        return curves[None]
    rates = model.with_strays(curves, rows.stray_rate[:, None])
    # Where there is a dispersion, it comes just before the TFR and the mean age.
    exposure, dispersion = jnp.where(rows.exposure > 0, rows.exposure, 1.0)[:, None], draws[-3]
    new = model.likelihood.predict(key, jnp.nan_to_num(rates), exposure, dispersion)
    return jnp.stack([curves, jnp.where(jnp.isfinite(rates), new, jnp.nan)])


def band_edges(
    curves: Float[Any, "*batch kinds ages count"], level: float
) -> Float[Any, "*batch 3 kinds ages"]:
    """The mean, and the ends of the highest-density interval."""
    xp, shape = namespace(curves), curves.shape[:-1]
    ordered = xp.sort(curves.reshape(-1, curves.shape[-1]), axis=1)
    lower, upper = highest_density(ordered, level)
    # A density that is highest at zero has an interval from zero, not from the smallest draw.
    lower = xp.where((lower == ordered[:, 0]) & (lower < 1e-3 * upper), 0.0, lower)
    return xp.stack([x.reshape(shape) for x in (ordered.mean(axis=1), lower, upper)], axis=-3)


def age_columns(cases: Cases, shown: np.ndarray) -> Columns:
    population = np.repeat(cases.population, shown.sum(axis=1))
    return {"population": population, "age": cases.age[shown], "age_width": cases.width[shown]}


def band_columns(
    model: ScheduleModel, cases: Cases, rows: Rows, draws: Draws, keys: Keys | None, level: float
) -> Columns:
    """With keys: the observed ages, with the band for a new observation too. Else every age."""
    edges = over_populations(curve_draws, (model,), draws, rows, keys, then=(band_edges, level))
    shown = cases.width > 0 if keys is None else cases.observed
    bands = np.moveaxis(edges, 0, 2)[:, :, shown]
    credible = dict(zip(CREDIBLE, bands[:, 0], strict=True))
    if keys is None:
        return age_columns(cases, shown) | credible
    predictive = dict(zip(PREDICTIVE, bands[1:, 1], strict=True))
    return age_columns(cases, shown) | {"observed": cases.rate[shown]} | credible | predictive
