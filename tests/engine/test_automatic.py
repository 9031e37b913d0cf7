from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from fertjax.engine import automatic
from fertjax.engine.model import Model
from fertjax.engine.randomness import random_keys
from fertjax.engine.settings import Sampling
from fertjax.engine.verdict import Checks, judge, settled
from tests.support import sweep

pytestmark = pytest.mark.slow


@dataclass(frozen=True)
class Banana(Model):
    """x ~ N(0, 1) and y ~ N(bend x^2, 0.3^2): normal, curved, or not computable."""

    quantities = ("x", "y")

    def starts(self, bend):
        return jnp.full((1, 2), 0.1)

    def evaluate(self, z, bend):
        return -0.5 * (z[0] ** 2 + ((z[1] - bend * z[0] ** 2) / 0.3) ** 2), z


def sample(bends, **options):
    keys = random_keys(0, map(str, range(len(bends))))
    return automatic.sample_posteriors(Banana(), np.array(bends), keys, Sampling(), **options)


def test_each_population_climbs_only_as_far_as_it_needs():
    _, summary, checks, *_ = sample([0.0, 0.2, np.nan])
    assert list(checks.sampler) == ["independence", "independence_refit", "nuts"]
    assert list(judge(checks, Sampling()).status) == ["ok", "ok", "failed"]
    np.testing.assert_allclose(summary.mean[1], [0, 0.2], atol=0.1)
    np.testing.assert_allclose(summary.sd[1], [1, np.sqrt(0.09 + 2 * 0.04)], rtol=0.12)


def test_a_ridge_is_followed_however_it_bends(monkeypatch):
    monkeypatch.setattr(automatic, "REFITS", ())
    draws, _, checks, *_ = sample([0.8] * 16, geometry=automatic.Geometry(axis=0))
    assert set(checks.sampler) == {"independence_refit"} and checks.efficiency.min() > 0.6
    x, y = draws.transpose(1, 0, 2, 3).reshape(2, -1)
    for standard in (x, (y - 0.8 * x**2) / 0.3):
        assert stats.kstest(standard, "norm").statistic < 0.015


@dataclass(frozen=True)
class Slope(Banana):
    """A normal with its mode far away; or with none, where that is infinite."""

    def evaluate(self, z, far):
        return jnp.where(jnp.isinf(far), jnp.sqrt(1 + z[0] ** 2), -((z[0] - far) ** 2) / 2) - z[
            1
        ] ** 2, z


def test_a_far_mode_is_reached_and_a_failed_search_is_heeded():
    how = Sampling(sampler="laplace")
    _, summary, checks, *_ = automatic.sample_posteriors(
        Slope(), np.array([1e6, np.inf]), random_keys(0, "ab"), how
    )
    assert summary.mean[0, 0] == pytest.approx(1e6, abs=0.1) and list(checks.mode_not_found) == [
        False,
        True,
    ]
    assert judge(checks, how).status[1] != "ok"


@pytest.mark.parametrize(
    ("rescuer", "count"), [("hamiltonian", 24), *sweep(("hamiltonian", 64), ("nuts", 64))]
)
def test_gradients_rescue_what_refitting_cannot(rescuer, count, monkeypatch):
    monkeypatch.setattr(automatic, "REFITS", ())
    if rescuer == "nuts":
        monkeypatch.setattr(automatic, "EFFORTS", ())
    draws, _, checks, *_ = sample([0.4] * count)
    assert (checks.sampler == rescuer).mean() > (0.9 if rescuer == "hamiltonian" else 0.99)
    # The tail of y is so long that its own sd is too noisy to test, so its bend is taken out.
    x, y = draws.transpose(1, 0, 2, 3).reshape(2, -1)
    np.testing.assert_allclose([x.std(), (y - 0.4 * x**2).std()], [1, 0.3], rtol=0.06)


@dataclass(frozen=True)
class Islands(Banana):
    """Two humps, at x = -20 and x = 20. Nine starts lead to the first, one to the second."""

    def starts(self, share):
        return jnp.column_stack([jnp.append(jnp.linspace(-22, -18, 9), 21), jnp.zeros(10)])

    def evaluate(self, z, share):
        heights = jnp.log(jnp.array([1 - share, share])) - (z[0] - jnp.array([-20, 20])) ** 2 / 2
        return jnp.logaddexp(*heights) - z[1] ** 2 / 2, z


def sample_islands(shares, sampler, **options):
    keys, how = random_keys(0, map(str, shares)), Sampling(sampler=sampler)
    draws, _, checks, *_ = automatic.sample_posteriors(
        Islands(), np.array(shares), keys, how, **options
    )
    return (draws[:, 0] > 0).mean(axis=(1, 2)), list(judge(checks, how).status), checks


@pytest.mark.parametrize(
    ("sampler", "always_refit"), [("auto", False), ("auto", True), ("laplace", False)]
)
def test_a_mode_counts_by_its_mass_and_not_by_its_starts(sampler, always_refit):
    shares = np.array([0.03, 0.3, 0.9])
    found, statuses, checks = sample_islands(
        shares, sampler, geometry=automatic.Geometry(has_minor_modes=always_refit)
    )
    assert statuses == ["ok"] * 3 and (checks.efficiency > 0.7).all()
    assert (abs(found - shares) < 4 * np.sqrt(shares * (1 - shares) / checks.ess)).all()


@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_chains_that_cannot_reach_a_mode_that_matters_fail(sampler):
    assert sample_islands([1e-6, 0.03, 0.9], sampler)[1] == ["ok", "failed", "failed"]


@pytest.mark.parametrize(
    ("change", "sampler", "status", "words"),
    [
        ({}, "auto", "ok", ""),
        ({"r_hat": 1.011}, "auto", "failed", "R-hat is 1.011"),
        ({"ess": 399.0}, "nuts", "warning", "ESS 399"),
        ({"ess_tail": 399.0}, "auto", "failed", "399 in the tails"),
        ({"r_hat": 1.2}, "nuts", "failed", "R-hat"),
        ({"pareto_k": 0.8}, "independence", "warning", "Pareto k 0.80"),
        ({"divergent": 0.01}, "nuts", "warning", "diverged"),
        ({"drift": 1.1}, "hamiltonian", "warning", "longer warmup"),
    ],
)
def test_verdicts(change, sampler, status, words):
    values = {"sampler": sampler, "ess": 400.0, "ess_tail": 400.0, "r_hat": 1.01} | change
    checks = Checks(*(np.array([values.get(name, np.nan)]) for name in Checks._fields))
    verdicts = judge(checks, Sampling(sampler=sampler))
    assert verdicts.status[0] == status and words in verdicts.message[0]
    assert settled(checks, Sampling(sampler=sampler))[0] == (status == "ok")
