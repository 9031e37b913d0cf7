"""The jobs, and their data: bundled or simulated, with no two populations alike."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import fertjax as fj
from fertjax.timing.posteriors import HADWIGER, MODELS
from fertjax.timing.simulation import simulated_schedules
from tools.make_two_regions import simulate

YEARS = 16


class Job(NamedTuple):
    function: Callable
    data: Callable
    """Makes a table of so many populations."""
    table: str
    """The method of the result whose figures are compared."""
    populations: int
    rehearsed: int


def _copies(table, count):
    """The countries of `table` over and over, numbered by `id`."""
    countries = [rows for _, rows in table.groupby("m49")]
    chosen = {number: countries[number % len(countries)] for number in range(count)}
    copies = pd.concat(chosen, names=["id"]).reset_index("id").reset_index(drop=True)
    return copies.drop(columns=["m49", "iso3", "country"])


def _with_noise(table, column, sd):
    noise = np.random.default_rng(0).lognormal(0, sd, len(table))
    return table.assign(**{column: table[column] * noise})


def world_schedules(count):
    """The UN's five-year groups, in an order that mixes the countries."""
    table = fj.read_schedules("wpp2022")
    number = table.groupby(["year", "m49"]).ngroup()
    return table[number < count]


def places_by_year(count):
    """Five-year groups of 300 women, in places that differ in level and drift apart."""
    rng, places = np.random.default_rng(0), count // YEARS
    level = rng.normal(0, 0.12, (places, 1)) + rng.normal(0, 0.02, (places, YEARS)).cumsum(axis=1)
    rates = np.exp(level)[:, :, None] * HADWIGER.reshape(7, 5).mean(axis=1)
    keys = {"place": range(places), "year": 2001 + np.arange(YEARS), "age": range(15, 50, 5)}
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    return table.assign(births=rng.poisson(300 * rates).ravel(), exposure=300)


def biased_sources(count):
    """An unbiased survey, a census that is 15% low, and a register that is 10% low."""
    series = _copies(fj.read_series("wpp2022", where={"year": "1970-2015"}), count)
    sources = {"DHS": (3, 1.0), "Census": (10, 0.85), "Register": (2, 0.9)}
    tables = (
        series[series["year"] % every == 0].eval(f"tfr = tfr * {bias}").assign(source=name)
        for name, (every, bias) in sources.items()
    )
    return _with_noise(pd.concat(tables, ignore_index=True), "tfr", 0.03)


def world_series(count):
    return _with_noise(_copies(fj.read_series("wpp2022"), count), "tfr", 0.01)


def world_surfaces(count):
    return _with_noise(_copies(fj.read_schedules("wpp2022"), count), "rate", 0.01)


def surveys(count):
    """Five rounds of 3,000 women for each population, counted by year and age."""
    cells = fj.simulate_apc().groupby(["year", "age"])["probability"].agg(["size", "mean"])
    table = pd.concat(dict.fromkeys(range(count), cells), names=["id"]).reset_index()
    using = np.random.default_rng(0).binomial(table["size"], table.pop("mean"))
    return table.assign(using=using).rename(columns={"size": "women"})


def by_order(count):
    """`count` years in all, of places that have 300 women an age."""
    rng, years = np.random.default_rng(0), 2005 + np.arange(YEARS)
    places = {n: simulate(0.1, women=300, rng=rng, years=years) for n in range(count // YEARS)}
    return pd.concat(places, names=["place"]).reset_index(0)


def _own_model(name, populations):
    model = MODELS[name]
    fit = partial(fj.fit_model, model.in_numpyro, by="place")
    return Job(fit, lambda count: model.simulated(count)[0], "summary", populations, 8)


JOBS = {
    "fit": Job(fj.fit_schedules, simulated_schedules, "summary", 100_000, 24),
    "estimate": Job(fj.estimate_rates, world_schedules, "summary", 16_992, 24),
    "pool": Job(partial(fj.estimate_rates, pool=True), simulated_schedules, "summary", 4096, 24),
    "together": Job(
        partial(fj.estimate_rates, together=["year", "place"]),
        places_by_year,
        "summary",
        256 * YEARS,
        3 * YEARS,
    ),
    "orders": Job(fj.estimate_orders, by_order, "summary", 64 * YEARS, 2 * YEARS),
    "small_model": _own_model("regression", 16_384),
    "large_model": _own_model("smooth_schedule", 4096),
    "trend": Job(partial(fj.estimate_tfr, trusted="DHS"), biased_sources, "tfr", 2048, 4),
    "forecast_tfr": Job(partial(fj.forecast_tfr, horizon=30), world_series, "forecast", 8192, 48),
    "forecast_by_age": Job(
        partial(fj.forecast_schedules, horizon=30), world_surfaces, "forecast", 512, 4
    ),
    "apc": Job(
        partial(fj.fit_apc, outcome="using", trials="women", by="id"), surveys, "effects", 1024, 4
    ),
}
