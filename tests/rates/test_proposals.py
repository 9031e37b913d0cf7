"""What makes `estimate` fast must not change its posterior or its verdicts."""

import arviz
import jax
import numpy as np
import pytest
from scipy import special, stats

import fertjax as fj
from fertjax.compute.batching import over_populations, take
from fertjax.engine.proposal import tail_stretch
from fertjax.engine.randomness import normals
from fertjax.latent.counts import AgeGroups
from fertjax.rates import proposals
from fertjax.rates.approximation import approximate, approximate_likely
from fertjax.rates.prior import shipped
from tests.support import hadwiger, sweep

pytestmark = pytest.mark.slow

PRIOR = shipped().for_estimates(False)


def counted(rates, women, width):
    births = np.random.default_rng(0).poisson(women * rates).astype(float)
    rows = np.tile(np.arange(45) // width, (len(rates), 1))
    log_rate = np.log((births + 0.5) / women)
    return AgeGroups(rows, births, women + 0 * births, births < 0, log_rate)


def evidence(prior, data):
    return [
        find(True, True, prior, data).log_evidence for find in (approximate, approximate_likely)
    ]


@pytest.mark.parametrize("women", [1e3, *sweep(30, 1e6)])
def test_the_components_that_are_left_out_have_next_to_no_weight(women):
    rates = fj.read_schedules("wpp2022", where={"year": 1985})["rate"].to_numpy().reshape(-1, 9)
    data = counted(rates[::4], women, 5)
    of_all, of_likely = over_populations(evidence, (), data, shared=(PRIOR,))
    is_left_out = of_likely == -np.inf
    assert is_left_out.any()
    assert (special.softmax(of_all, axis=1) * is_left_out).sum(axis=1).max() < 1e-3


def one_tile(grouped, prior, data):
    near, key = approximate_likely(grouped, True, prior, data), jax.random.key(0)
    best = near.log_evidence.argmax()
    centre = take(proposals.centres_of(grouped, prior, data, near), best)
    squares = (normals(key, 45, proposals.TILE, "float32").astype(float) ** 2).sum(axis=0)
    log_weights, rates = proposals._tile(centre, data, 400.0, key)
    return best, log_weights + tail_stretch(squares, 45, 400.0)[1], rates


@pytest.mark.parametrize("width", [1, 5])
def test_weights_in_single_precision_follow_scipys_posterior_with_a_million_births(width):
    rates = hadwiger(np.arange(10.5, 55)).reshape(1, -1, width).mean(axis=2)
    data = counted(rates, 5e5 * width, width)
    best, ours, drawn = take(over_populations(one_tile, (width > 1,), data, shared=(PRIOR,)), 0)
    drawn = drawn.T.astype(float)
    expected = data.exposure * drawn.reshape(len(drawn), -1, width).mean(axis=2)
    exact = stats.poisson.logpmf(data.births, expected).sum(axis=1)
    exact += stats.multivariate_normal.logpdf(
        np.log(drawn), PRIOR.mean[best], PRIOR.covariance[best]
    )
    assert exact.std() > 1 and np.ptp(ours - exact) < 0.002


def test_the_hardest_schedules_are_ok_and_every_rate_passes_arviz():
    table = fj.read_schedules("wpp2022", where={"iso3": ["TLS", "RWA", "KHM", "LBY"]})
    result = fj.estimate_rates(table[table["year"].between(1996, 2001)])
    assert (result.status()["status"] == "ok").all()
    rates = result.to_datatree()["posterior"]["rate"].transpose("population", "age", ...)
    for chains in rates.to_numpy().reshape(-1, 4, 500):
        assert arviz.rhat(chains) <= 1.01
        assert min(arviz.ess(chains), arviz.ess(chains, method="tail")) >= 400
