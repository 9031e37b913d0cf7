"""Errors and coverage of estimated rates, beside their rivals, with real schedules as the truth.

Every third HFD country serves to choose settings (`--development`); the others are reported.
They are split into folds, and a fold's prior is learnt without its countries, in either source.
"""

import sys
from unittest import mock

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks import splitting
from benchmarks.common import shared, show, skipped_without_data
from benchmarks.splitting import AGES, AVERAGE
from tools.make_prior import make_prior

FOLDS, SCHEDULES, CURVE_SCHEDULES = 4, 900, 150
CURVES = ("hadwiger", "skew_normal", "cubic_spline")


def prior_without(hfd, un, countries):
    """In this block, `estimate_rates` knows nothing of these countries."""
    kept = hfd[~hfd["country"].isin(countries)].drop(columns="country")
    prior = make_prior(kept, un[~un["iso3"].isin(countries)])
    return mock.patch("fertjax.rates.api.shipped", lambda: prior)


def long(first_id, ages, width, **values):
    count = len(next(iter(values.values())))
    table = {"id": np.repeat(first_id + np.arange(count), len(ages)), "age": np.tile(ages, count)}
    return pd.DataFrame(table | {"age_width": width} | {n: v.ravel() for n, v in values.items()})


def observe(truth, women, rng):
    if women is None:
        return long(0, AGES[::5], 5, rate=truth @ AVERAGE.T)
    return long(0, AGES, 1, births=rng.poisson(women * truth), exposure=women + 0 * truth)


def score(method, truth, estimate, lower=None, upper=None, summary=None):
    """One row a schedule."""
    scores = {"method": method, "error": np.abs(estimate - truth).sum(axis=1) / truth.sum(axis=1)}
    scores["negative"] = (estimate < -1e-12).any(axis=1)
    if lower is not None:
        scores["rates_held"] = ((lower <= truth) & (truth <= upper)).mean(axis=1)
    totals = {"tfr": truth.sum(axis=1), "mean_age": truth @ (AGES + 0.5) / truth.sum(axis=1)}
    for name, value in totals.items() if summary is not None else ():
        low, high = summary.loc[summary["parameter"] == name, ["lower", "upper"]].to_numpy().T
        scores[f"{name}_held"] = (low - 1e-9 <= value) & (value <= high + 1e-9)
        scores[f"{name}_width"] = high - low
    return pd.DataFrame(scores)


def ours(truth, table, **options):
    found = fj.estimate_rates(table, progress=False, **options)
    bands = found.rates()[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, -1, len(AGES))
    scores = score("estimate_rates", truth, *bands, found.summary())
    return scores.assign(ok=found.status()["status"] == "ok")


def classical(truth, table, standard):
    if "rate" in table:
        groups = table["rate"].to_numpy().reshape(-1, 7)
        yield score("raw rates", truth, groups.repeat(5, axis=1))
        for split in (splitting.hyman, splitting.sprague, splitting.smoothest):
            yield score(split.__name__, truth, np.array([split(own) for own in groups]))
        return
    births, women = table["births"].to_numpy().reshape(truth.shape), table["exposure"][0]
    yield score("raw rates", truth, births / women)
    yield score("topals", truth, np.array([splitting.topals(b, women, standard) for b in births]))


def curves(truth, table):
    for curve in CURVES[: 2 if "rate" in table else 3]:
        fit = fj.fit_schedules(table, curve=curve, single_years=True, progress=False)
        bands = fit.single_year_rates()[["fitted", "lower", "upper"]].to_numpy().T
        yield score(curve, truth, *bands.reshape(3, -1, len(AGES)), fit.summary())


def report(title, scores):
    table = pd.concat(scores).groupby("method", sort=False).mean().astype(float)
    show(title, table.assign(error=100 * table["error"]).reset_index())


