"""Make the paths of the rates add up to paths of the pooled model of the TFR."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from fertjax.engine.arrays import namespace
from fertjax.engine.numerics import materialised
from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.panel import Panel

AGES_WEIGHT, MOST_FROM_AGES = 0.6, 0.1
"""The weight of the ages' trend in the log TFR, and the most that it can add. The two models
differ by more only where few countries have been."""
SHARING_YEARS, RETURN_YEARS = 12.0, 50.0
HIGHEST_RATE = 0.9
BISECTIONS = 14


def panel_of(surfaces: Surfaces) -> Panel:
    """The TFRs over the reported ages."""
    tfr = (surfaces.rate * (surfaces.group >= 0)[:, None]).sum(axis=2)
    count, is_seen = len(tfr), surfaces.seen.any(axis=2) & (tfr > 0)
    return Panel(
        surfaces.population,
        surfaces.label,
        surfaces.problem,
        np.where(is_seen, tfr, np.nan),
        surfaces.length,
        surfaces.last_year,
        step=np.ones(count, int),
        is_aggregate=surfaces.is_aggregate,
    )


def median_of(values: Float[Array, "*rows draws"]) -> Float[Array, "*rows"]:
    """By bisection, since XLA sorts slowly on a CPU."""

    def halved(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_low = 2 * (values <= middle[..., None]).sum(-1, dtype=jnp.int32) < values.shape[-1]
        return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

    # No median is further than one sd from the mean.
    mean, sd = values.mean(-1), values.std(-1)
    low, high = lax.fori_loop(0, BISECTIONS, halved, (mean - sd, mean + sd))
    return (low + high) / 2


def factor_towards(
    other: Float[Any, "years n"], first: Float[Any, "years n"], weight: float, most: float
) -> Float[Any, "years n"]:
    """What moves a median towards another that starts at the same value.

    The other has this weight in each yearly change of the log, for about `SHARING_YEARS`. What it
    has added then fades so slowly that the median does not turn back.
    """
    xp, ahead = namespace(first), np.arange(1, len(first) + 1)[:, None]
    changes = xp.diff(xp.log(other.clip(1e-6) / first.clip(1e-6)), axis=0, prepend=0)
    added = xp.cumsum(changes * weight * np.exp(-((ahead / SHARING_YEARS) ** 4)), axis=0)
    return xp.exp(most * xp.tanh(added / most) * np.exp(-((ahead / RETURN_YEARS) ** 2)))


def combined(
    pooled: Float[Array, "years draws"], from_ages: Float[Array, " years"]
) -> tuple[Float[Array, "years draws"], Float[Array, " years"]]:
    """The pooled model's paths and their median, moved towards the sum of the ages' trends."""
    median = median_of(pooled)
    factor = factor_towards(from_ages[:, None], median[:, None], AGES_WEIGHT, MOST_FROM_AGES)
    return (pooled * factor).astype(pooled.dtype), (median * factor[:, 0]).astype(pooled.dtype)


def rates_with_total(
    roots: Float[Array, "ages draws"], tfr: Float[Array, " draws"], median_tfr: Float[Array, ""]
) -> Float[Array, "ages draws"]:
    """One year's rates that sum to `tfr`, from paths of their roots.

    The roots first follow their regression on their own total, so the ages that are least certain
    take most of a path's rise or fall. A common factor does the rest.
    """
    roots = materialised(roots.clip(0))
    root_tfr = jnp.sqrt((roots**2).sum(axis=0).clip(1e-12))
    wanted, centred = jnp.sqrt(tfr / median_tfr) * median_of(root_tfr), root_tfr - root_tfr.mean()
    slopes = roots @ (centred / (centred @ centred))
    rates = materialised((roots + slopes[:, None] * (wanted - root_tfr)).clip(0) ** 2)
    return (rates * materialised(tfr / rates.sum(axis=0).clip(1e-12))).clip(max=HIGHEST_RATE)
