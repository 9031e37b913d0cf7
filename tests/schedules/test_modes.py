"""Real schedules with much of their posterior far from the obvious starting values."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fertjax as fj
from tests.schedules.tempering import MODELS, quasi_posterior, yearly_rates
from tests.support import by_parameter, shared, sweep

pytestmark = pytest.mark.sweep


@pytest.fixture(scope="module")
def hfd():
    table = fj.read_schedules(shared("data/schedules/hfd_asfrRR.txt"))
    return table.query("15 <= age <= 49").groupby(["Code", "Year"])


@pytest.mark.parametrize(
    ("name", "key", "steps"),
    [
        ("flexible_skew_normal", ("HUN", 2018), 1500),
        *sweep(
            ("flexible_skew_normal", ("BLR", 1970), 1500),
            ("peristera_kostaki_2", ("KOR", 2017), 6000),
            ("peristera_kostaki_2", ("DEUTE", 2009), 3000),
            ("hadwiger_mixture", ("BEL", 1987), 6000),
        ),
    ],
)
def test_the_posterior_agrees_with_parallel_tempering(name, key, steps, hfd):
    table = hfd.get_group(key)
    fit = fj.fit_schedules(table, curve=name)
    status = fit.status().iloc[0]
    assert status["status"] == "ok" or status["message"].startswith(
        ("beta presses on", "One hump fits")
    )
    ours, sizes = fit.to_datatree()["posterior"], by_parameter(fit)["ess"]
    for parameter, expected in quasi_posterior(name, table["rate"].to_numpy(), steps).items():
        size = az.ess(expected)
        distance = stats.ks_2samp(ours[parameter].to_numpy().ravel(), expected.ravel()).statistic
        assert size > 200, parameter
        assert distance < 2.5 * np.sqrt(1 / sizes[parameter] + 1 / size), parameter


@pytest.mark.parametrize("key", [("IRL", 2012), ("GBR_SCO", 2009), ("HUN", 2018)])
def test_no_global_search_beats_the_maximum_likelihood(key, hfd):
    name, table = "flexible_skew_normal", hfd.get_group(key)
    curve, bounds = MODELS[name]

    def squares(points):
        return ((yearly_rates(curve, points.T) - table["rate"].to_numpy()) ** 2).sum(axis=-1)

    search = {"popsize": 60, "vectorized": True, "updating": "deferred", "polish": False}
    best = optimize.differential_evolution(
        squares, list(bounds.values()), strategy="rand1bin", seed=0, tol=1e-4, **search
    )
    ours = by_parameter(fj.fit_schedules(table, curve=name, likelihood="normal"))["ml"]
    assert squares(ours[list(bounds)].to_numpy()) < 1.01 * best.fun


def test_mass_on_a_faint_wide_hump_is_found_and_the_fit_is_not_ok(hfd):
    """Parallel tempering puts a tenth of this posterior above an sd of 5.5."""
    seeds = pd.concat(hfd.get_group(("NLD", 1991)).assign(seed=seed) for seed in range(3))
    fit = fj.fit_schedules(seeds, curve="peristera_kostaki_2")
    assert 0.04 < (fit.to_datatree()["posterior"]["sd"] > 5.5).mean() < 0.13
    assert fit.status()["message"].str.contains("One hump fits nearly as well").all()
