"""Births as a planner uses them: how sharp they are, and under scenarios.

python -m benchmarks.planning [bands | given | met | cost] [--development]

`--development` scores only the years that the settings were chosen on, which the others leave out.
"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import shared, show, skipped_without_data, timed
from fertjax.forecast.paths import median_and_band

FILES = {
    "Sweden": "places/sweden_counties.csv",
    "New Zealand": "places/nz_regions.csv",
    "Korea": "schedules/korea_regions.csv",
    "Colombia": "places/colombia_municipalities.csv.gz",
}
ORIGINS = {
    "Sweden": [(origin, 10) for origin in range(1985, 2006, 5)],
    "New Zealand": [(2006, 10)],
    "Korea": [(2018, 5)],
    "Colombia": [(2011, 10)],
}
"""Each with its horizon."""
DEVELOPMENT = {
    "Sweden": [(1975, 10), (1980, 5)],
    "New Zealand": [(2001, 5)],
    "Korea": [(2015, 3)],
    "Colombia": [(2005, 6)],
}
LEVELS = 0.5, 0.8, 0.95


@cache
def counts(country):
    table = pd.read_csv(shared(FILES[country]))
    if country == "Korea":
        table = table.rename(columns={"region": "place", "time": "year", "popn": "exposure"})
    return table[["place", "year", "age", "births", "exposure"]]


def forecast(country, origin=np.inf, **options):
    options |= {"age_definition": "reached"} if country == "Sweden" else {}
    past = counts(country).query("year <= @origin")
    return fj.forecast_schedules(past, **{"together": "place", "progress": False} | options)


def real_births(country):
    return counts(country).groupby(["place", "year"])["births"].sum()


def paths_of(ahead):
    """A row for each place and year, and a column for each path."""
    index = pd.MultiIndex.from_frame(ahead.births()[["place", "year"]])
    births = ahead.birth_paths()["births"].to_numpy().reshape(len(index.levels[0]), 2000, -1)
    return pd.DataFrame(births.swapaxes(1, 2).reshape(len(index), -1), index)


def scores(paths, real, are_counts=True):
    """The interval score is a share of the real value, as the error is."""
    real = real.reindex(paths.index)
    some, found = real.where(real > 0), {}
    for level in LEVELS:
        ends = median_and_band(paths.to_numpy(float), level)
        median, lower, upper = (x.round() if are_counts else x for x in ends.values())
        beyond = (lower - real).clip(lower=0) + (real - upper).clip(lower=0)
        found[f"held {level:.0%}"] = (beyond == 0) + 0 * real
        found[f"score {level:.0%}"] = (upper - lower + 2 / (1 - level) * beyond) / some
    return pd.DataFrame({"error": (median / some - 1).abs()} | found)


def frozen(country, origin, ahead):
    """The rates of the last two years, on the women that fertjax aged."""
    last = counts(country).query("@origin - 2 < year <= @origin")
    age = last["age"].astype(str).str.extract(r"(\d+)")[0].astype(int)
    sums = last.groupby(["place", age.rename("age")])[["births", "exposure"]].sum()
    women = ahead.women().assign(age=lambda table: np.ceil(table["age"]))
    rates = (sums["births"] / sums["exposure"].where(sums["exposure"] > 0)).rename("rate")
    cells = women.join(rates, ["place", "age"])
    return (cells["median"] * cells["rate"]).groupby([cells["place"], cells["year"]]).sum()


def shares(births):
    return births / births.groupby("year").transform("sum")


def of_origin(country, origin, horizon):
    ahead = forecast(country, origin, horizon=horizon)
    paths = paths_of(ahead)
    real, rival = real_births(country).reindex(paths.index), frozen(country, origin, ahead)
    parts = {"places": lambda x: x, "whole": lambda x: x.groupby("year").sum(), "shares": shares}
    for part, of in parts.items():
        rival_error = (of(rival) / of(real).where(of(real) > 0) - 1).abs()
        found = scores(of(paths), of(real), are_counts=part != "shares")
        yield found.assign(frozen=rival_error, part=part, country=country).reset_index(drop=True)


def origins():
    return DEVELOPMENT if "--development" in sys.argv else ORIGINS


def bands():
    cases = ((country, *case) for country, own in origins().items() for case in own)
    every = pd.concat(rows for case in cases for rows in of_origin(*case))
    for part, rows in every.groupby("part", sort=False):
        by_country = rows.drop(columns="part").groupby("country", sort=False).mean()
        by_country.loc["mean of the four"] = by_country.mean()
        by_country.loc["all values"] = rows.drop(columns=["part", "country"]).mean()
        show(f"Births of the {part}", by_country.reset_index())


def given():
    """Sweden's counties, with the nation's real births as a scenario."""
    real, parts = real_births("Sweden"), []
    nation = real.groupby("year").sum().reset_index().assign(scenario="real")
    for origin, horizon in origins()["Sweden"]:
        table = nation.query("year > @origin")
        ahead = forecast("Sweden", origin, horizon=horizon, scenarios=table).scenario("real")
        whole = real.groupby("year").transform("sum")
        rival = (shares(frozen("Sweden", origin, ahead)) * whole / real - 1).abs()
        parts.append(scores(paths_of(ahead), real).assign(frozen=rival, origin=origin))
    by_origin = pd.concat(parts).groupby("origin").mean()
    by_origin.loc["all"] = pd.concat(parts).drop(columns="origin").mean()
    show("Sweden's counties, given the nation's births", by_origin.reset_index(), digits=4)


def own_scenarios(country):
    """A TFR in one year, and births in every year."""
    last = real_births(country).groupby("year").sum()
    year, births = last.index[-1] + np.arange(1, 11), last.iloc[-1] * np.linspace(1, 1.1, 10)
    recovery = pd.DataFrame({"scenario": ["recovery"], "year": year[7], "tfr": 2.0})
    return [recovery, pd.DataFrame({"scenario": "official", "year": year, "births": births})]


def met():
    """The widest band that 2,000 paths can give has them all."""
    rows = []
    for country in ("Sweden", "New Zealand"):
        ahead = forecast(country, scenarios=[*own_scenarios(country), "low"], level=0.9999)
        for name, fixed in ahead.scenarios().groupby("scenario"):
            under, quantity = ahead.scenario(name), "births" if name == "official" else "tfr"
            found = under.births(total=True) if name == "official" else under.aggregate()
            both = found.merge(fixed, on="year")
            gap = (both[["lower", "upper"]].div(both[quantity], axis=0) - 1).abs().max(axis=None)
            rows.append({"country": country, "scenario": name, "largest gap in %": 100 * gap})
    show("How closely every path meets its scenario", rows, digits=5)


def cost():
    rows, variants = [], ["low", "high", "constant"]
    jobs = {
        "Sweden, together": (partial(forecast, "Sweden"), own_scenarios("Sweden"), 5),
        "Colombia, together": (partial(forecast, "Colombia"), own_scenarios("Colombia"), 2),
        "wpp2022, by age": (partial(fj.forecast_schedules, "wpp2022", progress=False), [], 5),
        "wpp2022, TFR": (partial(fj.forecast_tfr, "wpp2022", progress=False), [], 15),
    }
    for name, (job, own, repeats) in jobs.items():
        several = [*own, *variants]
        job(scenarios=several)
        cases = None, several[:1], several
        turns = [[timed(partial(job, scenarios=x))[1] for x in cases] for _ in range(repeats)]
        none, one, every = np.median(turns, axis=0)
        added = {"the first adds": one / none - 1, "each adds": (every / none - 1) / len(several)}
        rows.append({"forecast": name, "seconds": none, "scenarios": len(several)} | added)
    show("What scenarios add to the time, compiled", rows)


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    parts = [bands, given, met, cost]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with skipped_without_data():
            part()


if __name__ == "__main__":
    main()
