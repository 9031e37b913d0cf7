"""Kernels, and the learning of a term's covariance."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import fertjax as fj
from fertjax.compute.batching import engine_settings, for_one
from fertjax.latent.conditioning import Conditioned
from fertjax.latent.evidence import climbed, derivatives_of, evidence_of
from fertjax.latent.laplace import Mode
from fertjax.latent.prior import SPREADS
from fertjax.latent.rows import State
from fertjax.latent.terms import Term, Walk
from fertjax.rates.together import model
from tests.latent.series import (
    AGES,
    BARE,
    USUAL,
    VARIANCES,
    YEARS,
    as_regression,
    covariance_of_log_rates,
    rows_of,
)
from tests.rates import places


@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_a_walk_has_the_covariance_of_its_simulation(persistence):
    """In steps of a twentieth of a year, from long before the year -3."""
    kept, normals = persistence ** (1 / 20), np.random.default_rng(0).normal(size=(20_000, 500))
    changes = (
        lfilter([np.sqrt(1 - kept**2) / 20], [1, -kept], normals) if kept else normals / 20**0.5
    )
    paths = changes.cumsum(axis=1)
    at_years = paths[:, (400 + 20 * YEARS).astype(int)] - paths[:, [400]]
    np.testing.assert_allclose(Walk(persistence)(YEARS), np.cov(at_years.T), rtol=0.03, atol=0.1)


def newton_step(parameters, rows):
    prior = BARE.with_parameters(parameters)
    rows = rows._replace(noise=rows.shares**2 @ prior.noise)
    linear = Conditioned.of(prior, VARIANCES, rows)
    loo_precision = rows.weight * (1 - rows.weight * linear.row_variances())
    mode = Mode(State(None, None, None, VARIANCES, None), rows, None, None, loo_precision)
    about = VARIANCES, mode, linear, jnp.zeros((len(YEARS), AGES, 0))
    return climbed(
        BARE, parameters, USUAL, evidence_of(prior, derivatives_of(BARE, parameters), *about)
    )[0]


@pytest.mark.slow
def test_newton_steps_end_where_scipy_finds_the_highest_posterior():
    rows, found = rows_of(np.zeros(AGES), True, 500), USUAL
    for _ in range(40):
        found = for_one(newton_step, (), found, rows)
    with engine_settings():
        (usual, unravel), spread = ravel_pytree(USUAL), ravel_pytree(USUAL.filled(*SPREADS))[0]
        to_mean = ravel_pytree(USUAL.filled(0.5, 0.0, np.array([0.25, 0, 0])))[0]
        prior_at = jax.jit(lambda position: BARE.with_parameters(unravel(position)))

        def loss(position):
            prior = jax.tree.map(np.asarray, prior_at(position))
            design, errors = as_regression(rows_of(prior.noise, True, 500))
            seen = np.diag(errors) < 1e6
            total = design @ covariance_of_log_rates(prior.covariances) @ design.T + errors
            evidence = multivariate_normal.logpdf(
                rows.value.ravel()[seen], cov=total[seen][:, seen]
            )
            return (((position - usual) / spread) ** 2).sum() / 2 - to_mean @ position - evidence

        best = minimize(loss, usual).x
        assert abs(best - usual).max() > 1
        np.testing.assert_allclose(ravel_pytree(found)[0], best, atol=0.01)


@dataclass(frozen=True)
class Alternating:
    def __call__(self, years):
        return jnp.cos(jnp.pi * (years[:, None] - years))


@pytest.mark.sweep
def test_one_more_entry_is_a_term_that_is_learnt_and_sampled(monkeypatch):
    """Each place is up in the even years and down in the odd ones, or the other way round."""
    swing = np.outer(0.06 * (-1.0) ** np.arange(12), (-1.0) ** places.YEARS)
    truth = places.true_rates(12) * np.exp(swing)[:, :, None]

    def error():
        found = fj.estimate_rates(places.observed(truth, 200), together=["year", "place"])
        return abs(places.tfr_of(found.summary())["mean"] - truth.sum(axis=2).ravel()).mean()

    without, term = error(), Term("swing", Alternating(), model.PLACE_MOVING, (0.02,) * 6)
    monkeypatch.setattr(model, "DEPARTURE", (*model.DEPARTURE, term))
    assert error() < 0.7 * without
