"""Years and places together: errors, coverage, time and memory, beside separate estimates and mgcv.

python -m benchmarks.together [--development] [PART ...]

Each birth of a real table is put at random in a fitted part or a test part. `--development` uses
the data that chose the settings: earlier Swedish years, other Colombian places, and every third
HFD country. An HFD country is always left out of the priors that estimate it.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import xlogy

import fertjax as fj
from benchmarks.common import process, shared, show, skipped_without_data, timed
from benchmarks.rates import AGES, long, ours, prior_without
from fertjax.rates import api
from tests.rates import places
from tools.make_course import YEARS, make_course

BOTH, TEST = ["year", "place"], ["test_births", "test_exposure"]
LARGE = {
    "CAN",
    "DEUTNP",
    "ESP",
    "FRATNP",
    "GBR_NP",
    "ITA",
    "JPN",
    "KOR",
    "POL",
    "RUS",
    "TWN",
    "UKR",
    "USA",
}
"""Over 20 million people, so that their own births' chance variation is little of the truth."""
BAM = """
suppressMessages(library(mgcv));
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE);
cat(system.time(bam(
  births ~ s(age) + s(year) + ti(age, year) + s(age, place, bs = "fs", k = 8) +
    s(year, place, bs = "fs", k = 6) + offset(log(exposure)),
  family = poisson, data = d, discrete = TRUE))[["elapsed"]])
"""


def split(table, share):
    births = np.random.default_rng(0).binomial(table["births"].round().astype(int), share)
    return table.assign(
        births=births,
        exposure=share * table["exposure"],
        test_births=table["births"] - births,
        test_exposure=(1 - share) * table["exposure"],
    )


def held_out(table, together, **options):
    """Scores against the test part. An interval also has that part's own Poisson variance."""
    ages = np.unique(table["age"])
    width = ages[1] - ages[0]
    groups = [(age, age + width - 1) for age in ages]
    found = fj.estimate_rates(
        table.drop(columns=TEST), together=together, age_groups=groups, **options
    )
    summary = found.summary()
    names = "rate_" + table["age"].astype(str) + "_" + (table["age"] + width - 1).astype(str)
    cells = table.assign(parameter=names).merge(summary).query("test_exposure > 0")
    births, women, mean = cells["test_births"], cells["test_exposure"], cells["mean"]
    cells = cells.assign(test=births / women, gap=abs(births / women - mean), noise=mean / women)
    is_held = cells["gap"] <= 1.96 * np.sqrt(cells["sd"] ** 2 + cells["noise"])
    sums = cells.groupby(BOTH)[["test", "gap", "noise"]].sum()
    tfr = summary.query("parameter == 'tfr'").set_index(BOTH).loc[sums.index]
    tfr_gap = abs(tfr["mean"] - width * sums["test"])
    return {
        "together": bool(together),
        "error": 100 * (sums["gap"] / sums["test"])[sums["test"] > 0].mean(),
        "tfr_error": tfr_gap.mean(),
        "deviance": 2 * (xlogy(births, births / (women * mean)) - births + women * mean).mean(),
        "rates_held": is_held[cells["age"] < 45].mean(),
        "tfr_held": (tfr_gap <= 1.96 * np.sqrt(tfr["sd"] ** 2 + width**2 * sums["noise"])).mean(),
        "ok": (found.status()["status"] == "ok").mean(),
    }


def sweden(development):
    table = pd.read_csv(shared("places/sweden_thinned.csv.gz"))
    if development:
        table = split(
            pd.read_csv(shared("places/sweden_counties.csv")).query("1971 < year < 1992"), 0.035
        )
    ways = (BOTH,) if development else (None, BOTH)
    show("Sweden, thinned", [held_out(table, way, age_definition="reached") for way in ways])


def colombia(development):
    table = pd.read_csv(shared("places/colombia_halved.csv.gz"))
    if development:
        whole = pd.read_csv(shared("places/colombia_municipalities.csv.gz")).drop(columns="region")
        whole = whole.assign(age=whole["age"].str[:2].astype(int))
        others = np.setdiff1d(whole["place"], table["place"])[::8]
        table = split(
            whole[whole["place"].isin(others)].query("year > 2001 and 14 < age < 50"), 0.5
        )
    show("Colombia, halved", [held_out(table, BOTH)])


