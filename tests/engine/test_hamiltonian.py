"""The kernel alone, on targets that are far from a standard normal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import Effort, short_chains
from fertjax.engine.summaries import summarise

pytestmark = pytest.mark.slow


def potential(z):
    """A log-gamma, a logistic, and a normal that is narrow and off centre."""
    energy = jnp.exp(z[0]) - 3 * z[0] + z[1] + 2 * jax.nn.softplus(-z[1]) + 8 * (z[2] - 2) ** 2
    return energy, z


LAWS = stats.loggamma(3), stats.logistic(), stats.norm(2, 0.25)
EFFORTS = Effort(0.3, 1, 1, 40, 4), Effort(0.9, 2, 1, 40, 1), Effort(0.9, 3, 5, 40, 1)


@pytest.fixture(scope="module")
def sample():
    def run(effort):
        key, centres = np.array([0, 1], np.uint32), jnp.zeros((4, 3))
        return short_chains(potential, Sampling(draws=10_000), key, centres, effort)

    return jax.jit(run)


@pytest.mark.parametrize("effort", EFFORTS, ids=["one rotation", "steps", "long turns"])
def test_the_draws_are_exact(effort, sample, x64):
    run = jax.tree.map(np.asarray, sample(effort))
    assert (run.extra == 1) == (effort is EFFORTS[0]) and run.drift < 1 and not run.divergent
    for draws, law, ess in zip(run.draws, LAWS, summarise(run.draws, 0.95).ess, strict=True):
        assert ess > 15_000 and stats.kstest(draws.ravel(), law.cdf).statistic < 2 / np.sqrt(ess)
