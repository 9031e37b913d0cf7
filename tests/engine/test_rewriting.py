import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jax.scipy.special import xlogy
from numpyro import distributions as dist

from fertjax.engine.foreign import frozen_copy
from fertjax.engine.rewriting import with_quick_operations

X = np.array([[-30.0, -3, -1e-3], [1e-9, 0.4, 12]])
COUNTS, PEOPLE = np.array([0.0, 4, 7]), np.array([5.0, 1e4, 0.1])
FUNCTIONS = {
    "softplus": lambda x: jnp.log1p(jnp.exp(x)),
    "near -1": lambda x: jnp.log1p(-jax.nn.sigmoid(x)),
    "poisson": lambda x: xlogy(COUNTS, PEOPLE * jnp.exp(x) * jnp.exp(x[0, 1])),
    "two negative factors": lambda x: jnp.log(-PEOPLE * (-2.0 * jnp.exp(x))),
    "a scalar under a table": lambda x: xlogy(COUNTS, jnp.exp(x[1, 1])),
    "cumsum": lambda x: jnp.cumsum(x, 1) * lax.cumsum(x, 0, reverse=True),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_slopes_stay(name, x64):
    function = FUNCTIONS[name]
    closed = jax.make_jaxpr(function)(X)
    rewritten = with_quick_operations(closed)
    assert str(rewritten) != str(closed)

    def quick(x):
        return jaxpr_as_fun(rewritten)(x)[0]

    for ours, theirs in zip(
        *(jax.jit(lambda x, f=f: jax.jvp(f, (x,), (x,)))(X) for f in (quick, function)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_numpyros_poisson_has_a_slope_where_nobody_is_at_risk(x64):
    """It has one only if `xlogy` is recognised, which goes by a name that JAX may change."""

    def log_likelihood(x):
        return dist.Poisson(np.array([0.0, 5.0]) * jnp.exp(x)).log_prob(np.array([0, 4])).sum()

    rewritten = with_quick_operations(jax.make_jaxpr(log_likelihood)(0.0))
    assert "xlogy" not in str(rewritten).replace("_xlogy", "")
    assert jax.grad(lambda x: jaxpr_as_fun(rewritten)(x)[0])(0.0) == pytest.approx(4 - 5)


@pytest.mark.parametrize("axes", [(None, 0), (0, None), (0, 1), (0, 0)])
def test_a_vectorised_xlogy_keeps_its_axes(x64, axes):
    x, y = np.random.default_rng(0).uniform(1, 2, (2, 3, 3))
    for inputs in ((x, y), (x[0], y), (x, y[:, 0]), (x[0], y[0])):
        if axes[1] != 1 or inputs[1].ndim == 2:
            function = jax.vmap(jax.scipy.special.xlogy, axes)
            np.testing.assert_allclose(frozen_copy(function, *inputs)(*inputs), function(*inputs))
