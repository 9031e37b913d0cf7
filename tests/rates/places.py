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


def crossed(seed=0):
    """Four groups by twelve regions, with the true TFRs. The last group is rare, low and late."""
    rng = np.random.default_rng(seed)
    level, timing = np.array([2.9, 2.5, 2.0, 0.85]), np.array([28, 28, 29, 32.5])
    women, regions = np.array([120, 80, 60, 5]), rng.lognormal(0, 0.15, 12)
    rates = hadwiger(AGES + 0.5, level[:, None], 3.4, timing[:, None])[:, None] * regions[:, None]
    table = _one_year(rates.reshape(48, -1), women.repeat(12), seed)
    number = table.pop("place").str[-2:].astype(int)
    return table.assign(group=number // 12, region=number % 12), rates.sum(axis=2).ravel()


def by_income(seed=0, ratio=0.97):
    """150 small places whose TFR has this ratio for each unit of income, and their true TFRs."""
    rng = np.random.default_rng(seed)
    income = rng.normal(30, 8, 150)
    level = 1.2 * ratio ** (income - 30) * rng.lognormal(0, 0.03, 150)
    rates = hadwiger(AGES + 0.5, level[:, None], 3.6, 28)
    return _one_year(rates, 20, seed).assign(income=income.repeat(7)), rates.sum(axis=1)


def _one_year(rates, women, seed):
    table = observed(rates[:, None].repeat(len(YEARS), axis=1), women, seed)
    return table.query("year == 2001").drop(columns="year").reset_index(drop=True)


def in_clumps(rates, women=60, seed=0, size=4):
    table = observed(rates, women / size, seed)
    return table.assign(births=size * table["births"], exposure=size * table["exposure"])


def with_step(rates, factor=1.25):
    """The first place's rates change for good in 2009."""
    stepped = rates.copy()
    stepped[0, YEARS >= 2009] *= factor
    return stepped
