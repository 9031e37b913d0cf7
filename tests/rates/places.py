"""Small areas whose true rates are known. Nothing here calls fertjax."""

import numpy as np
import pandas as pd

from tests.support import AGES, hadwiger

YEARS = np.arange(2001, 2017)


def true_rates(places, seed=0, drift=0.012):
    """By place, year and age. Places differ for good, and drift apart by so much a year."""
    rng = np.random.default_rng(seed)

    def walk(sd, count):
        return rng.normal(0, sd, (count, len(YEARS), 1)).cumsum(axis=1)

    level = np.exp(rng.normal(0, 0.12, (places, 1, 1)) + walk(0.025, 1) + walk(drift, places))
    timing = (
        27
        + 0.12 * (YEARS - 2001)[:, None]
        + rng.normal(0, 0.8, (places, 1, 1))
        + walk(0.05, places)
    )
    return hadwiger(AGES + 0.5, level, 3.6, timing)


def varied_rates(places, seed):
    """Tables differ in how far their places drift, as Sweden's and Colombia's do."""
    drift = np.exp(np.random.default_rng([seed, 1]).uniform(np.log(0.01), np.log(0.08)))
    return true_rates(places, seed, drift)


def observed(rates, women=60, seed=0, width=5):
    """`women` is for each single age: one number, or one for each place."""
    shape = (*rates.shape[:2], len(AGES) // width)
    exposure = np.broadcast_to(width * np.reshape(women, (-1, 1, 1)), shape)
    births = np.random.default_rng(seed).poisson(
        exposure * rates.reshape(*shape, width).mean(axis=3)
    )
    names = [f"place {number:0{len(str(len(rates) + 9))}}" for number in range(len(rates))]
    index = pd.MultiIndex.from_product(
        [names, YEARS, AGES[::width]], names=["place", "year", "age"]
    )
    return pd.DataFrame(
        {"births": births.ravel(), "exposure": exposure.ravel()}, index
    ).reset_index()


def tfr_of(table):
    """The rows of the TFR in a summary, a contrast or an aggregate."""
    return table[table["parameter"] == "tfr"].reset_index(drop=True)


def held(rows, truth):
    return ((rows["lower"] <= np.ravel(truth)) & (np.ravel(truth) <= rows["upper"])).to_numpy()
