"""The distribution of future errors around the trend.

The error of a root is Student t, and its log scale is linear in the horizon, the rate, the age,
the level and the population's own past volatility. Errors are correlated over ages as past ones
were, and over years as fractional Brownian motion is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.engine.arrays import namespace
from fertjax.engine.model import Model, Position, Scalar
from fertjax.engine.numerics import log, materialised, sum_rows
from fertjax.forecast.by_age.surfaces import AGE_COUNT, AGES
from fertjax.forecast.by_age.trend import (
    HORIZONS,
    Examples,
    Origins,
    Trend,
    interpolation,
    log_volatility,
)

DEGREES = 5
PERSISTENCE = 0.8
"""Hurst's exponent: 0.5 is a random walk, and 1 a straight line."""
OUT_OF_SAMPLE_WIDENING = {15: 1.05, 30: 1.15}
"""By horizon. The future differs from the trend by more than the past that it was fitted to does,
and most where that past has few independent examples."""
CELLS = 4096
_BY = (
    "",
    "_by_root",
    "_by_root_squared",
    "_by_age",
    "_by_age_squared",
    "_by_level",
    "_by_volatility",
    "_by_roughness",
)
NAMES = (*(f"{part}{by}" for part in ("log_sigma", "growth") for by in _BY), "growth_by_horizon")
PRIOR_MEAN = np.array([{"log_sigma": -4.3, "growth": 0.6}.get(name, 0.0) for name in NAMES])
PRIOR_SD = 0.5


def regressors(
    origins: Origins, expected: Float[Any, "origins years ages"], years: Any
) -> Float[Any, "origins years ages names"]:
    """The terms of the log scale. `expected` holds the roots that the trend gives for these years.

    The constants keep each logarithm finite, and put each term near 0 on typical data.
    """
    xp, age = namespace(expected), (AGES - 30) / 12
    root = xp.log(expected.clip(0) + 0.03) + 1.5
    of_origin = (
        origins.level,
        log_volatility(origins.volatility),
        xp.log(origins.roughness + 0.001) + 5.5,
    )
    columns = xp.broadcast_arrays(
        1.0, root, root**2, age, age**2, *(x[:, None, None] for x in of_origin)
    )
    parts, span = xp.stack(columns, axis=3), (xp.log(years) - 1.8)[:, None, None]
    return xp.concatenate([parts, parts * span, parts[..., :1] * span**2], axis=3)


class Errors(NamedTuple):
    regressors: Float[Any, "*batch cells names"]
    error: Float[Any, "*batch cells"]


def _row_term(values: Any, in_block: bool) -> Callable[[Errors], tuple[Scalar]]:
    def term(row: Errors) -> tuple[Scalar]:
        spelt_out = (b * x for b, x in zip(values, row.regressors, strict=True))
        log_scale = sum(spelt_out) if in_block else row.regressors @ jnp.array(values)
        z = row.error * jnp.exp(-log_scale)
        return (-log_scale - (DEGREES + 1) / 2 * log(1 + z * z / DEGREES),)

    return term


@dataclass(frozen=True)
class SpreadModel(Model):
    """Positions are in prior sds."""

    def starts(self, data: Errors) -> Float[Array, "1 dim"]:
        return jnp.zeros((1, len(NAMES)))

    def evaluate(self, position: Position, data: Errors) -> tuple[Scalar, Float[Array, " found"]]:
        values = PRIOR_MEAN + PRIOR_SD * position
        return sum_rows(_row_term, materialised(list(values)), data)[
            0
        ] - position @ position / 2, values


class Residuals(NamedTuple):
    """Of a sample of the examples, drawn by their weights: one schedule for each."""

    place: np.ndarray
    regressors: Float[np.ndarray, "sample ages names"]
    error: Float[np.ndarray, "sample ages"]
    root: Float[np.ndarray, "sample ages"]

    @classmethod
    def of(cls, examples: Examples, trend: Trend, rng: np.random.Generator) -> "Residuals":
        parts, between = [], interpolation(HORIZONS[-1], len(trend.root))
        for place in range(len(trend.root)):
            weight = examples.weight[:, place]
            rows = rng.choice(len(weight), -(-CELLS // len(trend.root)), p=weight / weight.sum())
            origins = Origins(*(field[rows] for field in examples.origins))
            change = between[HORIZONS[place] - 1] @ trend.changes(origins.terms)
            expected = origins.roots + change
            at_horizon = regressors(origins, expected[:, None], HORIZONS[place : place + 1])[:, 0]
            error = examples.change[rows, place] - np.maximum(change, -origins.roots)
            parts.append((np.full(len(rows), place), at_horizon, error, expected))
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def cells(self, rng: np.random.Generator) -> Errors:
        """One age of each, since the ages of one schedule share their error."""
        chances = np.where(np.isnan(self.error), 0, self.root.clip(0) ** 0.5 + 0.05)
        age = (chances * 1.0 / rng.exponential(size=chances.shape)).argmax(axis=1)
        cell = np.arange(CELLS), age[:CELLS]
        return Errors(self.regressors[cell][None], self.error[cell][None])

    def correlations(
        self, values: Float[np.ndarray, " names"]
    ) -> Float[np.ndarray, "horizons ages ages"]:
        standard = np.nan_to_num(self.error * np.exp(-self.regressors @ values)).clip(-4, 4)
        products = np.array(
            [
                errors.T @ errors
                for errors in (standard[self.place == p] for p in np.unique(self.place))
            ]
        )
        products += np.eye(AGE_COUNT)
        sds = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
        return products / sds[:, :, None] / sds[:, None]


def persistent(years: int) -> Float[np.ndarray, "years years"]:
    """Times independent normals, errors of variance one. Over years s and t, their covariance is
    that of fractional Brownian motion, (s^2H + t^2H - |s - t|^2H) / 2, rescaled.
    """
    ahead, power = np.arange(1.0, years + 1), 2 * PERSISTENCE
    together = ahead[:, None] ** power + ahead**power - np.abs(ahead[:, None] - ahead) ** power
    return np.linalg.cholesky(together / 2) / ahead[:, None] ** PERSISTENCE


def heavy_tails(count: int, rng: np.random.Generator) -> Float[np.ndarray, " draws"]:
    """The factors that make normal errors Student t."""
    return np.sqrt(DEGREES / rng.chisquare(DEGREES, count))


def shocks(
    correlations: Float[np.ndarray, "horizons ages ages"],
    years: int,
    count: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "years ages draws"]:
    """Errors of scale one. More years leave the first as they were."""
    ahead, heavy, in_time = np.arange(1.0, years + 1), heavy_tails(count, rng), persistent(years)
    white = in_time.astype(np.float32) @ rng.standard_normal((years, AGE_COUNT * count), np.float32)
    learnt = HORIZONS[: len(correlations)]
    mix = np.column_stack([np.interp(ahead, learnt, unit) for unit in np.eye(len(learnt))])
    # The symmetric root changes smoothly with the year, and so then do the paths.
    sizes, axes = np.linalg.eigh(np.tensordot(mix, correlations, 1))
    widening = np.interp(
        ahead, list(OUT_OF_SAMPLE_WIDENING), list(OUT_OF_SAMPLE_WIDENING.values())
    )[:, None, None]
    roots = (widening * axes * np.sqrt(sizes.clip(0))[:, None] @ axes.mT).astype(np.float32)
    return roots @ white.reshape(years, AGE_COUNT, count) * heavy.astype(np.float32)
