"""ARIMA(1,1,1) on the log TFR of 236 countries, and the pooled forecast, beside statsmodels."""

import warnings

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX
from threadpoolctl import threadpool_limits

import fertjax as fj
from benchmarks.common import show, timed

TARGET_ERRORS = {2001: 0.158, 2011: 0.125}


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
    scores = fj.backtest_tfr(world, origins=list(TARGET_ERRORS), progress=False)
    errors = scores.groupby("origin", as_index=False)["mae"].mean()
    errors["target"] = errors["origin"].map(TARGET_ERRORS)
    show("The default forecast's mean absolute error over ten years", errors)


if __name__ == "__main__":
    main()
