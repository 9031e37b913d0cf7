"""The forms that the engine's steps take on an accelerator give what the plain ones do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fertjax.compute import devices
from fertjax.engine import modes, newton, numerics
from fertjax.engine.kernels import blocks
from fertjax.engine.randomness import normals
from tests.compute.lowering import SERIES_LOGARITHM

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(devices, "is_accelerator", lambda device: True)


@pytest.mark.parametrize("steps", [1, 64, 520])
def test_doubling_makes_the_moves_of_a_loop_over_the_steps(steps):
    rng = np.random.default_rng(steps)
    log_weights = rng.normal(size=(6, steps)) * np.array([0, 0.3, 1, 5, 1, 1])[:, None]
    log_weights[2, rng.random(steps) < 0.5] = log_weights[4] = -np.inf
    log_uniform, first = np.log(rng.random((6, steps))), np.array([0, 0, -np.inf, 3, -np.inf, 99])
    current, held = first.copy(), np.zeros((6, steps + 1), int)
    for step in range(steps):
        moves = current < log_weights[:, step] - log_uniform[:, step]
        current = np.where(moves, log_weights[:, step], current)
        held[:, step + 1] = np.where(moves, step + 1, held[:, step])
    found = jax.jit(blocks._accept_by_doubling)(first, log_weights, log_uniform)
    assert (found[0] == current).all() and (found[1] == held[:, 1:]).all()


def test_a_large_root_gets_orthogonal_columns_without_an_svd(accelerator):
    rng, sds = np.random.default_rng(0), np.logspace(-6, 3, 40)
    root = sds[:, None] * (np.eye(40) + np.tril(rng.normal(0, 0.2, (40, 40))))
    assert "svd" not in str(jax.make_jaxpr(modes._with_orthogonal_columns)(root))
    scale = np.asarray(modes._with_orthogonal_columns(root))
    lengths = np.linalg.svd(root, compute_uv=False)
    np.testing.assert_allclose(np.linalg.norm(scale, axis=0), lengths, rtol=1e-5)
    np.testing.assert_allclose((scale / lengths).T @ (scale / lengths), np.eye(40), atol=1e-5)
    white = np.linalg.solve(root, scale)
    np.testing.assert_allclose(white @ white.T, np.eye(40), atol=1e-4)


def test_a_batch_takes_eigenvalues_only_if_a_cholesky_factor_fails(monkeypatch):
    calls, inverse_root = [], newton.inverse_root

    def counted(*arguments):
        jax.debug.callback(lambda: calls.append(None))
        return inverse_root(*arguments)

    monkeypatch.setattr(newton, "inverse_root", counted)
    roots = jax.jit(jax.vmap(lambda hessian: newton._any_inverse_root(hessian, 1e-9)))
    for sign, expected in ((1, 0), (-1, 1)):
        root = np.asarray(roots(np.array([4.0, 9 * sign])[:, None, None] * np.eye(9)))
        np.testing.assert_allclose(root @ root.mT, np.eye(9) / [[[4]], [[9]]], atol=1e-12)
        assert len(calls) == expected


def test_only_a_cpu_takes_the_logarithm_by_its_series():
    x = np.array([0.0, -1, np.inf, np.nan, 1e-300, 0.5, 1e300])
    np.testing.assert_allclose(numerics._native_log(x), numerics.log(x), rtol=1e-15)
    for platform in ("cpu", "cuda"):
        text = jax.export.export(jax.jit(numerics.log), platforms=[platform])(x).mlir_module()
        assert (SERIES_LOGARITHM in text) == (platform == "cpu")


def test_both_kinds_of_device_draw_the_same_numbers(request):
    key = jnp.array([3_000_000_019, 77], jnp.uint32)
    on_cpu = jax.jit(lambda key: normals(key, 3, 1000))(key)
    request.getfixturevalue("accelerator")
    draw = jax.jit(lambda key: normals(key, 3, 1000))
    assert "random_bits" in str(jax.make_jaxpr(draw)(key))
    np.testing.assert_allclose(draw(key), on_cpu, atol=1e-13)
