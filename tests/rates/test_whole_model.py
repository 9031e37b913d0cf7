"""`together` against NUTS on the whole model, in which the variances are sampled too.

It shares the priors' constants with fertjax, and none of its algebra or approximations.
"""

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
from tests.rates.places import observed, tfr_of, true_rates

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


@pytest.mark.sweep
def test_a_long_nuts_run_agrees(monkeypatch, x64):
    table, priors, fit = (
        observed(true_rates(PLACES), 40).query("year < 2009"),
        [],
        learning.fit_shared,
    )
    monkeypatch.setattr(
        estimating, "fit_shared", lambda *given: priors.append(given[1]) or fit(*given)
    )
    found = fj.estimate_rates(table, together=["year", "place"], age_groups=[(15, 19)]).summary()
    kernel = NUTS(whole_model, init_strategy=init_to_median, max_tree_depth=7)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=3000, progress_bar=False)
    counts = (table[name].to_numpy().reshape(PLACES, YEARS, 7) for name in ("births", "exposure"))
    mcmc.run(jax.random.key(0), priors[0], *counts)
    for name, ours in (
        ("tfr", tfr_of(found)),
        ("rate_15_19", found.query("parameter == 'rate_15_19'")),
    ):
        draws = np.asarray(mcmc.get_samples()[name]).reshape(3000, -1)
        gaps, ratios = (
            abs(ours["mean"] - draws.mean(axis=0)) / ours["sd"],
            ours["sd"] / draws.std(axis=0),
        )
        print(name, gaps.mean(), gaps.max(), ratios.mean(), ratios.min(), ratios.max())
        assert gaps.max() < 0.4 and gaps.mean() < 0.15
        assert abs(ratios.mean() - 1) < 0.1 and (abs(ratios - 1) < 0.2).all()
