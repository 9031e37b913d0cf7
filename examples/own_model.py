"""Makeham's law of mortality for many districts, against Gompertz's: a model of your own.

The command takes the same functions: fertjax model own_model.py:makeham deaths.csv --by place
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist

import fertjax as fj

AGES = np.arange(40, 90)


def ageing(age):
    level = numpyro.sample("level", dist.LogNormal(-4.0, 1.0))
    slope = numpyro.sample("slope", dist.Normal(0.1, 0.02))
    return level * jnp.exp(slope * (age - 70))


def gompertz(age, deaths, exposure):
    numpyro.sample("deaths", dist.Poisson(exposure * ageing(age)), obs=deaths)


def makeham(age, deaths, exposure):
    background = numpyro.sample("background", dist.HalfNormal(0.002))
    numpyro.sample("deaths", dist.Poisson(exposure * (background + ageing(age))), obs=deaths)


def districts(count, seed=0):
    """Deaths among 300 to 30,000 people an age; and the true parameters, drawn from the prior."""
    rng = np.random.default_rng(seed)
    truth = {
        "background": np.abs(rng.normal(0, 0.002, (count, 1))),
        "level": rng.lognormal(-4, 1, (count, 1)),
        "slope": rng.normal(0.1, 0.02, (count, 1)),
    }
    people = np.round(300 * 100 ** rng.random((count, 1))) + 0 * AGES
    rate = truth["background"] + truth["level"] * np.exp(truth["slope"] * (AGES - 70))
    columns = {"deaths": rng.poisson(people * rate).ravel(), "exposure": people.ravel()}
    index = pd.MultiIndex.from_product([range(count), AGES], names=["place", "age"])
    return pd.DataFrame(columns, index).reset_index(), truth


if __name__ == "__main__":
    table, _ = districts(200)
    fits = {model.__name__: fj.fit_model(model, table, by="place") for model in (makeham, gompertz)}
    print(fits["makeham"].summary().head(6).to_string())
    gain = fits["makeham"].loo()["elpd"] - fits["gompertz"].loo()["elpd"]
    print(f"Makeham's law predicts better in {(gain > 0).sum()} of {len(gain)} districts.")
