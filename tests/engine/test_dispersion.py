import jax
import numpy as np
import pytest
from scipy import stats

from fertjax.engine.dispersion import with_dispersion

pytestmark = pytest.mark.slow


@jax.jit
def at_scores(deviance, count, scores, floor):
    return with_dispersion(deviance, count, scores, floor)


@jax.jit
def curvature(point, count, floor):
    return jax.hessian(lambda own: with_dispersion(own[0], count, own[1], floor)[0])(point)


@pytest.mark.parametrize("count", [5, 35])
@pytest.mark.parametrize("ratio", [1e-6, 0.5, 1.0, 1.5, 100.0])
@pytest.mark.parametrize("floor", [None, 0.0, 1.0])
def test_the_score_is_nearly_normal_and_the_variance_exactly_inverse_gamma(
    x64, count, ratio, floor
):
    score, step = np.linspace(-12, 12, 4801, retstep=True)
    log_density, variance = map(np.asarray, at_scores(ratio * count, count, score, floor))
    density = np.exp(log_density - log_density.max())
    weights = density / density.sum()
    exact = stats.invgamma(count / 2, scale=ratio * count / 2)
    beyond = exact.sf(variance) / exact.sf(floor or 0)
    np.testing.assert_allclose(1 - weights.cumsum() + weights / 2, beyond, atol=1e-4)
    normal = stats.norm.pdf(score) * step
    assert np.sqrt(weights * normal).sum() > 0.98
    assert np.isfinite(curvature(np.array([ratio * count, 0.3]), count, floor)).all()
