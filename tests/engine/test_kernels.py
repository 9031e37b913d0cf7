import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy import stats

import fertjax as fj
from fertjax.engine import proposal as proposals
from tests.support import sweep

pytestmark = pytest.mark.slow

KERNELS = [fj.IndependenceMetropolis, fj.RandomWalkMetropolis]


def conjugate_model(heads, events):
    numpyro.sample("heads", dist.Binomial(20, numpyro.sample("p", dist.Beta(2, 2))), obs=heads)
    rate = numpyro.sample("rate", dist.Gamma(3, 1))
    numpyro.deterministic("twice", 2 * rate)
    numpyro.sample("events", dist.Poisson(rate), obs=events)


@pytest.mark.sweep
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("chains", [1, 4])
def test_a_users_model_under_plain_numpyro(kernel, chains):
    mcmc = MCMC(
        kernel(conjugate_model), num_warmup=200, num_samples=40_000 // chains, num_chains=chains,
        chain_method="vectorized", progress_bar=False,
    )  # fmt: skip
    mcmc.run(jax.random.key(0), 6, events=9)
    draws = mcmc.get_samples()
    exact = {"p": stats.beta(8, 16), "rate": stats.gamma(12, scale=0.5), "twice": stats.gamma(12)}
    for name, distribution in exact.items():
        assert stats.kstest(np.asarray(draws[name]), distribution.cdf).statistic < 0.025


@pytest.mark.parametrize("kernel", KERNELS)
def test_nan_is_a_rejection(kernel):
    def potential(z):
        return jnp.where(z[0] < -1, jnp.nan, z @ z / 2)

    mcmc = MCMC(
        kernel(potential_fn=potential), num_warmup=50, num_samples=30_000, progress_bar=False
    )
    mcmc.run(jax.random.key(1), init_params=jnp.array([0.5]))
    draws = np.asarray(mcmc.get_samples())[:, 0]
    assert stats.kstest(draws, stats.truncnorm(-1, np.inf).cdf).statistic < 0.025


@pytest.mark.parametrize("dim", [1, 3, 6])
def test_the_proposals_density_is_that_of_its_draws(dim, x64):
    scale = np.array([np.eye(dim), 2 * np.eye(dim)])
    mixture = proposals.Proposal(
        np.log([0.7, 0.3]), np.array([np.zeros(dim), np.ones(dim)]), scale,
        np.linalg.inv(scale), np.array([0, dim * np.log(2)]), np.array(4.0),
    )  # fmt: skip

    @jax.jit
    def weighted_draws(key, mixture):
        block = proposals.draw(key, mixture, 400_000)
        target = -0.5 * ((block - 0.5) ** 2).sum(axis=0)
        return block, jax.nn.softmax(target - proposals.log_density(mixture, block))

    block, weights = map(np.asarray, weighted_draws(jax.random.key(2), mixture))
    np.testing.assert_allclose(block @ weights, 0.5, atol=0.015)
    np.testing.assert_allclose((block - 0.5) ** 2 @ weights, 1, atol=0.02)


def far():
    numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal(0, 100)), 0.1), obs=500.0)


def scales():
    numpyro.sample("x", dist.StudentT(8, jnp.array([0.0, 3.0, 2e7]), jnp.array([1e-6, 1.0, 1e6])))


def simplex():
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.ones(4)))
    numpyro.sample("counts", dist.Multinomial(40, shares), obs=jnp.array([20, 12, 7, 1]))
    numpyro.sample("y", dist.Normal(numpyro.sample("bounded", dist.Uniform(-1, 2)), 1), obs=1.8)


def plates():
    centre = numpyro.sample("centre", dist.Normal(0, 10))
    with numpyro.plate("groups", 6):
        log_rate = numpyro.sample("log_rate", dist.Normal(centre, 0.5))
        numpyro.sample("births", dist.Poisson(jnp.exp(log_rate)), obs=jnp.arange(6) * 4000 + 9000)


def funnel():
    numpyro.sample("x", dist.Normal(0, numpyro.sample("sd", dist.HalfCauchy(1))).expand([8]))


def improper():
    slope = numpyro.sample("slope", dist.ImproperUniform(dist.constraints.real, (), ()))
    numpyro.factor("rising", slope)


def too_narrow():
    numpyro.sample("x", dist.Normal(1000.0, 1e-6))


def run(kernel, draws, **options):
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=draws, progress_bar=False, **options)
    mcmc.run(jax.random.key(0), extra_fields=("potential_energy",))
    return mcmc


EXACT = {
    far: {"mu": stats.norm(500 / (1 + 1e-6), 0.1)},
    scales: {"x": stats.t(8, [0.0, 3.0, 2e7], [1e-6, 1.0, 1e6])},
}


@pytest.mark.sweep
@pytest.mark.parametrize("model", EXACT)
@pytest.mark.parametrize("kernel", KERNELS)
def test_modes_at_any_distance_and_scale(kernel, model):
    draws = run(kernel(model), 40_000, thinning=20).get_samples()
    for name, exact in EXACT[model].items():
        shares = exact.cdf(np.asarray(draws[name], float)).reshape(2000, -1)
        assert stats.kstest(shares, "uniform").statistic.max() < 0.05


@pytest.mark.sweep
@pytest.mark.parametrize("model", [plates, *sweep(simplex)])
def test_both_kernels_match_nuts(model):
    theirs = run(NUTS(model), 8000).get_samples()
    for kernel in KERNELS:
        for name, ours in run(kernel(model), 120_000, thinning=40).get_samples().items():
            assert stats.ks_2samp(np.array(ours), np.array(theirs[name])).statistic.max() < 0.06, (
                name
            )


@pytest.mark.parametrize(
    ("model", "words"),
    [(improper, "no mode"), *sweep((funnel, "no mode"), (too_narrow, "enable_x64"))],
)
@pytest.mark.parametrize("kernel", KERNELS[:1] + sweep(KERNELS[1]))
def test_what_cannot_be_sampled_is_an_error(kernel, model, words):
    with pytest.raises(fj.InputError, match=words):
        run(kernel(model), 10)


@pytest.mark.sweep
@pytest.mark.parametrize("kernel", KERNELS)
def test_arviz_reads_a_run(kernel):
    mcmc = run(kernel(far), 100, num_chains=2, chain_method="vectorized")
    read, mu = arviz.from_numpyro(mcmc), np.asarray(mcmc.get_samples()["mu"], float)
    assert read.posterior["mu"].shape == (2, 100)
    energy = -stats.norm.logpdf(mu, 0, 100) - stats.norm.logpdf(500, mu, 0.1)
    np.testing.assert_allclose(mcmc.get_extra_fields()["potential_energy"], energy, atol=0.01)