def on_hfd(hfd, un, development):
    rng, countries = np.random.default_rng(0), sorted(set(hfd["country"]))
    chosen = [name for place, name in enumerate(countries) if (place % 3 == 0) == development]
    wide = hfd.pivot(index=["country", "Code", "Year"], columns="age", values="rate")[AGES]
    sample = wide.loc[chosen].sample(SCHEDULES // (1 + development), random_state=0)
    scores, folds = {30: [], 300: [], 30_000: [], None: []}, FOLDS // (1 + development)
    for fold in (chosen[first::folds] for first in range(folds)):
        truth, standard = (
            sample.query("country in @fold").to_numpy(),
            wide.drop(fold).mean().to_numpy(),
        )
        with prior_without(hfd, un, fold):
            for women, own in scores.items():
                table = observe(truth, women, rng)
                own += [ours(truth, table), *classical(truth, table, standard)]
    for women, own in scores.items():
        if not development:
            truth = sample.to_numpy()[:CURVE_SCHEDULES]
            own += curves(truth, observe(truth, women, rng))
        report(f"HFD, {f'{women:,} women an age' if women else 'exact five-year groups'}", own)


def on_un_single_ages(hfd, un, path):
    table = fj.read_schedules(path)
    truth = table["rate"].to_numpy().reshape(-1, len(AGES))
    groups, places = observe(truth, None, None), set(table.iloc[:, 0])
    with prior_without(hfd, un, places):
        report(
            "UN single ages, from groups", [ours(truth, groups), *classical(truth, groups, None)]
        )


def on_korean_regions(hfd, un, path, women=500):
    """Each year's regions are pooled, with births drawn for few women from the real rates."""
    table, rng, rows = fj.read_schedules(path), np.random.default_rng(0), []
    region, year = "region", "time"
    table = table[[region, year, "age", "age_width"]].assign(
        rate=table["births"] / table["exposure"], exposure=table["exposure"]
    )
    table["exposure"] *= women / table.groupby([region, year])["exposure"].transform("sum")
    table["births"] = rng.poisson(table["rate"] * table["exposure"])
    with prior_without(hfd, un, ["KOR"]):
        for pool in (False, True):
            found = fj.estimate_rates(table.drop(columns="rate"), pool=pool, progress=False)
            truth = (
                (table["rate"] * table["age_width"])
                .groupby([table[region], table[year]], sort=False)
                .sum()
            )
            tfr = (
                found.summary()
                .query("parameter == 'tfr'")
                .merge(truth.rename("truth").reset_index())
            )
            error, held = (
                tfr["mean"] - tfr["truth"],
                tfr["truth"].between(tfr["lower"], tfr["upper"]),
            )
            rows.append({"pool": pool, "tfr_error": error.abs().mean(), "tfr_held": held.mean()})
    show(f"Korean regions of {women} women", rows)


def on_surveys():
    rows = []
    for name in ("dhs_all_women.csv", "dhs_ever_married.csv"):
        with skipped_without_data():
            path = shared(f"surveys/{name}")
            design, own = (
                fj.tabulate_births(path).attrs["totals"][0],
                fj.estimate_rates(path).summary().iloc[0],
            )
            ratio = (own["upper"] - own["lower"]) / (2 * 1.96 * design["tfr_se"])
            rows.append(
                {
                    "file": name,
                    "design_tfr": design["tfr"],
                    "tfr": own["mean"],
                    "width_ratio": ratio,
                }
            )
    show("DHS files: the TFR's interval against the design-based one", rows)


@skipped_without_data()
def main():
    hfd, un = fj.read_schedules(shared("schedules/hfd_asfrRR.txt")), fj.read_schedules("wpp2022")
    hfd["country"] = hfd["Code"].str[:3]
    on_hfd(hfd, un, "--development" in sys.argv)
    if "--development" not in sys.argv:
        with skipped_without_data():
            on_un_single_ages(hfd, un, shared("schedules/wpp2024_single_ages.csv"))
        with skipped_without_data():
            on_korean_regions(hfd, un, shared("schedules/korea_regions.csv"))
        on_surveys()


if __name__ == "__main__":
    main()
