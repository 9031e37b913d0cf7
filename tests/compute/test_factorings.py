import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from fertjax.compute import programs
from fertjax.compute.batching import over_populations
from fertjax.compute.factorings import traced_for_cpu

pytestmark = pytest.mark.slow

FUNCTIONS = {
    "cholesky": lambda matrix: jnp.linalg.cholesky(matrix).sum(),
    "solve": lambda matrix: jnp.linalg.solve(matrix, matrix[0] ** 2).sum(),
    "eigenvalues in a branch": lambda matrix: lax.cond(
        matrix[0, 0] > 0, lambda: jnp.linalg.eigvalsh(matrix)[0], lambda: matrix.sum()
    ),
    "singular values in a loop": lambda matrix: lax.map(
        jax.checkpoint(lambda own: jnp.linalg.svdvals(own * matrix)[0]), jnp.arange(1.0, 3)
    ).sum(),
}


def largest_batch(lowered):
    shapes = re.findall(r"@lapack_.* : \(tensor<([\dx]+)xf64", lowered.as_text())
    return max(math.prod(map(int, shape.split("x")[:-2])) for shape in shapes)


@pytest.mark.parametrize(("size", "most"), [(10, 7), (30, 1)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_large_batches_are_split_and_give_the_same(name, size, most, x64):
    roots = np.random.default_rng(0).normal(size=(3, 7, size, 2 * size))
    matrices = roots @ roots.swapaxes(2, 3)
    function = jax.vmap(jax.vmap(jax.value_and_grad(FUNCTIONS[name])))
    whole, split = jax.jit(function).lower(matrices), traced_for_cpu(function, [matrices]).lower()
    assert (largest_batch(whole), largest_batch(split)) == (21, most)
    for ours, theirs in zip(split.compile()(matrices), whole.compile()(matrices), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


def test_the_engines_programs_have_no_large_batch(monkeypatch):
    batches = []

    def spy(lowered, options):
        batches.append(largest_batch(lowered))
        return lowered.compile()

    monkeypatch.setenv("FERTJAX_CACHE", "")
    monkeypatch.setattr(programs, "_compile", spy)
    matrices = np.array([1.0, 4, 9])[:, None, None] * np.eye(30)
    sums = over_populations(FUNCTIONS["cholesky"], (), matrices, vectorise=True)
    assert batches == [1] and sums.tolist() == [30, 60, 90]
