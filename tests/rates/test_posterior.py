"""The posterior of the rates, against simulation from the prior and against plain NUTS."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy import stats

import fertjax as fj
from fertjax.rates import prior as priors
from tests.support import hadwiger

AGES = np.arange(15, 50)


def from_prior(count, rng):
    """Rates at ages 15 to 49."""
    shipped = priors.shipped()
    prior = shipped.joined(shipped.broad(), priors.UNUSUAL_SHARE)
    component = rng.choice(len(prior.weight), count, p=prior.weight)
    roots = np.linalg.cholesky(prior.covariance + prior.level_variance)[component]
    return np.exp(prior.mean[component] + (roots @ rng.normal(size=(count, 45, 1)))[..., 0])[
        :, 5:40
    ]


def observed(truth, width, women, rng):
    rates = truth.reshape(len(truth), -1, width).mean(axis=2)
    index = {
        "id": np.arange(len(truth)).repeat(rates.shape[1]),
        "age": np.tile(AGES[::width], len(truth)),
    }
    if women is None:
        return pd.DataFrame(index | {"rate": rates.ravel()})
    return pd.DataFrame(index | {"births": rng.poisson(women * rates).ravel(), "exposure": women})


def plausible(table, width):
    """The ids that a reader would not doubt. Choosing by the data alone keeps the calibration."""
    rate = table["rate"] if "rate" in table else table["births"] / table["exposure"]
    seen = width * rate.groupby(table["id"]).sum()
    return seen.index[seen.between(0.7, 9) & (rate.groupby(table["id"]).max() < 0.55)]


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("width", "women", "count"),
    [(1, 40, 400), (5, None, 400), (5, 500, 400), (1, 30_000, 400), (5, 10**6, 1000)],
)
def test_simulation_based_calibration(width, women, count):
    rng = np.random.default_rng(width)
    truth = from_prior(count, rng)
    table = observed(truth, width, women, rng)
    ids = plausible(table, width)
    draws = fj.estimate_rates(table[table["id"].isin(ids)]).to_datatree()["posterior"]
    totals = {"mean_age": truth @ (AGES + 0.5) / truth.sum(axis=1), "tfr": truth.sum(axis=1)}
    pairs = [(draws["rate"].sel(age=age), truth[:, age - 15]) for age in (15, 19, 27, 35, 44, 49)]
    pairs += [(draws[name], totals[name]) for name in list(totals)[: 2 if women else 1]]
    for posterior, true in pairs:
        ranks = (posterior.to_numpy() < true[ids]).mean(axis=(0, 1))
        assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_components_get_their_weights_by_importance_sampling_from_the_prior(each_build):
    rng = np.random.default_rng(0)
    table = observed(hadwiger(AGES + 0.5, 1.8, 3.3, 28)[None], 5, 25, rng)
    rates = np.concatenate([from_prior(10_000, rng) for _ in range(20)])
    means = 25 * rates.reshape(len(rates), 7, 5).mean(axis=2)
    log_weights = stats.poisson.logpmf(table["births"].to_numpy(), means).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ rates
    sd, size = np.sqrt(weights @ (rates - mean) ** 2), 1 / (weights @ weights)
    ours = fj.estimate_rates(table).rates()["estimate"]
    assert size > 1000 and (abs(ours - mean) < 4 * sd * np.sqrt(1 / size + 1 / 1000)).all()


@pytest.mark.sweep
@pytest.mark.parametrize(("width", "women"), [(1, 300), (5, 300), (5, 50_000)])
def test_against_a_long_nuts_run(width, women, monkeypatch, x64):
    """With one normal as the prior, since NUTS cannot move between components."""
    prior = priors.shipped().merged()
    monkeypatch.setattr("fertjax.rates.api.shipped", lambda: prior)
    monkeypatch.setattr(priors, "UNUSUAL_SHARE", 1e-200)
    table = observed(hadwiger(AGES + 0.5)[None], width, women, np.random.default_rng(0))
    root = np.linalg.cholesky((prior.covariance[0] + prior.level_variance)[5:40, 5:40])

    def model():
        white = numpyro.sample("white", dist.Normal().expand([35]))
        rate = numpyro.deterministic("rate", jnp.exp(prior.mean[0, 5:40] + root @ white))
        expected = women * rate.reshape(-1, width).mean(axis=1)
        numpyro.sample("births", dist.Poisson(expected), obs=table["births"].to_numpy())

    mcmc = MCMC(NUTS(model, dense_mass=True), num_warmup=1500, num_samples=5000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    ours = fj.estimate_rates(table).to_datatree()["posterior"]["rate"].isel(population=0)
    for age, theirs in zip(AGES, np.asarray(mcmc.get_samples()["rate"]).T, strict=True):
        own = ours.sel(age=age).to_numpy()
        sizes = arviz.ess(own), arviz.ess(theirs[None])
        distance = stats.ks_2samp(own.ravel(), theirs).statistic
        assert min(sizes) > 400 and distance < 2.5 * np.sqrt(1 / sizes[0] + 1 / sizes[1]), age
