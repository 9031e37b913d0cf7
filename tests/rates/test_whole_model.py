"""`together` against NUTS on the whole model, in which the variances are sampled too.

It shares the priors' constants with fertjax, and none of its algebra or approximations.
"""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from numpyro.infer import MCMC, NUTS, init_to_median

import fertjax as fj
from fertjax.rates.together import estimating, learning, model, smoothing
from tests.rates.places import observed, true_rates

pytestmark = pytest.mark.sweep
PLACES, YEARS = 5, 8


def normal(name, *shape):
    return numpyro.sample(name, dist.Normal().expand(shape))


def shocks(name, *shape):
    """Mostly 0, and normal with a small chance: the quantiles of that mixture."""
    score = normal(name, *shape)
    tail = jnp.minimum(norm.cdf(-abs(score)) / smoothing.SHOCK_CHANCE, 0.5)
    return -jnp.sign(score) * smoothing.SHOCK_SD * norm.ppf(tail)


def whole_model(surface, births, exposure):
    years, basis = np.arange(YEARS) - YEARS // 2.0, model.directions(model.PLACE_DIRECTIONS)
    lasting, course = (
        np.linalg.cholesky(np.linalg.inv(own)) for own in (surface.lasting, surface.course)
    )
    moving = surface.basis[:, :-1] @ (course @ normal("course", len(course))).reshape(-1, YEARS)
    shared = surface.mean + lasting @ normal("lasting", 45) + moving.T + shocks("shock", YEARS, 1)

    usual = learning._usual_covariances()
    spreads = learning.LOG_SD_SPREAD, learning.MIXING_SPREAD, 2 * learning.LOG_SD_SPREAD
    own = model.Covariances(
        *(
            c + sd * normal(n, *c.shape)
            for n, c, sd in zip(usual._fields, usual, spreads, strict=True)
        )
    )
    roots, noise_sd = jnp.linalg.cholesky(own.matrices()), jnp.sqrt(own.noise())
    half = np.array(learning.PLACE_FIRMNESS) / 2
    scale = jnp.sqrt(numpyro.sample("scale", dist.InverseGamma(half + 1, half).expand((PLACES, 3))))
    ages = np.arange(45)
    detail = np.linalg.cholesky(np.exp(-abs(ages[:, None] - ages) / learning.DETAIL_YEARS))
    for_good = (
        normal("x", PLACES, 6) @ roots[0].T @ basis.T
        + normal("d", PLACES, 45) @ detail.T * noise_sd
    )
    in_time = np.linalg.cholesky(model.place_kernels(years) + 1e-10 * np.eye(YEARS))
    drift = jnp.einsum(
        "kts,kij,pksj,ai->pta", in_time, roots[1:], normal("z", PLACES, 3, YEARS, 6), basis
    )
    log_rates = shared + (scale[:, :1] * for_good)[:, None] + scale[:, 1, None, None] * drift
    log_rates += shocks("own shock", PLACES, YEARS, 1)
    rates = jnp.exp(log_rates[..., 5:40]).reshape(PLACES, YEARS, 7, 5)
    row_sd = jnp.sqrt((noise_sd[5:40].reshape(7, 5) ** 2).sum(axis=1)) / 5 * scale[:, 2, None, None]
    by_row = rates.mean(axis=3) * jnp.exp(row_sd * normal("noise", PLACES, YEARS, 7))
    numpyro.deterministic("tfr", 5 * by_row.sum(axis=2))
    numpyro.deterministic("rate_15_19", by_row[..., 0])
    numpyro.sample("births", dist.Poisson(exposure * by_row), obs=births)


@pytest.fixture(scope="module")
def both():
    """Our summary, and the draws of NUTS."""
    table, fit = observed(true_rates(PLACES), 40).query("year < 2009"), learning.fit_shared
    with mock.patch.object(estimating, "fit_shared", wraps=fit) as spy:
        found = fj.estimate_rates(table, together=["year", "place"], age_groups=[(15, 19)])
    counts = (table[name].to_numpy().reshape(PLACES, YEARS, 7) for name in ("births", "exposure"))
    with jax.enable_x64(True):
        kernel = NUTS(whole_model, init_strategy=init_to_median, max_tree_depth=7)
        mcmc = MCMC(kernel, num_warmup=500, num_samples=3000, progress_bar=False)
        mcmc.run(jax.random.key(0), spy.call_args.args[1], *counts)
        return found.summary(), jax.tree.map(np.asarray, mcmc.get_samples())


def compared(both, name):
    """The gaps between the means, in sds; and our sds over those of NUTS."""
    ours, draws = both[0].query("parameter == @name"), both[1][name].reshape(3000, -1)
    gaps, ratios = (
        abs(ours["mean"] - draws.mean(axis=0)) / ours["sd"],
        ours["sd"] / draws.std(axis=0),
    )
    print(name, gaps.mean(), ratios.mean())
    return gaps, ratios


@pytest.mark.parametrize("name", ["tfr", "rate_15_19"])
def test_every_mean_and_sd_agrees(both, name):
    gaps, ratios = compared(both, name)
    assert gaps.max() < 0.4
    assert abs(ratios.mean() - 1) < 0.1 and (abs(ratios - 1) < 0.2).all()


FIXED_VARIANCES = pytest.mark.xfail(reason="With fixed variances the gap is 0.16", strict=True)


@pytest.mark.parametrize("name", ["tfr", pytest.param("rate_15_19", marks=FIXED_VARIANCES)])
def test_the_means_agree_closely_on_average(both, name):
    assert compared(both, name)[0].mean() < 0.15
