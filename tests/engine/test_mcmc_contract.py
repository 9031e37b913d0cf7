"""Whatever `MCMC` offers for NUTS works with both kernels."""

import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC
from scipy import stats

import fertjax as fj
from tests.support import ROOT, sweep

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("kernel", [fj.IndependenceMetropolis, *sweep(fj.RandomWalkMetropolis)]),
]


def model(events):
    rate = numpyro.sample("rate", dist.Gamma(3, 1))
    numpyro.deterministic("twice", 2 * rate)
    numpyro.sample("events", dist.Poisson(rate), obs=events)


def potential(z):
    return (z - 5) ** 2 / 2


def sampler(kernel, **options):
    usual = {"num_warmup": 100, "num_samples": 40_000, "thinning": 20, "progress_bar": False}
    return MCMC(kernel, **usual | options)


def assert_right(mcmc, events=9):
    draws = np.asarray(mcmc.get_samples()["twice"])
    assert stats.kstest(draws, stats.gamma(3 + events).cdf).statistic < 0.05
    return draws


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["vectorized", "sequential", jax.vmap])
def test_runs_continue_from_the_warmup_and_from_a_pickle(kernel, method):
    mcmc = sampler(kernel(model), num_chains=2, chain_method=method)
    mcmc.warmup(jax.random.key(0), 9, collect_warmup=True)
    assert mcmc.get_samples(group_by_chain=True)["rate"].shape == (2, 5)
    mcmc.run(jax.random.key(1), 9)
    first = assert_right(mcmc)
    mcmc.run(jax.random.key(2), 9)
    assert (assert_right(mcmc)[:10] != first[:10]).all()
    copy = pickle.loads(pickle.dumps(mcmc))
    copy.run(jax.random.key(1), 9)
    np.testing.assert_allclose(assert_right(copy), first, rtol=1e-4)


def test_a_potential_continues_from_its_last_state_with_old_style_keys(kernel):
    mcmc = sampler(pickle.loads(pickle.dumps(kernel(potential_fn=potential))))
    mcmc.run(jax.random.PRNGKey(0), init_params=jnp.zeros(()))
    first, mcmc.post_warmup_state = mcmc.get_samples(), mcmc.last_state
    mcmc.run(mcmc.post_warmup_state.rng_key)
    assert (mcmc.get_samples() != first).all()
    assert stats.kstest(np.asarray(mcmc.get_samples()), stats.norm(5).cdf).statistic < 0.05


def test_traced_arguments_extra_fields_and_the_summary(kernel, capsys, monkeypatch):
    mcmc, traces, start = sampler(kernel(model), jit_model_args=True), [], kernel._init_chain
    monkeypatch.setattr(kernel, "_init_chain", lambda *a: traces.append(1) or start(*a))
    for events in (9, 40):
        mcmc.run(jax.random.key(0), events, extra_fields=("accept_prob", "z.rate", "~z.rate"))
        assert_right(mcmc, events)
    assert len(traces) == 1 and set(mcmc.get_samples()) == {"twice"}
    assert {"accept_prob", "z.rate"} <= set(mcmc.get_extra_fields())
    mcmc.transfer_states_to_host()
    mcmc.print_summary(exclude_deterministic=False)
    assert "twice" in capsys.readouterr().out


PARALLEL = """
import sys, jax, fertjax as fj
from tests.engine.test_mcmc_contract import assert_right, model, sampler
mcmc = sampler(getattr(fj, sys.argv[1])(model), num_chains=2, progress_bar=True)
mcmc.warmup(jax.random.key(0), 9)
mcmc.run(jax.random.key(1), 9)
assert mcmc.chain_method == "parallel" and len(assert_right(mcmc)) == 4000
"""


@pytest.mark.sweep
def test_parallel_chains_with_a_progress_bar(kernel):
    command = [sys.executable, "-c", PARALLEL, kernel.__name__]
    subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, cwd=ROOT, check=True)


def test_under_vmap_a_population_that_fails_gets_nan_and_spares_the_others(kernel):
    def draws(slope):
        def potential(z):
            return jnp.where(slope, slope * z, (z - 5) ** 2 / 2)

        mcmc = sampler(kernel(potential_fn=potential))
        mcmc.run(jax.random.key(0), init_params=jnp.zeros(()))
        return mcmc.get_samples()

    with pytest.warns(fj.DataWarning, match="no mode"):
        sound, improper = np.asarray(jax.jit(jax.vmap(draws))(jnp.array([0.0, 1.0])))
    assert np.isnan(improper).all()
    assert stats.kstest(sound, stats.norm(5).cdf).statistic < 0.05
