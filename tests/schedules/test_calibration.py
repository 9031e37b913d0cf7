"""Simulation-based calibration (Talts et al. 2018), and the coverage of bands."""

import numpy as np
import pytest
from scipy import stats

import fertjax as fj
from tests.support import AGES, counts, hadwiger, shared, simulated, sweep

pytestmark = pytest.mark.slow

BOUNDS = {"a": (0.5, 2.0), "b": (2.5, 5.0), "c": (24.0, 34.0)}


@pytest.mark.sweep
@pytest.mark.parametrize("prior", ["copula", "independent"])
def test_ranks_of_the_truth_are_uniform(prior):
    rng, count = np.random.default_rng(7), 1000
    matrices = np.tile(np.eye(3), (count, 1, 1))
    if prior == "copula":
        r = rng.uniform(-1, 1, (3 * count, 3))
        r = r[1 + 2 * r.prod(axis=1) - (r**2).sum(axis=1) > 0][:count]
        matrices = np.c_[np.ones(count), r][:, [[0, 1, 2], [1, 0, 3], [2, 3, 0]]]
    shares = stats.norm.cdf(np.linalg.cholesky(matrices) @ rng.normal(size=(count, 3, 1)))
    truth = {n: lo + (hi - lo) * shares[:, i] for i, (n, (lo, hi)) in enumerate(BOUNDS.items())}
    table = counts(hadwiger(AGES, **truth), exposure=60, seed=8)
    if prior == "copula":
        truth |= {"r_ab": r[:, :1], "r_ac": r[:, 1:2], "r_bc": r[:, 2:]}
    fit = fj.fit_schedules(
        table, likelihood="binomial", age_point="label", prior=prior, bounds=BOUNDS
    )
    posterior = fit.to_datatree()["posterior"]
    for name, values in truth.items():
        ranks = (posterior[name].to_numpy() < values[:, 0]).mean(axis=(0, 1))
        assert stats.chisquare(np.histogram(ranks, 20, (0, 1))[0]).pvalue > 0.002, name


def coverage(fit):
    rates = fit.rates()
    return rates["observed"].between(rates["predictive_lower"], rates["predictive_upper"])


@pytest.mark.parametrize("likelihood", ["binomial", *sweep("poisson", "quasi")])
def test_predictive_bands_hold_simulated_rates(likelihood):
    fit = fj.fit_schedules(simulated(40, 5000), likelihood=likelihood, age_point="label", level=0.8)
    rates = fit.rates()
    assert 0.8 < coverage(fit)[rates["age"].between(20, 40)].mean() < 0.9
    assert (rates["lower"] <= rates["fitted"]).all() and (rates["fitted"] <= rates["upper"]).all()


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["hfd_asfrRR.txt", "hfd_counts.csv"])
def test_hfd_files(name):
    fit = fj.fit_schedules(shared(f"data/schedules/{name}"))
    assert (fit.status()["status"] == "ok").mean() >= 0.995
    assert 0.90 <= coverage(fit).mean() <= 0.99


@pytest.mark.sweep
def test_wpp2022():
    status = fj.fit_schedules("wpp2022").status()
    assert len(status) == 16_992 and (status["status"] == "ok").mean() >= 0.995
