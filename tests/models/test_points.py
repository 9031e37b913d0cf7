"""A model's data point by point: its LOO, ArviZ's groups, and the report's predictions."""

import arviz
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro import handlers
from scipy import stats

import fertjax as fj
from fertjax.models.assessment import _beside_the_data
from tests.models.support import job_of

RNG = np.random.default_rng(0)
TIME = RNG.exponential(1, 30)
TABLE = pd.DataFrame({"y": TIME.clip(max=1.2), "ended": TIME < 1.2, "w": RNG.uniform(1, 4, 30)})


def rate():
    return numpyro.sample("rate", dist.Gamma(2, 2))


def censored(y, ended):
    law = dist.Exponential(rate())
    numpyro.sample("y", law.mask(ended), obs=y)
    numpyro.factor("waiting", jnp.where(ended, 0.0, -law.rate * y))
    numpyro.factor("prior", -(law.rate**2) / 100)


def summed(y, ended):
    law = dist.Exponential(rate())
    numpyro.sample("y", law.mask(ended), obs=y)
    numpyro.factor("waiting", jnp.where(ended, 0.0, -law.rate * y).sum())


def weighted(y, w):
    law = dist.Exponential(rate())
    with handlers.scale(scale=w):
        numpyro.sample("y", law, obs=y)


def test_a_factor_is_counted_with_its_row_or_said_to_be_left_out():
    assert job_of(censored, TABLE).points == ((("y", "waiting"),), ())
    terms, (remark,) = job_of(summed, TABLE).points
    assert terms == (("y",),) and "factor waiting is left out" in remark


def arvizs(fit, likelihood):
    rates = fit.to_datatree()["posterior"]["rate"].to_numpy()
    tree = arviz.from_dict({"rate": rates[..., 0]}, log_likelihood={"y": likelihood(rates)})
    return arviz.loo(tree).elpd_loo


@pytest.mark.sweep
def test_loo_counts_the_censored_rows():
    fit, (y, ended, _) = fj.fit_model(censored, TABLE), TABLE.to_numpy(float).T
    right = arvizs(fit, lambda rates: ended * np.log(rates) - rates * y)
    assert fit.loo()["elpd"].item() == pytest.approx(right)
    assert arviz.loo(arviz.from_datatree(fit.to_datatree())).elpd_loo == pytest.approx(right)


@pytest.mark.sweep
def test_loo_under_weights_is_arvizs_and_says_so():
    fit = fj.fit_model(weighted, TABLE)
    with pytest.warns(fj.DataWarning, match="each point counts once"):
        found = fit.loo()["elpd"].item()
    y = TABLE["y"].to_numpy()
    assert found == pytest.approx(arvizs(fit, lambda rates: stats.expon.logpdf(y, 0, 1 / rates)))


@pytest.mark.sweep
def test_a_masked_row_is_no_point_for_arviz():
    fit = fj.fit_model(summed, TABLE.assign(id=np.arange(30) // 18), by="id")
    tree, rows = fit.to_datatree(where={"id": 1}, predictions=True), TABLE[18:].query("ended")
    np.testing.assert_array_equal(tree["observed_data"]["y"][0], rows["y"])
    assert tree["posterior_predictive"]["y_dim_0"].to_numpy().tolist() == list(rows.index - 18)
    assert fit.to_datatree()["log_likelihood"]["y"].count() == 2000 * TABLE["ended"].sum()


def test_answers_of_yes_or_no_are_drawn_as_the_shares_of_groups():
    rng = np.random.default_rng(1)
    chance = rng.permutation(np.linspace(0.05, 0.95, 600))
    drawn = rng.random((600, 401)) < chance[:, None]
    found = pd.DataFrame(_beside_the_data(drawn[:, 0] * 1.0, drawn[:, 1:] * 1.0, 0.95, False))
    np.testing.assert_allclose(found["mean"], 0.05 + 0.9 * found["position"] / 600, atol=0.04)
    assert len(found) == 20 and found.eval("lower <= observed <= upper").mean() >= 0.85