def hfd(development, folds=2):
    table, un = fj.read_schedules(shared("schedules/hfd_asfrRR.txt")), fj.read_schedules("wpp2022")
    table["country"] = table["Code"].str[:3]
    countries, rng, scores = sorted(set(table["country"])), np.random.default_rng(0), []
    chosen = [name for place, name in enumerate(countries) if (place % 3 == 0) == development]
    wide = table.pivot(index=["country", "Code", "Year"], columns="age", values="rate")[AGES]
    for fold in (chosen[first::folds] for first in range(folds)):
        last = wide.loc[fold].groupby("Code").tail(YEARS)
        last = last.groupby("Code").filter(lambda own: len(own) == YEARS)
        truth, is_large = last.to_numpy(), last.index.isin(LARGE, level="Code")
        with prior_without(table, un, fold):
            others = table[~table["country"].isin(fold)].drop(columns="country")
            course = make_course(others, api.shipped())
            with mock.patch("fertjax.rates.together.estimating.shipped_course", lambda c=course: c):
                for women in (30, 300, 3000, 30_000):
                    seen = long(
                        0, AGES, 1, births=rng.poisson(women * truth), exposure=women + 0 * truth
                    )
                    seen = seen.assign(id=seen["id"] // YEARS, year=2000 + seen["id"] % YEARS)
                    scores += [
                        ours(truth, seen, together=way).assign(
                            women=women,
                            together=bool(way),
                            held_if_large=lambda own, kept=is_large: own["rates_held"].where(kept),
                        )
                        for way in (None, "year")
                    ]
    means = pd.concat(scores).groupby(["women", "together"]).mean(numeric_only=True)
    columns = ["error", "rates_held", "held_if_large", "tfr_held", "ok"]
    shown = means.assign(error=100 * means["error"])[columns]
    show("HFD, the last 20 years of each country", shown.reset_index())


def tfrs(table, **options):
    found = fj.estimate_rates(table, **options)
    return found, places.tfr_of(found.summary())


def true_form(table):
    """The TFRs of a Poisson regression with each group's own schedule, and a factor by region."""
    import statsmodels.api as sm

    cells = table.assign(cell=table["group"] * 100 + table["age"])
    terms = pd.get_dummies(cells[["cell", "region"]].astype(str), dtype=float).iloc[:, :-1]
    fit = sm.GLM(cells["births"], terms, sm.families.Poisson(), exposure=cells["exposure"]).fit()
    return 5 * fit.predict(terms).groupby([cells["group"], cells["region"]]).sum().to_numpy()


@skipped_without_data()
def model_survey():
    keys = ["v106", "v024"]
    found, _ = tfrs(shared("surveys/dhs_model_survey.csv"), by=keys, together=keys)
    whole = places.tfr_of(found.aggregate("v106"))[["v106", "mean", "lower", "upper"]]
    show(f"The model survey by education: {found!r}", whole)


def subgroups(development):
    if not development:
        model_survey()
    rows, seeds = [], range(100, 110) if development else range(10)
    for seed in seeds:
        table, truth = places.crossed(seed)
        tfr = tfrs(table, together=["group", "region"])[1].sort_values(["group", "region"])
        is_held = places.held(tfr, truth)
        gaps = {"error": tfr["mean"].to_numpy() - truth, "regression": true_form(table) - truth}
        rows.append({name: abs(gap).mean() for name, gap in gaps.items()})
        rows[-1] |= {"held": is_held.mean(), "rare_held": is_held[-12:].mean()}
    show("4 groups by 12 regions", [pd.DataFrame(rows).mean()])
    rows = []
    for seed in seeds[:5]:
        table, truth = places.by_income(seed)
        found, tfr = tfrs(table, together="place", covariates="income")
        plain = tfrs(table.drop(columns="income"), together="place")[1]
        effect = found.effects().iloc[0]
        rows.append(
            {"error": abs(tfr["mean"] - truth).mean(), "without": abs(plain["mean"] - truth).mean()}
        )
        rows[-1] |= {"held": places.held(tfr, truth).mean(), **effect[["ratio", "lower", "upper"]]}
    show("150 places by income, whose true ratio is 0.97", rows)


def faults(development):
    rows = []
    for seed in range(100, 104) if development else range(6):
        usual = places.true_rates(12, seed)
        stepped = places.with_step(usual)
        for name, truth, table in (
            ("clean", usual, places.observed(usual, seed=seed)),
            ("clumps", usual, places.in_clumps(usual, seed=seed)),
            ("step", stepped, places.observed(stepped, 200, seed)),
        ):
            found, tfr = tfrs(table, together=BOTH)
            is_held, status = places.held(tfr, truth.sum(axis=2)), found.status()
            first, years = truth[0].sum(axis=1), len(places.YEARS)
            changes = [own[8:12].mean() - own[4:8].mean() for own in (tfr["mean"], first)]
            rows.append(
                {"data": name, "held": is_held.mean(), "first_held": is_held[:years].mean()}
                | {"change": changes[0], "true_change": changes[1]}
                | {
                    "dispersion": status["dispersion"].mean(),
                    "ok": (status["status"] == "ok").mean(),
                }
            )
    show(
        "12 places, and the first one's change",
        pd.DataFrame(rows).groupby("data", as_index=False).mean(),
    )


def last_year(_):
    table, rows = places.observed(places.true_rates(6), [2000, 600, 300, 300, 100, 100]), []
    clean = fj.forecast_schedules(table, together="place").forecast()
    for place, share in product(("place 00", "place 01"), (0.6, 0)):
        is_bad = (table["place"] == place) & (table["year"] == 2016)
        births = table["births"].mask(is_bad, (share * table["births"]).round())
        ahead = fj.forecast_schedules(table.assign(births=births), together="place").forecast()
        moved = (ahead["median"] - clean["median"]).abs()[clean["place"] != place]
        rows.append({"place": place, "kept": share, "mean": moved.mean(), "most": moved.max()})
    show("A bad last year in one of the two largest places: how far the others' TFRs move", rows)


def speed(_):
    table = pd.read_csv(shared("places/sweden_thinned.csv.gz")).drop(columns=TEST)
    run = lambda: fj.estimate_rates(table, together=BOTH, age_definition="reached")  # noqa: E731
    run()
    rows = [{"tool": "fertjax, compiled", "seconds": timed(run, 3)[1]}]
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder, "sweden.csv"), index=False)
            seconds = subprocess.check_output(["Rscript", "-e", " ".join(BAM.split()), path])
        rows.append({"tool": "mgcv's bam", "seconds": float(seconds)})
    show("Sweden, thinned", [row | {"ratio": row["seconds"] / rows[0]["seconds"]} for row in rows])


def scale(_):
    """Separate estimates take the same time for each population, so a part of them is enough."""
    whole = pd.read_csv(shared("places/colombia_municipalities.csv.gz")).drop(columns="region")
    few = whole[whole["place"].isin(whole["place"].unique()[::8])]
    joint = ("--together", "year,place")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, table, flags in (
            ("an eighth of the places, separately", few, ()),
            ("the same together", few, joint),
            ("the same, half of the years", few.query("year > 2009"), joint),
            ("all together", whole, joint),
        ):
            table.to_csv(path := Path(folder, "table.csv"), index=False)
            for _ in range(2):  # The first run may compile.
                measured = process("-m", "fertjax", "estimate", path, *flags)
            count = table.groupby(BOTH).ngroups
            rows.append(
                {"job": name, "place_years": count, "ms_each": 1000 * measured["seconds"] / count}
                | measured
            )
    show("Colombia, as whole processes", rows)


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    development = "--development" in sys.argv
    parts = [sweden, colombia, hfd, subgroups, faults, last_year] + [speed, scale] * (
        not development
    )
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with skipped_without_data():
            part(development)


if __name__ == "__main__":
    main()
