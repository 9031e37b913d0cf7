"""NumPyro's `obs_mask`, against the exact posteriors of the rows that were observed."""

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro.contrib.control_flow import scan

import fertjax as fj
from tests.models.support import job_of
from tests.support import assert_moments

TABLE = pd.DataFrame({"y": [3, np.nan, 5, 8, np.nan, 4], "z": [2.0, 9, 6, 7, 1, 4]})


def counts(y):
    mu = numpyro.sample("mu", dist.Gamma(2, 0.5))
    with numpyro.plate("rows", len(y)):
        return numpyro.sample("y", dist.Poisson(mu), obs=y, obs_mask=~jnp.isnan(y))


def measures(y):
    mu = numpyro.sample("mu", dist.Normal(0, 10))
    with numpyro.plate("rows", len(y)):
        return numpyro.sample("y", dist.Normal(mu, 2), obs=y, obs_mask=~jnp.isnan(y))


def imputed(y, z):
    numpyro.sample("z", dist.Normal(measures(y), 1), obs=z)


def walk(y):
    def step(last, value):
        now = numpyro.sample("y", dist.Normal(last, 1), obs=value, obs_mask=~jnp.isnan(value))
        return now, None

    scan(step, numpyro.sample("first", dist.Normal(0, 10)), y)


def parameters(model):
    return [name for name, _ in job_of(model, TABLE).outputs]


def test_missing_values_are_parameters_only_if_the_model_uses_them():
    assert parameters(counts) == parameters(measures) == ["mu"]
    assert parameters(imputed) == ["mu", "y_unobserved", "y"]
    with pytest.raises(fj.InputError, match="y_unobserved is discrete"):
        parameters(lambda y, z: numpyro.sample("z", dist.Normal(counts(y), 1), obs=z))


@pytest.mark.sweep
def test_missing_counts_are_left_out_and_can_be_predicted():
    fit = fj.fit_model(counts, TABLE)
    assert fit.status()["status"].item() == "ok"
    assert_moments(fit.summary().set_index("parameter"), {"mu": (22 / 4.5, 22**0.5 / 4.5)})
    np.testing.assert_allclose(fit.predict(TABLE)["mean"], 22 / 4.5, atol=0.25)


@pytest.mark.sweep
def test_a_missing_covariate_is_imputed():
    fit = fj.fit_model(imputed, TABLE)
    assert fit.status()["status"].item() == "ok"
    variance = 1 / (1 / 100 + 4 / 4 + 2 / 5)
    mu = variance * (20 / 4 + 10 / 5)
    missing = 0.2 * mu + 0.8 * 9, (0.8 + 0.04 * variance) ** 0.5
    exact = {"mu": (mu, variance**0.5), "y[1]": missing}
    assert_moments(fit.summary().set_index("parameter"), exact)


@pytest.mark.sweep
def test_a_gap_in_a_scan_is_imputed():
    fit = fj.fit_model(walk, TABLE)
    assert fit.status()["status"].item() == "ok"
    assert_moments(fit.summary().set_index("parameter"), {"y[4]": (6, 0.5**0.5)})
