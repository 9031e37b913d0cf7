import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, optimize, stats

from fertjax.engine import randomness
from fertjax.engine.newton import minimise
from fertjax.engine.numerics import inverse, inverse_cholesky, log, log_pair, sum_rows
from fertjax.engine.randomness import child, gammas, normals

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]


def test_log_is_exact_to_rounding():
    rng = np.random.default_rng(0)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 10_000), 1 + rng.normal(0, 1e-6, 1000)])
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15)
    assert np.isnan(log(jnp.array([0.0, -1.0, np.inf, np.nan]))).all()


def test_paired_logs_are_exact_to_rounding_and_do_not_spoil_each_other():
    x, y = 10 ** np.random.default_rng(0).uniform([-300, -1e-5], [300, 1e-5], (10_000, 2)).T
    np.testing.assert_allclose(jax.jit(log_pair)(x, y), np.log([x, y]), rtol=1e-15)
    good, bad = log_pair(jnp.full(4, 3.0), jnp.array([0.0, -1.0, np.inf, np.nan]))
    assert np.isnan(bad).all() and np.allclose(good, np.log(3), rtol=1e-15, atol=0)
    assert jax.grad(lambda p: sum(log_pair(p, 1 - p)))(0.25) == pytest.approx(4 - 4 / 3)


def test_row_sums_and_their_derivatives():
    rows = jnp.array([1.0, 2.0, 3.0])

    def total(x):
        return sum_rows(lambda x, _: lambda row: (row * x**3,), x, rows)[0]

    assert (total(2.0), jax.grad(total)(2.0), jax.hessian(total)(2.0)) == (48, 72, 72)


def test_newton_descends_a_curved_valley_from_where_it_is_not_convex():
    def valley(z):
        return 100 * (z[1] - z[0] ** 2) ** 2 + (1 - z[0]) ** 2

    end = minimise(valley, jnp.array([-1.2, 2.0]))
    assert end.converged
    np.testing.assert_allclose(end.position, 1, atol=1e-4)
    covariance = end.inverse_root @ end.inverse_root.T
    np.testing.assert_allclose(covariance, np.linalg.inv(optimize.rosen_hess([1, 1])), rtol=0.05)


def test_newton_admits_an_objective_that_cannot_be_computed():
    assert not minimise(lambda z: jnp.log(-1 - z @ z), jnp.zeros(2)).converged


def test_streams_of_related_keys_are_independent():
    keys = [np.zeros(2, np.uint32)]
    for _ in range(40):
        keys += [child(keys[-1], number) for number in (2, 1, 0)]
    draws = np.array([jax.random.normal(jnp.array(key), (20_000,)) for key in keys])
    scores = np.corrcoef(draws)[np.triu_indices(len(keys), 1)] * np.sqrt(20_000)
    assert stats.kstest(scores, "norm").pvalue > 0.01 and np.abs(scores).max() < 5


def test_normal_draws():
    draws = np.asarray(jax.jit(normals, static_argnums=(1, 2))(jax.random.key(0), 3, 400_000))
    assert min(stats.kstest(row, "norm").pvalue for row in draws) > 0.01
    assert stats.kstest((draws**2).sum(axis=0), "chi2", (3,)).pvalue > 0.01
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.006 and draws.max() > 4


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
@pytest.mark.parametrize("shape", [0.05, 1.0, 7.5, 9e3, 1e6])
def test_gamma_draws(shape, dtype, x64):
    if dtype == jnp.float32:
        shape = max(shape, 0.2)  # A smaller one has draws below the least number of that type.
    draws = jax.jit(gammas)(jax.random.key(0), np.full((1, 100_000), shape, dtype))[0]
    assert stats.kstest(np.asarray(draws), stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.parametrize("dtype", [jnp.uint32, jnp.uint64])
def test_the_random_bits_are_jaxs_own(dtype, x64):
    key = jnp.array([3_000_000_019, 77], jnp.uint32)
    assert (randomness._bits(key, 1001, dtype) == jax.random.bits(key, (1001,), dtype)).all()


def test_normal_draws_in_single_precision(x64):
    draws = np.asarray(
        jax.jit(lambda key: normals(key, 3, 400_000, jnp.float32))(jax.random.PRNGKey(0))
    )
    assert draws.dtype == np.float32 and draws.max() > 4
    assert min(stats.kstest(row, "norm").pvalue for row in draws) > 0.01
    assert stats.kstest((draws**2).sum(axis=0), "chi2", (3,)).pvalue > 0.01


@pytest.mark.parametrize("size", [40, 613])
def test_the_inverse_of_a_smooth_walk_s_covariance_is_scipy_s(size):
    """The larger one is halved twice, unevenly, and its condition number is 10^8."""
    sums = np.tri(size) @ np.tri(size)
    matrix = sums @ sums.T + 100 * np.eye(size)
    root = linalg.inv(linalg.cholesky(matrix, lower=True))
    np.testing.assert_allclose(jax.jit(inverse_cholesky)(matrix), root, atol=1e-8)
    np.testing.assert_allclose(jax.jit(inverse)(matrix), linalg.inv(matrix), atol=1e-9)
    matrix[3, 3] = -1
    assert np.isnan(jax.jit(inverse_cholesky)(matrix)[-1, -1])
