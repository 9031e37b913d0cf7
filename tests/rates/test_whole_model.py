"""`together` against NUTS on the whole model, in which the variances are sampled too.

It shares the priors with fertjax, and none of its algebra or approximations.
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
from fertjax.latent.prior import NOISE_SCALE, SPREADS, Parameters
from fertjax.rates.together import model, shared
from tests.rates.places import observed, true_rates

pytestmark = pytest.mark.sweep
PLACES, YEARS, AGES = 5, 8, 35
SHOCK, TERMS = model.EVENTS[0], {term.name: term for term in model.DEPARTURE}


def normal(name, *shape):
    return numpyro.sample(name, dist.Normal().expand(shape))


def shocks(name, *shape):
    """Mostly 0, and normal with a small chance: the quantiles of that mixture."""
    score = normal(name, *shape)
    tail = jnp.minimum(norm.cdf(-abs(score)) / SHOCK.chance, 0.5)
    return -jnp.sign(score) * SHOCK.sd * norm.ppf(tail)


def kernel_of(term, years):
    return term.kernel(years) + 1e-10 * np.eye(YEARS)


def whole_model(surface, births, exposure):
    years, basis = np.arange(YEARS) - YEARS // 2.0, surface.basis[:, : model.PLACE_DIRECTIONS]
    course = sum(
        jnp.kron(kernel_of(t, years), surface.covariances[t.name]) for t in model.SURFACE[1:4]
    )
    moving = (jnp.linalg.cholesky(course) @ normal("course", len(course))).reshape(YEARS, -1)
    schedule = np.linalg.cholesky(surface.covariances["schedule"]) @ normal("schedule", AGES)
    common = surface.mean + schedule + moving @ surface.basis.T + shocks("shock", YEARS, 1)

    def around(path, centre, sd):
        return centre + sd * normal(jax.tree_util.keystr(path), *centre.shape)

    usual = Parameters.usual(model.DEPARTURE, model.USUAL_NOISE_SD)
    drawn = jax.tree.map_with_path(around, usual, usual.filled(*SPREADS))
    names = "lasting", "trend", "slow", "fast", "passing"
    roots = jnp.linalg.cholesky(jnp.stack([drawn.covariance(name) for name in names]))
    noise_sd = jnp.exp(basis[:, :3] @ drawn.log_noise / 2)
    half = (
        np.array([x.firmness for x in (model.PLACE_LASTING, model.PLACE_MOVING, NOISE_SCALE)]) / 2
    )
    scale = jnp.sqrt(numpyro.sample("scale", dist.InverseGamma(half + 1, half).expand((PLACES, 3))))
    detail = jnp.linalg.cholesky(TERMS["detail"].age_kernel(np.arange(1.0 * AGES)))
    for_good = (
        normal("x", PLACES, 6) @ roots[0].T @ basis.T
        + normal("d", PLACES, AGES) @ detail.T * noise_sd
    )
    in_time = jnp.linalg.cholesky(jnp.stack([kernel_of(TERMS[name], years) for name in names[1:]]))
    drift = jnp.einsum(
        "kts,kij,pksj,ai->pta", in_time, roots[1:], normal("z", PLACES, 4, YEARS, 6), basis
    )
    log_rates = common + (scale[:, :1] * for_good)[:, None] + scale[:, 1, None, None] * drift
    rates = jnp.exp(log_rates + shocks("place's shock", PLACES, YEARS, 1)).reshape(
        PLACES, YEARS, 7, 5
    )
    row_sd = jnp.sqrt((noise_sd.reshape(7, 5) ** 2).sum(axis=1)) / 5 * scale[:, 2, None, None]
    by_row = rates.mean(axis=3) * jnp.exp(row_sd * normal("noise", PLACES, YEARS, 7))
    numpyro.deterministic("tfr", 5 * by_row.sum(axis=2))
    numpyro.deterministic("rate_15_19", by_row[..., 0])
    numpyro.sample("births", dist.Poisson(exposure * by_row), obs=births)


@pytest.fixture(scope="module")
def both():
    """Our summary, and the draws of NUTS."""
    table = observed(true_rates(PLACES), 40).query("year < 2009")
    with mock.patch.object(shared, "of_places", wraps=model.of_places) as spy:
        found = fj.estimate_rates(table, together=["year", "place"], age_groups=[(15, 19)])
    counts = (table[name].to_numpy().reshape(PLACES, YEARS, 7) for name in ("births", "exposure"))
    with jax.enable_x64(True):
        kernel = NUTS(whole_model, init_strategy=init_to_median, max_tree_depth=7)
        mcmc = MCMC(kernel, num_warmup=500, num_samples=3000, progress_bar=False)
        mcmc.run(jax.random.key(0), spy.call_args.args[0], *counts)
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
