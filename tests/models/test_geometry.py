"""Posteriors that nobody described: each is sampled rightly, or is not called ok."""

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro.contrib.control_flow import scan
from scipy import stats

import fertjax as fj
from tests.support import assert_moments, by_parameter, sweep, weighted_moments

pytestmark = pytest.mark.slow

SHAPES = ("two modes", "heavy tail", "unidentified", "funnel", "banana")


def flat(name, size):
    return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), (size,)))


def shaped(shape):
    """One model for all shapes, so that they share its compiled code."""
    x, y = flat("z", 2)
    humps = jnp.logaddexp(jnp.log(0.7) - (x + 4) ** 2 * 2, jnp.log(0.3) - (x - 5) ** 2 * 2)
    log_densities = [
        humps - y**2 / 2,
        -jnp.log1p(x**2) - y**2 / 2,
        -((x + y - 3) ** 2) / 2,
        dist.Normal(0, 3).log_prob(x) + dist.Normal(0, jnp.exp(x.clip(-50, 50) / 2)).log_prob(y),
        -(x**2) / 2 - (y - 2 * x**2) ** 2 * 8,
    ]
    numpyro.factor("shape", jnp.array(log_densities)[shape[0]])


@pytest.fixture(scope="module")
def fit():
    table = pd.DataFrame({"name": [*SHAPES, "beyond"], "shape": range(len(SHAPES) + 1)})
    return fj.fit_model(shaped, table, by="name")


def outcome(fit, name):
    draws = fit.to_datatree(where={"name": name})["posterior"]["z"].to_numpy().reshape(-1, 2)
    return fit.status().set_index("name").loc[name], *draws.T


def test_a_second_mode_gets_its_mass(fit):
    status, x, _ = outcome(fit, "two modes")
    assert status["status"] == "ok" and "2 separate modes" in status["message"]
    assert (x > 0).mean() == pytest.approx(0.3, abs=0.05)


def test_a_funnel_and_a_banana_are_followed(fit):
    status, x, y = outcome(fit, "funnel")
    assert status["sampler"].startswith("independence") and status["r_hat"] < 1.01
    for standard in (x / 3, y / np.exp(x / 2)):
        assert stats.kstest(standard, "norm").statistic < 0.06
    status, x, y = outcome(fit, "banana")
    assert status["status"] == "ok"
    for standard in (x, 4 * (y - 2 * x**2)):
        assert stats.kstest(standard, "norm").statistic < 0.06


@pytest.mark.parametrize(
    ("name", "words"),
    [("heavy tail", "z has a heavy tail"), ("unidentified", "not identify z"), ("beyond", "index")],
)
def test_what_cannot_be_summarised_has_its_reason(fit, name, words):
    status = fit.status().set_index("name").loc[name]
    assert status["status"] != "ok" and words in status["message"]


def walk(y):
    def step(level, observed):
        level = numpyro.sample("level", dist.Normal(level, 1))
        numpyro.sample("y", dist.Normal(level, 1), obs=observed)
        return level, None

    scan(step, jnp.zeros(()), y)


@pytest.mark.parametrize("years", [10, *sweep(90)])
def test_a_scan_against_its_normal_posterior(years):
    y = np.random.default_rng(0).normal(size=years).cumsum()
    fit = fj.fit_model(walk, pd.DataFrame({"y": y}))
    time = np.arange(1, years + 1)
    covariance = np.linalg.inv(np.linalg.inv(np.minimum.outer(time, time)) + np.eye(years))
    exact = zip(covariance @ y, np.sqrt(np.diag(covariance)), strict=True)
    assert_moments(by_parameter(fit), {f"level[{t}]": own for t, own in enumerate(exact)})
    assert fit.status().loc[0, ["status", "sampler"]].tolist() == ["ok", "hamiltonian"]


@pytest.mark.sweep
def test_a_simplex_a_plate_and_a_size_from_the_data():
    def model(kind):
        shares = numpyro.sample("shares", dist.Dirichlet(jnp.ones(len(np.unique(kind)))))
        numpyro.deterministic("whole", shares.sum().round())
        with numpyro.plate("rows", len(kind)):
            numpyro.sample("kind", dist.Categorical(shares), obs=kind)

    counts = np.array([20, 7, 1])
    fit = fj.fit_model(model, pd.DataFrame({"kind": np.repeat([0, 1, 2], counts)}))
    exact = stats.dirichlet(1 + counts)
    moments = zip(exact.mean(), np.sqrt(exact.var()), strict=True)
    assert_moments(by_parameter(fit), {f"shares[{i}]": own for i, own in enumerate(moments)})
    assert fit.status()["status"].item() == "ok"


@pytest.mark.sweep
def test_centred_schools_agree_with_quadrature():
    def schools(effect, error):
        centre, sd = (
            numpyro.sample("mu", dist.Normal(0, 5)),
            numpyro.sample("sd", dist.HalfCauchy(5)),
        )
        theta = numpyro.sample("theta", dist.Normal(centre, sd).expand([len(effect)]))
        numpyro.sample("effect", dist.Normal(theta, error), obs=effect)

    table = pd.DataFrame({"effect": np.random.default_rng(0).normal(5, 12, 8), "error": 12.0})
    mu, sd = np.meshgrid(np.linspace(-25, 30, 200), np.arange(0.02, 100, 0.04))
    log_density = stats.norm.logpdf(mu, 0, 5) + stats.halfcauchy.logpdf(sd, 0, 5)
    log_density += sum(stats.norm.logpdf(y, mu, np.hypot(sd, 12)) for y in table["effect"])
    fit = fj.fit_model(schools, table)
    assert fit.status()["status"].item() == "ok"
    assert_moments(by_parameter(fit), weighted_moments(log_density, mu=mu, sd=sd))
    status = fj.fit_model(schools, table, sampler="nuts").status().iloc[0]
    assert status["status"] != "ok" and "non-centred" in status["message"]
