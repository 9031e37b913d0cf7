"""The quick algebra of a series, against the normal model written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fertjax.compute.batching import for_one
from fertjax.latent.conditioning import Conditioned, root_of
from fertjax.latent.effects import by_age
from fertjax.latent.laplace import Mode
from fertjax.latent.prediction import continued
from fertjax.latent.rows import State
from tests.latent.series import (
    AGES,
    BASIS,
    VARIANCES,
    YEARS,
    as_regression,
    covariance_of_log_rates,
    rows_of,
)

OTHER_BASIS = np.random.default_rng(1).normal(size=(AGES, 4))
LATER = np.array([5.0, 6, 12])
CASES = pytest.mark.parametrize(("grouped", "births"), [(0, 3), (0, 1e6), (1, 3), (1, 1e6)])


def solved(prior, variances, rows):
    linear = Conditioned.of(prior, variances, rows)
    effects, _, scores = (x[..., 0] for x in linear.fit(rows.value[:, :, None]))
    mode = Mode(State(None, None, None, variances, None), rows, effects, None, None)
    ahead = continued(prior, mode, LATER)
    return {
        "mean": by_age(BASIS, effects),
        "root": by_age(BASIS, root_of(prior, variances, rows).T),
        "scores": scores,
        "row_variances": linear.row_variances(),
        "information": linear.information(),
        "on_other": linear.information_on(OTHER_BASIS),
        "later_mean": by_age(BASIS, ahead.mean),
        "later_root": by_age(BASIS, ahead.root.T),
    }


def in_log_rates(basis):
    lasting = np.tile(np.eye(AGES), (len(YEARS), 1))
    return np.hstack([lasting, np.kron(np.eye(len(YEARS)), basis)])


def assert_close(found, expected):
    assert_allclose(found.reshape(expected.shape), expected, atol=2e-4 * abs(expected).max())


def product(root):
    flat = root.reshape(-1, root.shape[-1])
    return flat @ flat.T


@CASES
def test_every_moment_is_that_of_the_whole_normal_model(prior, grouped, births):
    rows = rows_of(prior.noise, grouped, births)
    found, (design, errors) = for_one(solved, (), prior, VARIANCES, rows), as_regression(rows)
    covariance = covariance_of_log_rates(prior.covariances)
    precision = np.linalg.inv(design @ covariance @ design.T + errors)
    scores, information = precision @ rows.value.ravel(), design.T @ precision @ design
    posterior = covariance - covariance @ information @ covariance
    assert_close(found["scores"], scores)
    assert_close(found["mean"], covariance @ design.T @ scores)
    assert_close(product(found["root"]), posterior)
    assert_allclose(found["row_variances"].ravel(), np.diag(design @ posterior @ design.T), 1e-3)
    for name, basis in (("information", BASIS), ("on_other", OTHER_BASIS)):
        assert_close(found[name], in_log_rates(basis).T @ information @ in_log_rates(basis))


@CASES
def test_later_years_are_those_of_a_longer_series_without_their_data(prior, grouped, births):
    rows = rows_of(prior.noise, grouped, births)
    found, (design, errors) = for_one(solved, (), prior, VARIANCES, rows), as_regression(rows)
    joint, fitted = (
        covariance_of_log_rates(prior.covariances, np.append(YEARS, LATER)),
        AGES * len(YEARS),
    )
    across = joint[fitted:, :fitted] @ design.T
    gain = across @ np.linalg.inv(design @ joint[:fitted, :fitted] @ design.T + errors)
    assert_close(found["later_mean"], gain @ rows.value.ravel())
    assert_close(product(found["later_root"]), joint[fitted:, fitted:] - gain @ across.T)
