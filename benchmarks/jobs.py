"""One job, compiled, from its table to its rates and statuses. `benchmarks.release` runs this file.

python benchmarks/jobs.py JOB EVERY REPEATS

It prints the least seconds. It uses only public names, so that earlier releases can run it too.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax as fj

SWEDEN = Path(__file__).parents[2] / "shared" / "data" / "places" / "sweden_thinned.csv.gz"


def some_years(every):
    return fj.read_schedules("wpp2022").query(f"year % {every} == 0")


def copies_of_the_world(copies):
    schedules = fj.read_schedules("wpp2022")
    tfr = (5 * schedules.groupby(["country", "year"], observed=True)["rate"].sum()).rename("tfr")
    noise = np.random.default_rng(0).lognormal(0, 0.01, (copies, len(tfr)))
    return pd.concat((tfr * own).reset_index().assign(group=n) for n, own in enumerate(noise))


def sweden():
    return pd.read_csv(SWEDEN).drop(columns=["test_births", "test_exposure"])


def long_series():
    """Of 3,000 women an age, over all 72 years."""
    table = fj.read_schedules("wpp2022").query("country in ['Chile', 'Italy', 'Japan', 'Kenya']")
    women = 3000 * table["age_width"]
    births = np.random.default_rng(0).poisson(women * table["rate"])
    return table[["country", "year", "age"]].assign(births=births, exposure=women)


def job(name, every):
    if name == "by_age":
        return partial(fj.forecast_schedules, "wpp2022", horizon=29)
    if name == "together":
        return partial(
            fj.estimate_rates, sweden(), together=["year", "place"], age_definition="reached"
        )
    if name == "long_series":
        return partial(fj.estimate_rates, long_series(), together="year")
    if name == "estimate":
        return partial(fj.estimate_rates, some_years(every))
    return partial(fj.fit_schedules, some_years(every), curve=name)


def seconds(function):
    began = time.perf_counter()
    result = function(progress=False)
    result.rates(), result.status()
    return time.perf_counter() - began


if __name__ == "__main__":
    name, number, repeats = sys.argv[1], *map(int, sys.argv[2:])
    if name == "tfr":
        fj.forecast_tfr(copies_of_the_world(number), horizon=30, progress=False).forecast()
    else:
        function = job(name, number)
        print(min(seconds(function) for _ in range(1 + repeats)))
