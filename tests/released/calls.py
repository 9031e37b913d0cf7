"""One small call of each public function, and the tables that come of it."""

import numpy as np
import pandas as pd

import fertjax as fj
from tests.support import simulated

SCHEDULES = simulated(3)
QUICK = {"likelihood": "binomial", "age_point": "label"}
ARIMA = {"order": (1, 1, 1), "sampler": "ml", "horizon": 3}


def women(count=1500):
    rng = np.random.default_rng(0)
    columns = {"v005": 1e6, "v008": 1400, "v011": 1400 - rng.integers(190, 590, count)}
    columns |= {"v021": np.arange(count) % 20, "b3_01": 1400 - rng.integers(1, 300, count)}
    return pd.DataFrame(columns).assign(b3_01=lambda women: women["b3_01"][::2])


def calls(folder):
    """For each function: its data, the options that differ from the defaults, and a run folder."""
    survey, outcome = fj.simulate_apc(), {"outcome": "using"}
    priors = {"one": {}, "two": {"bounds": {"b": (0, 9)}}}
    return {
        "read_schedules": (SCHEDULES, {}),
        "read_series": ("india", {}),
        "fit_schedules": (SCHEDULES, QUICK),
        "compare_curves": (SCHEDULES, QUICK | {"curves": ["hadwiger"], "out": folder / "compare"}),
        "compare_priors": (SCHEDULES, QUICK | {"priors": priors}),
        "forecast_tfr": ("india", ARIMA),
        "backtest_tfr": ("india", ARIMA | {"out": folder / "backtest"}),
        "compare_arima": ("india", {"orders": [(1, 1, 1)]}),
        "identify_arima": ("india", {}),
        "fit_apc": (survey, outcome),
        "select_apc": (survey, outcome),
        "tabulate_births": (women(), {"out": folder / "tabulate"}),
    }


METHODS = {
    "ScheduleFit": ("status", "summary", "rates", "single_year_rates"),
    "Comparison": ("status", "table", "wins"),
    "Forecast": ("status", "forecast", "summary", "paths"),
    "Backtest": ("status", "table", "overall", "forecasts"),
    "Identification": ("kpss", "correlations"),
    "ApcFit": ("status", "effects", "second_differences", "variances", "fitted", "models"),
    "Tabulation": ("status", "table", "totals"),
}


def tables(folder, defaults):
    """Every table by name. `defaults(function)` are passed too, so that each must be accepted."""
    found = {"simulate_apc": fj.simulate_apc()}
    for name, (data, options) in calls(folder).items():
        results = [getattr(fj, name)(data, **defaults(name) | options)]
        results += [fj.load(options["out"])] if "out" in options else []
        for result in results:
            kind = type(result).__name__
            if kind == "DataFrame":
                found[name] = result
            for method in METHODS.get(kind, ()):
                found[f"{kind}.{method}"] = getattr(result, method)()
            if kind == "ApcFit":
                found["ApcFit.predict"] = result.predict(data, **defaults("ApcFit.predict"))
    return found
