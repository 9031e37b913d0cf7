"""ARIMA(1,1,1) on the log TFR of 236 countries, and the pooled forecast, beside statsmodels;
and the pooled model's back-tests.

The optional argument is a later revision of the UN's series: `data-raw/tfr.txt` of the R package
wpp2024.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX
from threadpoolctl import threadpool_limits

import fertjax as fj
from benchmarks.common import show, timed

BAYESTFR_ERRORS = {2001: 0.158, 2011: 0.133}


def statsmodels_loop(world):
    """On the differences and without standard errors, which is its quickest way to the same fit."""
    # BLAS threads only slow matrices this small.
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        warnings.showwarning = lambda *ignored: None
        series = (np.diff(np.log(rows["tfr"])) for _, rows in world.groupby("m49"))
        fits = (
            SARIMAX(w, order=(1, 0, 1), trend="c").fit(disp=False, cov_type="none") for w in series
        )
        return np.array([fit.llf for fit in fits])


def by_decade(scores):
    decades = scores.assign(to_year=(scores["horizon"] + 9) // 10 * 10)
    means = decades.groupby(["origin", "to_year"]).mean()
    return means.filter(regex="^mae|^error|coverage|^interval").reset_index()


def backtests(world):
    near = by_decade(fj.backtest_tfr(world, origins=list(BAYESTFR_ERRORS), progress=False))
    show("Years 1 to 10", near.assign(bayestfr_mae=near["origin"].map(BAYESTFR_ERRORS)))
    far = fj.backtest_tfr(world, origins=[1981, 1991], horizon=30, progress=False)
    show("By decade ahead", by_decade(far))
    for path in sys.argv[1:]:
        later = pd.read_csv(path, sep="\t").query("country_code < 900")
        scores = fj.backtest_tfr(later, origins=[1993], horizon=30, progress=False)
        show(f"A later revision, {len(later)} countries", by_decade(scores))


def main():
    world = fj.read_series("wpp2022")
    theirs, loop = timed(lambda: statsmodels_loop(world))
    rows = [{"job": "statsmodels loop", "run_s": loop}]
    jobs = {
        "fertjax ML": lambda: fj.compare_arima(world, orders=[(1, 1, 1)], log=True, progress=False),
        "fertjax pooled posterior and forecast": lambda: fj.forecast_tfr(
            world, progress=False
        ).forecast(),
    }
    for name, job in jobs.items():
        cold = timed(job)[1]
        result, seconds = timed(job, 3)
        rows.append(
            {"job": name, "run_s": seconds, "compile_s": cold - seconds, "ratio": loop / seconds}
        )
        if "log_likelihood" in result:
            rows[-1]["share_at_least_as_high"] = (result["log_likelihood"] >= theirs - 1e-6).mean()
    show("236 series", rows)
    backtests(world)


if __name__ == "__main__":
    main()
