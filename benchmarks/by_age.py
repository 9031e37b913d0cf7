"""Back-tests of the forecasts by age, and their agreement with the forecasts of the TFR.

Forms and settings were chosen with `--development`, on origins up to 1991.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import shared, show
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


def main():
    warnings.simplefilter("ignore", fj.DataWarning)
    development = "--development" in sys.argv
    if path := shared("schedules/hfd_asfrRR.txt"):
        table = fj.read_schedules(path).query("Code not in ['DEUTNP', 'GBR_NP']")
        on_hfd(table, [1980, 1985, 1990] if development else list(range(1985, 2011, 5)))
    on_wpp(*(([1991], [1981]) if development else ([2001, 2011], [1981, 1991])))
    agreement()


if __name__ == "__main__":
    main()
