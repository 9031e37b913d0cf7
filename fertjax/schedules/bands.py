"""Fitted rates with their credible and predictive bands."""

from collections.abc import Iterator

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from fertjax.compute.batching import over_populations, take
from fertjax.compute.chunks import Columns
from fertjax.engine.randomness import Keys
from fertjax.engine.summaries import highest_density
from fertjax.schedules.batches import Cases
from fertjax.schedules.model import Rows, ScheduleModel

Draws = Float[np.ndarray, "populations quantity chains draws"]
Curves = Float[np.ndarray, "ages draws"]

CREDIBLE = ("fitted", "lower", "upper")
PREDICTIVE = ("predictive_lower", "predictive_upper")
AT_ONCE = 32
"""Populations whose curves, one for each draw, are held in memory together."""


def curve_draws(
    model: ScheduleModel, values: Float[Array, "parameters draws"], rows: Rows
) -> Float[Array, "ages draws"]:
    def one_draw(values: Array) -> Array:
        rate = model.curve.shape(*values)
        return lax.map(lambda row: model.average(rate, row)[0], rows)

    return jax.vmap(one_draw, in_axes=1, out_axes=1)(values)


def _each_curve(model: ScheduleModel, draws: Draws, rows: Rows) -> Iterator[Curves]:
    values = draws[:, : model.size].reshape(len(draws), model.size, -1)
    for first in range(0, len(draws), AT_ONCE):
        block = take((values, rows), slice(first, first + AT_ONCE))
        yield from over_populations(curve_draws, (model,), *block)


def _band(draws: Curves, level: float) -> tuple[np.ndarray, np.ndarray]:
    ordered = np.sort(draws, axis=1)
    lower, upper = highest_density(ordered, level)
    # A density that is highest at zero has an interval from zero, not from the smallest draw.
    return np.where((lower == ordered[:, 0]) & (lower < 1e-3 * upper), 0.0, lower), upper


def age_columns(cases: Cases, shown: np.ndarray) -> Columns:
    population = np.repeat(cases.population, shown.sum(axis=1))
    return {"population": population, "age": cases.age[shown], "age_width": cases.width[shown]}


def credible_columns(
    model: ScheduleModel, cases: Cases, rows: Rows, draws: Draws, level: float
) -> Columns:
    """The curve and its credible band at every age of `cases`, observed or not."""
    shown = cases.width > 0
    curves = (
        curve[ages] for curve, ages in zip(_each_curve(model, draws, rows), shown, strict=True)
    )
    bands = np.hstack([(curve.mean(axis=1), *_band(curve, level)) for curve in curves])
    return age_columns(cases, shown) | dict(zip(CREDIBLE, bands, strict=True))


def rate_columns(
    model: ScheduleModel, cases: Cases, rows: Rows, draws: Draws, keys: Keys, level: float
) -> Columns:
    """One row for each observed age, with the band for a new observation too."""
    observed, bands = cases.observed, []
    for index, curves in enumerate(_each_curve(model, draws, rows)):
        ages = observed[index]
        new = fitted = curves[ages]
        # Where there is a dispersion, it comes just before the TFR and the mean age.
        dispersion = draws[index, -3].ravel()
        if model.curve.has_edges:
            new = np.hypot(fitted, rows.stray_rate[index, 0])
        if np.isfinite(fitted).all() and np.isfinite(dispersion).all():
            rng, exposure = np.random.default_rng(keys[index]), rows.exposure[index, ages, None]
            new = model.likelihood.predict(rng, new, exposure, dispersion)
        bands.append((fitted.mean(axis=1), *_band(fitted, level), *_band(new, level)))
    named = dict(zip(CREDIBLE + PREDICTIVE, np.hstack(bands), strict=True))
    return age_columns(cases, observed) | {"observed": cases.rate[observed]} | named
