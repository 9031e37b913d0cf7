"""Back-tests of the forecasts by age, and their agreement with the forecasts of the TFR.

`--development` uses the origins that chose the forms and settings. `--countries` or `--places`
runs one half.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import shared, show, skipped_without_data
from benchmarks.forecasts import BAYESTFR_ERRORS, by_decade
from fertjax.forecast.backtest.api import run_schedule_backtest

ERRORS = ["error", "frozen_error", "extrapolation_error", "lee_carter_error", "rate_coverage"]


def on_hfd(table, origins):
    """Populations with 20 years up to the origin and 10 after, at ages 15 to 44."""
    spans = table.groupby("Code")["Year"].agg(["min", "max"])
    result = run_schedule_backtest(table, origins=origins, ages=(15, 44), progress=False)
    rows = result.forecasts().join(spans, "Code").query("min <= origin - 19 and max >= origin + 10")
    by_origin = rows.groupby("origin")[ERRORS].mean()
    cohorts = result.overall().set_index("origin")[["cohorts", "cohort_error", "cohort_coverage"]]
    weighted = cohorts.mul(cohorts["cohorts"], axis=0).sum() / cohorts["cohorts"].sum()
    by_origin = by_origin.join(cohorts)
    by_origin.loc["all"] = pd.concat([rows[ERRORS].mean(), weighted.drop("cohorts")])
    show(f"HFD, years 1 to 10, {len(rows) // 10} cases", by_origin.reset_index())
    alone = [
        run_schedule_backtest(
            own,
            origins=sorted(set(cases["origin"]))[::-2],
            ages=(15, 44),
            draws=200,
            progress=False,
        ).forecasts()
        for code, cases in list(rows.groupby("Code"))[::3]
        for own in [table[table["Code"] == code]]
    ]
    show(
        f"Every third country alone, {len(pd.concat(alone)) // 10} cases",
        [pd.concat(alone)[ERRORS].mean()],
    )


def on_wpp(near, far):
    scores = fj.backtest_schedules("wpp2022", origins=near, ages=(15, 49), progress=False)
    by_origin = scores.groupby("origin", as_index=False)[["mae", "coverage", *ERRORS]].mean()
    show(
        "wpp2022 by age, years 1 to 10",
        by_origin.assign(bayestfr_mae=by_origin["origin"].map(BAYESTFR_ERRORS)),
    )
    scores = fj.backtest_schedules("wpp2022", origins=far, horizon=30, progress=False)
    show("By decade ahead", by_decade(scores))


def agreement():
    """A median waves if it rises by over 5% and then falls by as much."""
    by_age, alone = (
        forecast("wpp2022", horizon=29, progress=False)
        .forecast()
        .pivot_table("median", "year", "m49")
        for forecast in (fj.forecast_schedules, fj.forecast_tfr)
    )
    gaps = (by_age - alone).abs().loc[2050]
    both = pd.concat([by_age, alone], axis=1).to_numpy()
    rise = both / np.minimum.accumulate(both)
    fall = both / np.minimum.accumulate(both[::-1])[::-1]
    waves = (np.minimum(rise, fall) > 1.05).any(axis=0).sum()
    show(
        "The two medians for 2050", [{"mean_gap": gaps.mean(), "most": gaps.max(), "waves": waves}]
    )


def ratio_scores(result, cells):
    """Of each place's TFR over the whole's, with the ages weighted by the origin's women.

    A place's real ratio has the noise of its births, so its band gets that too.
    """
    paths = result.paths().assign(age=lambda t: np.ceil(t["age"]))
    paths = paths.merge(cells[["place", "year", "age", "share"]])
    births = paths["rate"] * paths["age_width"]
    wholes = (births * paths["share"]).groupby([paths["year"], paths["path"]]).sum()
    ratios = births.groupby([paths["year"], paths["path"], paths["place"]]).sum() / wholes
    seen = cells.assign(tfr=cells["true"] * cells["age_width"])
    seen["variance"] = seen["tfr"] * seen["age_width"] / seen["exposure"]
    whole = (seen["tfr"] * seen["share"]).groupby(seen["year"]).sum()
    seen = seen.groupby(["year", "place"])[["tfr", "variance"]].sum()
    true, noise = seen["tfr"] / whole, np.sqrt(seen["variance"]) / whole
    ratios = ratios.unstack("path").loc[true.index]
    noisy = ratios + noise.to_numpy()[:, None] * np.random.default_rng(0).normal(size=ratios.shape)
    lower, upper = noisy.quantile([0.025, 0.975], axis=1).to_numpy()
    missed = (lower - true).clip(0) + (true - upper).clip(0)
    return {
        "ratio_error": (ratios.median(axis=1) - true).abs().mean(),
        "ratios_held": (missed == 0).mean(),
        "ratio_score": (upper - lower + 40 * missed).mean(),
    }


def place_scores(past, truth, origin, together):
    """Bands are scored as they are, without the noise of the births in `truth`."""
    past, truth = (
        past[past["year"] <= origin],
        truth[truth["year"].between(origin + 1, origin + 10)],
    )
    result = fj.forecast_schedules(past, together=together, progress=False)
    cells = truth.assign(age=np.ceil(truth["age"]), true=truth["births"] / truth["exposure"])
    rates = result.rates().assign(age=lambda t: np.ceil(t["age"]))
    cells = cells.merge(rates.drop(columns="age_width"))
    cells["gap"] = (cells["median"] - cells["true"]).abs()
    sums = cells[["gap", "true"]].mul(cells["age_width"], axis=0)
    sums = sums.groupby([cells["place"], cells["year"]]).sum()
    places = result.forecast().join(sums, ["place", "year"], "inner")
    by_age = cells.groupby(["year", "age", "age_width"])[["births", "exposure"]].sum().reset_index()
    true = (by_age.eval("births / exposure * age_width")).groupby(by_age["year"]).sum()
    whole = result.aggregate().join(true.rename("true"), "year", "inner")
    women = past[past["year"] == origin].assign(age=lambda t: np.ceil(t["age"]))
    women["share"] = women["exposure"] / women.groupby("age")["exposure"].transform("sum")
    cells = cells.merge(women[["place", "age", "share"]])
    return {
        "error": (places["gap"] / places["true"]).mean(),
        "mae": (places["median"] - places["true"]).abs().mean(),
        "tfrs_held": places.eval("lower <= true <= upper").mean(),
        "width": (places["upper"] - places["lower"]).mean(),
        "sums_held": whole.eval("lower <= true <= upper").mean(),
        **(ratio_scores(result, cells) if together else {}),
    }


@skipped_without_data()
def on_places(name, origins):
    table = pd.read_csv(shared(name)).rename(
        columns={"region": "place", "time": "year", "popn": "exposure"}
    )
    keys, counts = ["place", "year", "age"], ["births", "exposure"]
    past = truth = fj.read_schedules(table[keys + counts])
    if "test_births" in table:
        held_back = table.assign(births=table["test_births"], exposure=table["test_exposure"])
        truth = fj.read_schedules(held_back[keys + counts])
    rows = pd.DataFrame(
        {"together": bool(together), "origin": origin} | place_scores(past, truth, origin, together)
        for together in (None, "place")
        for origin in origins
    )
    means = rows.groupby("together", as_index=False).mean().assign(origin="all")
    show(f"{name}, years 1 to 10", pd.concat([rows, means]) if len(origins) > 1 else rows)


def places(development):
    on_places(
        "places/sweden_counties.csv", [1980, 1985] if development else [1990, 1995, 2000, 2005]
    )
    on_places("schedules/korea_regions.csv", [2018])
    if not development:
        on_places("places/sweden_thinned.csv.gz", [2005])
        on_places("places/nz_regions.csv", [2006])


def countries(development):
    with skipped_without_data():
        path = shared("schedules/hfd_asfrRR.txt")
        table = fj.read_schedules(path).query("Code not in ['DEUTNP', 'GBR_NP']")
        on_hfd(table, [1980, 1985, 1990] if development else list(range(1985, 2011, 5)))
    on_wpp(*(([1991], [1981]) if development else ([2001, 2011], [1981, 1991])))
    agreement()


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    development = "--development" in sys.argv
    if "--places" not in sys.argv:
        countries(development)
    if "--countries" not in sys.argv:
        places(development)


if __name__ == "__main__":
    main()
