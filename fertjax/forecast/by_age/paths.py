"""One population's future rates, as a compiled program: a path for each draw.

    root of a rate = its last root + the trend + the trend's error + scale times a shock,

after which the rates are made to add up to a path of the pooled model's TFR.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.batching import take
from fertjax.engine.numerics import in_single
from fertjax.engine.randomness import random_keys
from fertjax.engine.settings import Sampling
from fertjax.forecast.by_age import spread, total
from fertjax.forecast.by_age.learning import Learnt
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.by_age.trend import HORIZONS, Origins, interpolation, origins_of, spline_basis
from fertjax.forecast.pooled import model as pooled
from fertjax.forecast.pooled.fitting import starts_of

Paths = Float[Any, "*batch years ages draws"]


class CommonDraws(NamedTuple):
    """What all populations share: the parameters, and a stock of shocks."""

    coefficients: Float[Any, "horizons splines terms"]
    trend_errors: Float[Any, "horizons size draws"]
    """One draw errs in the same way at every horizon."""
    between: Float[Any, "years horizons"]
    learnt_years: Float[Any, " years"]
    """The years ahead, up to the last horizon that was learnt."""
    scale: Float[Any, "names draws"]
    shocks: Paths
    tfr: pooled.PooledDraws

    @classmethod
    def of(cls, learnt: Learnt, sampling: Sampling, years: int) -> "CommonDraws":
        trend, count = learnt.trend, sampling.chains * sampling.draws
        rng, ahead = np.random.default_rng(sampling.seed), np.arange(1, years + 1)
        errors = in_single(trend.root) @ rng.standard_normal(
            (trend.root.shape[1], count), np.float32
        )
        learnt_years = np.minimum(ahead, HORIZONS[len(errors) - 1])
        shocks = spread.shocks(learnt.correlations, years, count, rng)
        # Beyond the horizons that could be learnt, errors grow as a random walk's do. After the
        # last horizon of all, only the TFR's error grows.
        shocks *= in_single(np.sqrt(ahead.clip(max=HORIZONS[-1]) / learnt_years))[:, None, None]
        scale, between = learnt.spread.draws.reshape(-1, count), interpolation(years, len(errors))
        of_trend = map(in_single, (trend.coefficients, errors, between, learnt_years, scale))
        return cls(*of_trend, shocks, learnt.pool.shared_draws(sampling.seed))  # type: ignore[call-arg]

    def first(self, years: int | None) -> "CommonDraws":
        """Those of the first years, whose paths are the same without the later ones."""
        by_year = ("between", "learnt_years", "shocks")
        return self._replace(**{name: getattr(self, name)[:years] for name in by_year})


def orders_of(labels: np.ndarray, sampling: Sampling) -> Int[np.ndarray, "series draws"]:
    """Each population takes the stock of shocks in an order of its own."""
    count, keys = sampling.chains * sampling.draws, random_keys(sampling.seed, labels)
    return np.array([np.random.default_rng(key).permutation(count) for key in keys], np.int32)


def in_order(shocks: Float[Array, "ages draws"], order: Int[Array, " draws"]) -> Array:
    return shocks.at[:, order].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Start(NamedTuple):
    origin: Origins
    is_shown: Bool[Any, "*batch ages"]
    order: Int[Any, "*batch draws"]
    tfr: pooled.SeriesStart

    @classmethod
    def of(cls, surfaces: Surfaces, learnt: Learnt, sampling: Sampling) -> "Start":
        everyone = np.arange(len(surfaces.length))
        origins = origins_of(surfaces, learnt.mean_schedule, everyone, surfaces.length - 1)
        origins = origins._replace(terms=origins.terms[..., : learnt.trend.coefficients.shape[2]])
        tfr = starts_of(total.panel_of(surfaces), sampling.seed)
        return cls(
            in_single(origins), surfaces.group >= 0, orders_of(surfaces.label, sampling), tfr
        )


def future_rates(shared: CommonDraws, start: Start) -> Paths:
    """At single ages, and zero outside those that are shown."""
    origin, years = start.origin, len(shared.shocks)
    design = in_single(spline_basis())[:, :, None] * origin.terms[:, None]
    changes = jnp.einsum("ajk,hjk->ha", design, shared.coefficients)
    expected = origin.roots + shared.between @ changes
    regressors = spread.regressors(take(origin, None), expected[None], shared.learnt_years)[0]
    errors = lax.map(
        lambda errors_at_horizon: design.reshape(len(design), -1) @ errors_at_horizon,
        shared.trend_errors,
    )
    from_ages = (expected.clip(0) ** 2 * start.is_shown).sum(axis=1)
    tfr = total.combined(in_single(pooled.simulate_paths(years, shared.tfr, start.tfr)), from_ages)

    def one_year(of_year: tuple[Array, ...]) -> Float[Array, "ages draws"]:
        expected, between, regressors, shocks, *tfr = of_year
        roots = jnp.exp(regressors @ shared.scale) * in_order(shocks, start.order)
        roots += expected[:, None] + sum(w * e for w, e in zip(between, errors, strict=True))
        return total.rates_with_total(roots * start.is_shown[:, None], *tfr)

    return lax.map(one_year, (expected, shared.between, in_single(regressors), shared.shocks, *tfr))
