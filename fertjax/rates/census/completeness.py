"""The completeness of the reported births, given a draw of the reported rates.

A schedule's features are its seven log P/F ratios, its log TFR and its shape. Under each component
of a mixture they are normal, and the log completeness adds to them linearly. So its posterior is a
mixture of normals, and is drawn directly.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy.special import chdtri

from fertjax.engine.arrays import namespace
from fertjax.engine.numerics import log
from fertjax.engine.randomness import child, log_uniforms, normals
from fertjax.engine.verdict import Verdicts
from fertjax.rates.census.parities import CUMULATE, FIRST_AGES, IN_GROUP, Parities, at_the_census

SHIPPED = Path(__file__).with_name("histories.json")
GROUPS, SHAPES = len(FIRST_AGES), 4
LOADING = np.array([-1.0] * GROUPS + [1.0] + [0.0] * SHAPES)
"""What the log completeness adds to each feature."""
USUAL, SPREAD = -0.1, 0.25
"""Of the log completeness."""
OMISSION = -np.concatenate([(FIRST_AGES - 27.5).clip(0) / 17.5, np.zeros(1 + SHAPES)])
USUAL_OMISSION, OMISSION_SD = 0.04, 0.04
"""Of the children of women aged 45 to 49. Women under 30 omit none."""
REPORTING_SD = np.array([0.1, *[0.015] * (GROUPS - 1), 0.0, *[0.03] * SHAPES])
"""Of each feature, from misreported ages."""
UNKNOWN_VARIANCE = 1e4
UNUSUAL_CHANCE, USUAL_RANGE = 1e-4, (0.45, 1.3)


class PastFertility(NamedTuple):
    """The features of real countries, as a mixture of normals."""

    weight: Float[np.ndarray, " components"]
    mean: Float[np.ndarray, "components features"]
    covariance: Float[np.ndarray, "components features features"]


class Census(NamedTuple):
    log_parity: Float[Any, "*batch groups"]
    log_weight: Float[Any, "*batch components"]
    mean: Float[Any, "*batch components features"]
    whitener: Float[Any, "*batch components features features"]
    """Of the features, with the completeness unknown."""
    is_completed: Bool[Any, "*batch"]


@cache
def shipped() -> PastFertility:
    saved = json.loads(SHIPPED.read_text("utf-8"))
    return PastFertility(*(np.array(saved[name]) for name in PastFertility._fields))


def features_of(log_parity: Any, rates: Float[Any, "ages draws"]) -> Float[Any, "features draws"]:
    """The shape is in the rates of four groups, each over that of ages 25 to 29."""
    xp, sums = namespace(rates), np.vstack([CUMULATE, np.ones(len(rates)), IN_GROUP]) @ rates
    logs = (np.log if xp is np else log)(sums + 1e-4)
    implied, tfr, by_group = logs[:GROUPS], logs[GROUPS : GROUPS + 1], logs[GROUPS + 1 :]
    return xp.vstack([log_parity - implied, tfr, by_group[np.array([0, 1, 3, 4])] - by_group[2]])


def census_of(parities: Parities, histories: PastFertility) -> Census:
    is_known = parities.mean > 0
    mean = np.where(is_known, parities.mean, 1.0)
    # Among women of one age, the variance of the parity is a little over its mean.
    sampling = np.where(is_known, (1 / mean + 0.1) / parities.women.clip(1), UNKNOWN_VARIANCE)
    noise = REPORTING_SD**2 + np.pad(sampling, ((0, 0), (0, 1 + SHAPES)))
    common = SPREAD**2 * np.outer(LOADING, LOADING) + OMISSION_SD**2 * np.outer(OMISSION, OMISSION)
    covariance = histories.covariance + common + noise[:, None, None] * np.eye(len(LOADING))
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    log_weight = np.log(histories.weight) + np.log(np.diagonal(whitener, 0, 2, 3)).sum(axis=2)
    expected = histories.mean + USUAL * LOADING + USUAL_OMISSION * OMISSION
    expected = np.tile(expected, (len(mean), 1, 1))
    return Census(np.log(mean), log_weight, expected, whitener, parities.is_completed)


def _given(census: Census, rates: Any) -> tuple[Any, Any, Any]:
    """For each component: the misfit, and the mean and the sd of the log completeness."""
    rates = at_the_census(rates, census.is_completed)
    gaps = features_of(census.log_parity[:, None], rates) - census.mean[:, :, None]
    white, slope = census.whitener @ gaps, census.whitener @ LOADING * SPREAD
    centre = USUAL + SPREAD * (slope[:, None] @ white)[:, 0]
    return (white**2).sum(axis=1), centre, SPREAD * (1 - (slope**2).sum(axis=1)) ** 0.5


def draw(key: PRNGKeyArray, census: Census, rates: Float[Array, "ages draws"]) -> Array:
    (misfit, centre, sd), count = _given(census, rates), rates.shape[1]
    shares = jax.nn.softmax(census.log_weight[:, None] - misfit / 2, axis=0)
    chance = jnp.exp(log_uniforms(child(key, 0), count))
    is_chosen = jnp.diff(
        1.0 * (jnp.cumsum(shares, axis=0).at[-1].set(2) > chance), axis=0, prepend=0
    )
    return jnp.exp((is_chosen * (centre + sd[:, None] * normals(child(key, 1), 1, count))).sum(0))


def note_doubts(
    verdicts: Verdicts, census: Census, true_rates: np.ndarray, completeness: np.ndarray
) -> None:
    for row, share in enumerate(completeness):
        of_population = Census(*(field[row] for field in census))
        misfit = _given(of_population, share * true_rates[row, :, None])[0].min()
        if misfit > chdtri(len(LOADING), UNUSUAL_CHANCE):
            verdicts.doubt(
                row,
                "Its P/F ratios and its schedule are unlike those that any country's past has "
                "left, so the correction may not hold: check the ages, and that women of unknown "
                "parity are not counted as childless.",
            )
        elif not USUAL_RANGE[0] < share < USUAL_RANGE[1]:
            verdicts.doubt(
                row,
                f"The parities make the births {share:.0%} complete, which is rare: check that the "
                "births are those of one year, and of the same women.",
                cause="rare completeness",
            )
