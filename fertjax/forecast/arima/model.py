"""The likelihood and the posterior of one ARIMA series, in the engine's form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from fertjax.engine.dispersion import with_dispersion
from fertjax.engine.model import Density, Model, Position, Scalar
from fertjax.engine.numerics import log, materialised, normal_cdf
from fertjax.engine.randomness import children
from fertjax.forecast.arima import kalman
from fertjax.forecast.arima.kalman import Process, Steps, Sums
from fertjax.forecast.arima.stationarity import from_partials, jacobian

AR_LIMIT = 1 - 1e-7


class Series(NamedTuple):
    steps: Steps
    used: Float[Any, "*batch lags"]
    """1 for each AR and MA lag of this series' own order, so that orders share compiled code."""
    starts: Float[Any, "*batch starts lags"]
    """Partial autocorrelations."""


@dataclass(frozen=True)
class Arima:
    """Room for p AR and q MA lags. d is 0 unless gaps keep the series from being differenced."""

    p: int
    d: int
    q: int
    exact: bool
    intercept: bool

    @property
    def quantities(self) -> tuple[str, ...]:
        lags = [
            f"{part}{lag + 1}"
            for part, count in (("ar", self.p), ("ma", self.q))
            for lag in range(count)
        ]
        return (*["intercept"] * self.intercept, *lags, "sigma2")

    def coefficients(self, partials: Sequence[Scalar]) -> list[Scalar]:
        return from_partials(partials[: self.p]) + [-c for c in from_partials(partials[self.p :])]

    def process(self, coefficients: Sequence[Scalar]) -> Process:
        size = max(self.p, self.q, 1)
        parts = (coefficients[: self.p], coefficients[self.p :])
        return Process(*([*part, *[0.0] * (size - len(part))] for part in parts))

    def sums(self, coefficients: Sequence[Scalar], data: Series) -> Sums:
        return kalman.innovation_sums(self.process(coefficients), data.steps, self.d, self.exact)

    def best_intercept(self, sums: Sums) -> Scalar:
        return -sums.vx / sums.xx if self.intercept else jnp.zeros(())


@dataclass(frozen=True)
class ArimaLikelihood(Arima, Density):
    """Maximised over the intercept and the variance. Partials are sines of the position, so an
    optimum on the boundary, such as psi = -1, is an ordinary one.

    By-products are the estimates of `quantities`.
    """

    def starts(self, data: Series) -> Float[Array, "starts dim"]:
        return jnp.arcsin(data.starts) if self.p + self.q else jnp.zeros((1, 1))

    def evaluate(self, position: Position, data: Series) -> tuple[Scalar, Float[Array, " found"]]:
        count, lags = data.steps.counted.sum(), self.p + self.q
        limits = jnp.array([AR_LIMIT] * self.p + [1.0] * self.q)
        coefficients = self.coefficients(list(limits * data.used * jnp.sin(position[:lags])))
        sums = self.sums(coefficients, data)
        intercept = self.best_intercept(sums)
        variance = sums.squares(intercept) / count
        fit = -0.5 * (count * (1 + jnp.log(2 * jnp.pi * variance)) + jnp.log(sums.determinant))
        idle = (1 - data.used) @ position[:lags] ** 2 if lags else position[0] ** 2
        return fit - idle, jnp.stack([*[intercept] * self.intercept, *coefficients, variance])


@dataclass(frozen=True)
class ArimaPosterior(Arima, Model):
    """Flat on the intercept and the stationary, invertible coefficients; 1/sigma^2 on the variance.

    The intercept is integrated out, and drawn in `report`. A position holds the partials' normal
    scores, then the variance's score. An unused lag reports its score, which is standard normal.
    """

    def starts(self, data: Series) -> Float[Array, "starts dim"]:
        return jnp.pad(jax.scipy.special.ndtri((data.starts + 1) / 2), ((0, 0), (0, 1)))

    def lags(self, scores: Position, data: Series) -> tuple[list[Scalar], Scalar]:
        """The coefficients, and the scores' log prior."""
        partials = materialised(
            [used * (2 * normal_cdf(z) - 1) for z, used in zip(scores, data.used, strict=True)]
        )
        flat = jacobian(partials[: self.p]) * jacobian(partials[self.p :])
        return self.coefficients(partials), log(jnp.asarray(flat)) - 0.5 * sum(
            z * z for z in scores
        )

    def shown(self, coefficients: Sequence[Scalar], scores: Position, data: Series) -> list[Scalar]:
        return [
            jnp.where(u > 0, c, z) for u, c, z in zip(data.used, coefficients, scores, strict=True)
        ]

    def evaluate(self, position: Position, data: Series) -> tuple[Scalar, Float[Array, " found"]]:
        coefficients, log_prior = self.lags(position[:-1], data)
        sums = self.sums(coefficients, data)
        centre, count = self.best_intercept(sums), data.steps.counted.sum() - self.intercept
        fit, variance = with_dispersion(sums.squares(centre), count, position[-1])
        fit -= 0.5 * log(sums.determinant * (sums.xx if self.intercept else 1.0))
        found = [
            centre,
            jnp.sqrt(variance / sums.xx),
            *self.shown(coefficients, position[:-1], data),
            variance,
        ]
        return fit + log_prior, jnp.stack(materialised(found))

    def report(
        self, key: PRNGKeyArray, found: Float[Array, "found draws"], data: Series
    ) -> Float[Array, "quantity draws"]:
        if not self.intercept:
            return found[2:]
        return jnp.vstack([found[0] + found[1] * jax.random.normal(key, found[0].shape), found[2:]])

    def tail_degrees(self, data: Series) -> Scalar:
        return jnp.minimum(data.steps.counted.sum() - data.used.sum(), 8.0)


def simulate_paths(
    model: Arima,
    horizon: int,
    data: Series,
    key: PRNGKeyArray,
    values: Float[Array, "quantity draws"],
) -> Float[Array, "horizon draws"]:
    """One path of the filtered series for each draw of `quantities`."""

    def one_path(values: Array, normals: Array) -> Array:
        process = model.process(list(values[int(model.intercept) : -1] * data.used))
        intercept, shocks = values[0] * model.intercept, jnp.sqrt(values[-1]) * normals
        return kalman.simulate(process, data.steps, model.d, model.exact, intercept, shocks)

    # Year by year, so that a longer horizon leaves the first years as they were.
    normals = jax.vmap(lambda k: jax.random.normal(k, values.shape[1:]))(children(key, horizon))
    return jax.vmap(one_path, in_axes=1, out_axes=1)(values, normals)
