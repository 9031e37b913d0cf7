"""Far out in the hyperparameters, the map still makes the effects nearly standard normal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpyro import distributions as dist
from numpyro import sample

from fertjax.compute.batching import take
from fertjax.engine.transport.batches import find_transports
from fertjax.engine.transport.mapping import place
from fertjax.models.model import PaddedRows
from fertjax.models.tracing import RowLayout, tracer_for
from tests.support import sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]
YEARS = 30
TRAITS = np.random.default_rng(1).normal(size=(YEARS, 4))


def autoregressive(y):
    rho, sd = sample("rho", dist.Uniform(0, 0.9)), sample("sd", dist.HalfNormal(1))
    shocks = sd * sample("z", dist.Normal().expand([YEARS]))
    departures = lax.scan(lambda last, new: (rho * last + new,) * 2, 0.0, shocks)[1]
    sample("y", dist.Normal(sample("level", dist.Normal(0, 10)) + departures, 0.5), obs=y)


def with_local_scales(y):
    scales = sample("local", dist.HalfNormal(1).expand([4])) * sample("sd", dist.HalfNormal(1))
    slopes = scales * sample("z", dist.Normal().expand([4]))
    sample("y", dist.Normal(TRAITS @ slopes, 1), obs=y)


@pytest.mark.parametrize("function", [autoregressive, *sweep(with_local_scales)])
def test_the_jacobian_is_exact_and_the_effects_are_nearly_standard_normal(function):
    rng = np.random.default_rng(0)
    y = np.convolve(rng.normal(size=YEARS), 0.5 ** np.arange(YEARS))[:YEARS]
    model = tracer_for(function, {}, {"y": y}, YEARS).model(RowLayout(YEARS))
    data = PaddedRows({"y": y[None]}, np.zeros(1, int))
    (found,) = find_transports(model, data, np.arange(1))
    data, transport = take((data, found.transport), 0)

    def log_weight_and_jacobians_error(normals):
        position, log_jacobian = place(found.counts, transport, normals)
        jacobian = jax.jacfwd(lambda at: place(found.counts, transport, at)[0])(normals)
        log_weight = model.evaluate(position, data)[0] + log_jacobian + normals @ normals / 2
        return log_weight, log_jacobian - jnp.linalg.slogdet(jacobian)[1]

    normals = rng.normal(size=(4, 50, model.dimensions))
    hyper = sum(found.counts)
    normals[:, :, :hyper] = 0
    normals[:, :, [0, hyper - 1]] = np.array([[0, 2], [0, -2], [1, 1.5], [-1, -1.5]])[:, None]
    points = normals.reshape(-1, model.dimensions)
    log_weights, errors = lax.map(log_weight_and_jacobians_error, points)
    np.testing.assert_allclose(errors, errors[0], atol=1e-8)
    assert (log_weights.reshape(4, -1).std(axis=1) < 0.25).all()
