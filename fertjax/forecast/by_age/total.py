"""Make the paths of the rates add up to paths of the pooled model of the TFR."""

import numpy as np
from jaxtyping import Float

from fertjax.forecast.by_age.surfaces import Surfaces
from fertjax.forecast.panel import Panel

AGES_WEIGHT, MOST_FROM_AGES = 0.6, 0.1
"""The weight of the ages' trend in the log TFR, and the most that it can add. The two models
differ by more only where few countries have been."""
SHARING_YEARS, RETURN_YEARS = 12.0, 50.0
HIGHEST_RATE = 0.9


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


def factor_towards(
    other: Float[np.ndarray, "years n"],
    own: Float[np.ndarray, "years n"],
    weight: float,
    most: float,
) -> Float[np.ndarray, "years n"]:
    """What moves a median towards another that starts at the same value.

    The other has this weight in each yearly change of the log, for about `SHARING_YEARS`. What it
    has added then fades so slowly that the median does not turn back.
    """
    ahead = np.arange(1, len(own) + 1)[:, None]
    changes = np.diff(np.log(other.clip(1e-6) / own.clip(1e-6)), axis=0, prepend=0)
    added = np.cumsum(changes * weight * np.exp(-((ahead / SHARING_YEARS) ** 4)), axis=0)
    return np.exp(most * np.tanh(added / most) * np.exp(-((ahead / RETURN_YEARS) ** 2)))


def combined(
    pooled: Float[np.ndarray, "years draws"], from_ages: Float[np.ndarray, " years"]
) -> Float[np.ndarray, "years draws"]:
    """The pooled model's paths, with their median moved towards the sum of the ages' trends."""
    median = np.median(pooled, axis=1, keepdims=True)
    return pooled * factor_towards(from_ages[:, None], median, AGES_WEIGHT, MOST_FROM_AGES)


def rates_with_total(
    roots: Float[np.ndarray, "years ages draws"], tfr: Float[np.ndarray, "years draws"]
) -> Float[np.ndarray, "years ages draws"]:
    """Rates that sum to `tfr`, from paths of their roots, which are overwritten.

    The roots first follow their regression on their own total, so the ages that are least certain
    take most of a path's rise or fall. A common factor does the rest.
    """

    def totals() -> Float[np.ndarray, "years draws"]:
        return np.einsum("yad,yad->yd", roots.clip(0, out=roots), roots).clip(1e-12)

    own, wanted = np.sqrt(totals()), np.sqrt(tfr, dtype=roots.dtype)
    wanted *= (np.median(own, axis=1) / np.median(wanted, axis=1))[:, None]
    centred = own - own.mean(axis=1, keepdims=True)
    slopes = roots @ (centred / (centred**2).sum(axis=1, keepdims=True))[:, :, None]
    roots += slopes * (wanted - own)[:, None]
    factor = (tfr / totals()).astype(roots.dtype)
    return (np.square(roots, out=roots) * factor[:, None]).clip(max=HIGHEST_RATE, out=roots)
