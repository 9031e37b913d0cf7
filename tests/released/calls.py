"""One small call of each public function, and the tables that come of it.

`tools/pin_release.py` runs these with a release's own code, which may lack a function or an option.
"""

import inspect

import numpy as np
import pandas as pd

import fertjax as fj
from tests.rates.places import observed, true_rates
from tests.released.surface import REQUIRED, members
from tests.support import simulated

SCHEDULES = simulated(3)
PLACES = observed(true_rates(2), women=2000).query("year > 2012")
QUICK = {"likelihood": "binomial", "age_point": "label"}
ARIMA = {"order": (1, 1, 1), "sampler": "ml", "horizon": 3}


def women(count=1500):
    rng = np.random.default_rng(0)
    columns = {"v005": 1e6, "v008": 1400, "v011": 1400 - rng.integers(190, 590, count)}
    columns |= {"v021": np.arange(count) % 20, "b3_01": 1400 - rng.integers(1, 300, count)}
    return pd.DataFrame(columns).assign(b3_01=lambda women: women["b3_01"][::2])


def calls():
    """For each function: its arguments, and the options that differ from the defaults."""
    survey, outcome = fj.simulate_apc(), {"outcome": "using"}
    priors = {"one": {}, "two": {"bounds": {"b": (0, 9)}}}
    every = {
        "simulate_apc": ((), {}),
        "read_schedules": ((SCHEDULES,), {}),
        "read_series": (("india",), {}),
        "fit_schedules": ((SCHEDULES,), QUICK),
        "compare_curves": ((SCHEDULES,), QUICK | {"curves": ["hadwiger"]}),
        "compare_priors": ((SCHEDULES,), QUICK | {"priors": priors}),
        "estimate_rates": ((PLACES,), {"age_groups": [(15, 19)]}),
        "estimate_tfr": (("india",), {}),
        "forecast_tfr": (("india",), ARIMA | {"scenarios": "low"}),
        "backtest_tfr": (("india",), ARIMA),
        "forecast_schedules": ((PLACES,), {"horizon": 2, "scenarios": "low"}),
        "backtest_schedules": ((PLACES,), {"horizon": 1}),
        "compare_arima": (("india",), {"orders": [(1, 1, 1)]}),
        "identify_arima": (("india",), {}),
        "fit_apc": ((survey,), outcome),
        "select_apc": ((survey,), outcome),
        "tabulate_births": ((women(),), {}),
    }
    return {name: call for name, call in every.items() if hasattr(fj, name)}


UNSAVED = ("compare_priors", "select_apc")
"""These have no kind of run of their own."""
OF_OTHER_CALLS = ("ScheduleFit.shared", "RateEstimate.effects", "RateEstimate.pf_ratios")
QUESTIONS = {
    "ScheduleFit.contrast": ("id", 0),
    "RateEstimate.contrast": ("year", 2013),
    "ApcFit.predict": (fj.simulate_apc(),),
}
"""The arguments of methods that need some."""


def accepted(name, options):
    known = inspect.signature(getattr(fj, name)).parameters
    return {option: value for option, value in options.items() if option in known}


def methods_of(result):
    """The names of the public methods that give a table."""
    kind = type(result).__name__
    for name, about in members(kind, type(result)).items():
        method = name.removeprefix(f"{kind}.")
        gives_table = about and method not in ("plot", "save", "to_datatree")
        if gives_table and (name in QUESTIONS or REQUIRED not in about["defaults"].values()):
            yield method


def table_of(result, method, **options):
    question = QUESTIONS.get(f"{type(result).__name__}.{method}", ())
    return getattr(result, method)(*question, **options)


def tables(folder, defaults=lambda name: {}):
    """Every table by name. `defaults(function)` are passed too, so that each must be accepted."""
    found = {}
    for name, (data, options) in calls().items():
        saving = {} if name in UNSAVED else {"out": folder / name}
        options = defaults(name) | accepted(name, options | saving)
        result = getattr(fj, name)(*data, **options)
        if isinstance(result, pd.DataFrame):
            found[name] = result
            if not options.get("out"):
                continue
            result = fj.load(options["out"])
        kind = type(result).__name__
        for method in methods_of(result):
            if (label := f"{kind}.{method}") in OF_OTHER_CALLS:
                continue
            table = table_of(result, method, **defaults(label))
            # Two functions can give one class of result, with other columns.
            found[f"{name}.{method}" if label in found else label] = table
    pooled = fj.fit_schedules(SCHEDULES, pool=True, draws=20, warmup=20, **QUICK)
    if hasattr(getattr(fj, "RateEstimate", None), "effects"):
        joint = fj.estimate_rates(PLACES.query("year == 2016"), together="place")
        found["RateEstimate.effects"] = joint.effects()
    if hasattr(getattr(fj, "RateEstimate", None), "pf_ratios"):
        census = PLACES[:7].assign(ceb=[0.06, 0.6, 1.2, 1.6, 1.8, 1.9, 1.9])
        found["RateEstimate.pf_ratios"] = fj.estimate_rates(census, parities="ceb").pf_ratios()
    return found | {"ScheduleFit.shared": pooled.shared()}


def figures(table):
    """Enough of a table to tell whether it has changed: its length, and each column's sum."""
    numbers = table.select_dtypes("number").astype(float)
    return {"rows": len(table), "sums": numbers.where(np.isfinite(numbers)).sum().to_dict()}
