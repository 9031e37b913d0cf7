import arviz
import jax
import numpy as np
import pytest
from scipy import signal, stats

from fertjax.engine.diagnostics import pareto_k
from fertjax.engine.summaries import summarise

pytestmark = pytest.mark.slow


def autoregressive(rng, phi, shape=(4, 500)):
    return signal.lfilter([1], [1, -phi], rng.normal(size=shape))


CHAINS = {
    "independent": lambda rng: rng.normal(size=(4, 500)),
    "sticky": lambda rng: autoregressive(rng, 0.9),
    "barely moving": lambda rng: autoregressive(rng, 0.999),
    "antithetic": lambda rng: autoregressive(rng, -0.6),
    "ties": lambda rng: np.repeat(rng.normal(size=(4, 125)), 4, axis=1),
    "shifted chain": lambda rng: rng.normal(size=(4, 500)) + [[0], [0], [0], [1]],
    "wider chain": lambda rng: rng.normal(size=(4, 500)) * [[1], [1], [1], [3]],
    "heavy tails": lambda rng: rng.standard_cauchy(size=(4, 500)),
    "odd length": lambda rng: np.exp(autoregressive(rng, 0.5, (3, 301))),
}


@pytest.mark.parametrize("kind", CHAINS)
def test_summaries_agree_with_arviz(kind, monkeypatch):
    monkeypatch.setattr(arviz.utils.Numba, "numba_flag", False)  # With it, mcse fails on NumPy 2.4.
    rng = np.random.default_rng(1)
    draws = np.array([CHAINS[kind](rng) for _ in range(5)])
    summary = summarise(draws, 0.9)
    for index, chains in enumerate(draws):
        assert summary.ess[index] == pytest.approx(arviz.ess(chains, method="bulk"), rel=1e-6)
        assert summary.r_hat[index] == pytest.approx(arviz.rhat(chains, method="rank"), rel=1e-6)
        assert summary.ess_tail[index] == pytest.approx(arviz.ess(chains, method="tail"), rel=1e-4)
        assert summary.mcse_mean[index] == pytest.approx(
            arviz.mcse(chains, method="mean"), rel=1e-4
        )
        assert summary.mcse_sd[index] == pytest.approx(arviz.mcse(chains, method="sd"), rel=1e-4)
        assert summary.median[index] == pytest.approx(np.median(chains))
        assert summary.sd[index] == pytest.approx(chains.std(ddof=1))


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_chain_that_never_moves_has_no_diagnostics(value):
    summary = summarise(np.full((1, 4, 100), value), 0.95)
    assert np.isnan(summary.ess[0]) and np.isnan(summary.r_hat[0])


@pytest.mark.parametrize(
    ("distribution", "mode"), [(stats.norm(3), 3), (stats.gamma(4), 3), (stats.expon(), 0)]
)
def test_modes_are_found_even_on_a_bound(distribution, mode):
    draws = distribution.rvs((50, 4, 500), random_state=2)
    assert abs(summarise(draws, 0.95).mode.mean() - mode) < 0.08 * distribution.std()


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_recovers_a_known_tail(shape):
    weights = stats.genpareto(shape).rvs((100, 4000), random_state=3)
    assert pareto_k(np.log(weights)).mean() == pytest.approx(shape, abs=0.05)


def test_constant_weights_have_no_tail():
    rounding = np.random.default_rng(0).standard_cauchy((2, 2000)) * [[0], [1e-14]]
    assert (pareto_k(rounding - 3) < 0.7).all()


@pytest.mark.parametrize("distribution", [stats.norm(), stats.t(3), stats.gamma(3), stats.expon()])
def test_intervals_hold_their_level_and_are_nearly_the_shortest(distribution):
    summary = summarise(distribution.rvs((1000, 4, 500), random_state=4), 0.95)
    held = distribution.cdf(summary.upper) - distribution.cdf(summary.lower)
    starts = np.linspace(1e-9, 0.05 - 1e-9, 500)
    shortest = (distribution.ppf(starts + 0.95) - distribution.ppf(starts)).min()
    assert held.mean() == pytest.approx(0.95, abs=0.001)
    assert (summary.upper - summary.lower).mean() == pytest.approx(shortest, rel=0.02)


def test_an_accelerator_computes_the_same(x64):
    rng = np.random.default_rng(5)
    draws = np.array([make(rng) for kind, make in CHAINS.items() if kind != "odd length"])
    on_device = jax.jit(lambda x: (summarise(x, 0.9), pareto_k(jax.numpy.arcsinh(x[:, 0]))))(draws)
    np.testing.assert_allclose(on_device[0], summarise(draws, 0.9), rtol=1e-4)
    np.testing.assert_allclose(on_device[1], pareto_k(np.arcsinh(draws[:, 0])), rtol=1e-3)
