"""Trends from many sources: against the UN's series, against known truth, and as forecasts.

python -m benchmarks.trend [raw | simulated | forecasts | speed]

Countries are scored in five folds, each with a prior learnt from the other four.
"""

import sys
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import shared, show, skipped_without_data, timed
from tools.make_trend_prior import learn, raw_figures

RAW, FOLDS, ORIGIN = "agencies/un_raw_tfr.rda", 5, 2005
WORLD = fj.read_series("wpp2022")[["m49", "year", "tfr"]]


def trends(figures, until=2021, **options):
    fold = dict(zip(WORLD["m49"].unique(), np.arange(1000) % FOLDS, strict=False))
    real, world = (own[own["year"] < until + 1] for own in (raw_figures(shared(RAW)), WORLD))
    for number in range(FOLDS):
        others = (own[own["m49"].map(fold) != number] for own in (real, world))
        with patch("fertjax.trend.prior.shipped", return_value=learn(*others)):
            own = figures[figures["m49"].map(fold) == number]
            yield fj.estimate_tfr(own, by="m49", progress=False, **options)


def scores(tables):
    rows = pd.concat(tables).merge(WORLD)
    gap = (rows["median"] - rows["tfr"]).abs()
    return {
        "countries": rows["m49"].nunique(),
        "gap": gap.mean(),
        "error": (gap / rows["tfr"]).mean(),
        "held": rows.eval("lower <= tfr <= upper").mean(),
    }


def with_ten(figures, counted=True):
    count = pd.Series(counted, figures.index).groupby(figures["m49"]).transform("sum")
    return figures[count >= 10]


def scored(name, figures, **options):
    found = list(trends(figures, **options))
    status = pd.concat(own.status() for own in found)["status"].value_counts().to_dict()
    show(name, [scores(own.tfr() for own in found) | status])


def raw():
    figures = raw_figures(shared(RAW))
    scored("The UN's raw figures", with_ten(figures))
    hard = figures[figures["source"] != "Estimate"]
    scored("The hard set", with_ten(hard, hard["source"] != "VR"))


def simulated():
    """From 1970 to 2015, with a wild figure in fifty. Only the DHS is unbiased."""
    rng, parts = np.random.default_rng(0), []
    for code, own in list(WORLD.groupby("m49"))[::2]:
        years, completeness = np.arange(1970, 2016), rng.uniform(0.6, 0.9)
        sources = {
            "DHS": (years[::3], rng.normal(0, 0.04, 16)),
            "Census": (years[::10], rng.normal(-0.15, 0.08) + rng.normal(0, 0.05, 5)),
            "MICS": (years[25::5], rng.normal(0, 0.06) + rng.normal(0, 0.05, 5)),
            "Register": (
                years,
                np.log(np.linspace(completeness, 0.97, 46)) + rng.normal(0, 0.02, 46),
            ),
        }
        for name, (dates, errors) in sources.items():
            errors += (rng.random(len(dates)) < 0.02) * rng.normal(0, 0.4, len(dates))
            tfr = own.set_index("year")["tfr"][dates].to_numpy() * np.exp(errors)
            parts.append(pd.DataFrame({"m49": code, "year": dates, "tfr": tfr, "source": name}))
    scored("Simulated sources", pd.concat(parts), trusted="DHS")


def forecasts():
    figures = with_ten(raw_figures(shared(RAW)).query(f"year < {ORIGIN + 1}"))
    ours = pd.concat(fj.forecast_tfr(own, horizon=20).forecast() for own in trends(figures, ORIGIN))
    tables = {"trend": ours}
    for model in ("auto", "world"):
        means = fj.forecast_tfr(figures[["m49", "year", "tfr"]], horizon=20, model=model)
        tables[f"yearly means, {model}"] = means.forecast()
    common = ours[["m49", "year"]].query(f"{ORIGIN} < year <= {ORIGIN + 10}")
    for own in tables.values():
        common = common.merge(own[["m49", "year"]])
    rows = [{"from": name} | scores([own.merge(common)]) for name, own in tables.items()]
    show(f"Forecasts of the ten years after {ORIGIN}", rows)


def speed():
    schedules = fj.read_schedules("wpp2022").query("year % 6 == 0")
    fj.estimate_tfr(shared(RAW), progress=False), fj.estimate_rates(schedules[:900])
    ours = timed(lambda: fj.estimate_tfr(shared(RAW), progress=False))[1]
    estimate = timed(lambda: fj.estimate_rates(schedules, progress=False))[1]
    show("Seconds", [{"201 trends": ours, "2,832 estimates": estimate, "ratio": ours / estimate}])


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    parts = [raw, simulated, forecasts, speed]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with skipped_without_data():
            part()


if __name__ == "__main__":
    main()
