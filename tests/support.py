"""Data and oracles that several test files use. Nothing here calls fertjax's own mathematics."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
AGES = np.arange(15.0, 50.0)


def shared(name):
    """A file that may not be part of the project; the test is skipped without it."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent: its source does not allow us to ship it")
    return SHARED / name


def _marked(mark, cases):
    cases = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*case, marks=mark) for case in cases]


def slow(*cases):
    """Cases that `make test` leaves to `make test-slow`."""
    return _marked(pytest.mark.slow, cases)


def sweep(*cases):
    """Cases that only `make validate` runs."""
    return _marked(pytest.mark.sweep, cases)


def reference(section):
    return json.loads(shared("reference.json").read_text())[section]


def hadwiger(age, a=1.0, b=3.8, c=29.0):
    return a * b / c * (c / age) ** 1.5 * np.exp(-(b**2) * (c / age + age / c - 2))


def counts(rates, exposure=1000, seed=0, ages=AGES):
    """A long table of binomial births, from one row of rates for each population."""
    rates = np.atleast_2d(rates)
    exposure = np.broadcast_to(exposure, rates.shape)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(len(rates)), len(ages)),
            "age": np.tile(ages, len(rates)).astype(int),
            "births": np.random.default_rng(seed).binomial(exposure.astype(int), rates).ravel(),
            "exposure": exposure.ravel(),
        }
    )


def simulated(count, exposure=1000, seed=0):
    rng = np.random.default_rng(seed)
    a, b, c = (rng.uniform(*span, (count, 1)) for span in ((0.8, 2), (3, 4.5), (26, 32)))
    return counts(hadwiger(AGES + 0.5, a, b, c), exposure, seed)


def totals(table):
    """The TFRs of a tidy table, by their keys as tuples."""
    is_series = "tfr" in table
    keys = table.iloc[:, : list(table).index("tfr" if is_series else "age")]
    labels = pd.Index(
        [tuple(row) for row in keys.astype(object).to_numpy().tolist()], tupleize_cols=False
    )
    if is_series:
        return table["tfr"].set_axis(labels)
    rate = table["rate"] if "rate" in table else table["births"] / table["exposure"]
    codes = pd.factorize(np.array([str(label) for label in labels]))[0]
    return (
        (rate * table["age_width"])
        .groupby(codes)
        .sum()
        .set_axis(labels[np.unique(codes, return_index=True)[1]])
    )


def by_parameter(result):
    return result.summary().set_index("parameter")


def assert_moments(summary, expected, rounding=0.0, sd_error=0.1):
    """Means within four Monte Carlo standard errors, and sds within a share of themselves."""
    for name, (mean, sd) in expected.items():
        row = summary.loc[name]
        assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess"]) + rounding, name
        assert abs(row["sd"] - sd) < sd_error * sd + rounding, name


def assert_same_posteriors(first, second, names):
    """Kolmogorov-Smirnov, with effective sample sizes; 2.5 is exceeded by chance once in 10^5."""
    draws = [fit.to_datatree()["posterior"] for fit in (first, second)]
    for name in names:
        sizes = [
            fit.summary().set_index("parameter").loc[[name], "ess"].to_numpy()
            for fit in (first, second)
        ]
        # A run with a stuck chain is worth its worst ESS, whatever one parameter claims.
        status = second.status()
        sizes[1] = np.where(status["r_hat"] > 1.01, status["ess"], sizes[1])
        samples = (posterior[name].to_numpy().reshape(-1, len(sizes[0])) for posterior in draws)
        distance = stats.ks_2samp(*samples, method="asymp").statistic
        assert (distance / np.sqrt(1 / sizes[0] + 1 / sizes[1])).max() < 2.5, name


def weighted_moments(log_weights, **values):
    weights = np.exp(log_weights - np.nanmax(log_weights)).ravel()
    weights = np.nan_to_num(weights) / np.nansum(weights)
    moments = {}
    for name, value in values.items():
        value = np.broadcast_to(value, log_weights.shape).ravel()
        mean = weights @ value
        moments[name] = (mean, np.sqrt(weights @ (value - mean) ** 2))
    return moments
