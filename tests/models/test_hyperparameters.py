"""The engine finds the scales and what they act on, however the model states them."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from numpyro import distributions as dist
from numpyro import sample
from numpyro.infer import MCMC, NUTS

import fertjax as fj
from fertjax.compute.batching import over_populations, take
from fertjax.engine.transport.hyperparameters import Role, find_hyperparameters
from fertjax.models.model import PaddedRows
from fertjax.models.tracing import RowLayout, tracer_for

pytestmark = pytest.mark.slow

SIZE = 24
X = np.random.default_rng(0).normal(size=SIZE)
# The first count equals its mean at the priors' centre, so its effect has no gradient there.
COUNTS = np.append(20.0, np.random.default_rng(1).poisson(20 * np.exp(0.4 * X[1:])))


def normals(name, *shape):
    return sample(name, dist.Normal().expand(shape))


def counted(effect):
    def model(y):
        sample("y", dist.Poisson(20 * jnp.exp(normals("mean") + effect())), obs=y)

    return model


def centred(sd):
    return sample("effect", dist.Normal(0, sd).expand([SIZE]))


def by_row(sds):
    return (sds * normals("z", SIZE // 3, 3)).ravel()


def autoregression():
    rho, sd = sample("rho", dist.Uniform(-1, 1)), sample("sd", dist.HalfNormal(0.3))
    return lax.scan(lambda last, new: (rho * last + new,) * 2, 0.0, sd * normals("z", SIZE))[1]


def correlated():
    sd, root = (
        sample("sd", dist.HalfNormal(0.4).expand([2])),
        sample("root", dist.LKJCholesky(2, 2)),
    )
    return (normals("z", SIZE // 2, 2) @ (sd[:, None] * root).T).ravel()


def with_noise(y):
    walk = sample("walk", dist.GaussianRandomWalk(sample("sd", dist.HalfNormal(2)), SIZE))
    sample("y", dist.Normal(20 + walk, sample("noise", dist.HalfNormal(10))), obs=y)


def overdispersed(y):
    mean = 20 * jnp.exp(sample("sd", dist.HalfNormal(0.3)) * normals("z", SIZE))
    sample("y", dist.NegativeBinomial2(mean, sample("size", dist.Gamma(4, 0.2))), obs=y)


MULTIPLIER, CENTRED, SHAPE = list(Role)[:3]
CASES = {
    "uniform sd": (
        counted(lambda: sample("sd", dist.Uniform(0.05, 2)) * normals("z", SIZE)),
        [(MULTIPLIER, -2, SIZE)],
    ),
    "variance": (
        counted(lambda: sample("v", dist.InverseGamma(3, 0.3)) ** 0.5 * normals("z", SIZE)),
        [(MULTIPLIER, -1, SIZE)],
    ),
    "real log sd": (
        counted(lambda: jnp.exp(0.7 * normals("log_sd") - 1) * normals("z", SIZE)),
        [(MULTIPLIER, -1.4, SIZE)],
    ),
    "centred precision": (
        counted(lambda: centred(sample("tau", dist.Gamma(2, 0.2)) ** -0.5)),
        [(CENTRED, 1, 0)],
    ),
    "vector of scales": (
        counted(lambda: by_row(sample("sd", dist.HalfNormal(0.5).expand([3])))),
        [(MULTIPLIER, -2, SIZE // 3)] * 3,
    ),
    "local scales and a global one": (
        counted(
            lambda: (
                sample("sd", dist.HalfNormal(0.5))
                * by_row(sample("local", dist.HalfNormal(1).expand([3])))
            )
        ),
        [(MULTIPLIER, -2, SIZE // 3)] * 3 + [(MULTIPLIER, -2, SIZE)],
    ),
    "autoregression": (counted(autoregression), [(MULTIPLIER, -2, SIZE), (SHAPE, 0, 0)]),
    "correlation": (counted(correlated), [(MULTIPLIER, -2, SIZE // 2)] * 2 + [(SHAPE, 0, 0)]),
    "noise": (with_noise, [(CENTRED, -2, 0)] * 2),
    "dispersion": (overdispersed, [(MULTIPLIER, -2, SIZE), (SHAPE, 0, 0)]),
    "a slope is no scale": (counted(lambda: normals("slope") * X + normals("z", SIZE)), []),
}


@pytest.mark.parametrize("case", CASES)
def test_roles(case):
    function, expected = CASES[case]
    model = tracer_for(function, {}, {"y": COUNTS}, SIZE).model(RowLayout(SIZE))
    data = PaddedRows({"y": COUNTS[None]}, np.zeros(1, int))
    found = take(over_populations(find_hyperparameters, (model,), data), 0)
    exponents = np.where(found.role == SHAPE, 0, found.exponent)
    rows = np.column_stack([found.role, exponents, found.members.sum(axis=1)])
    np.testing.assert_allclose(rows[found.role != Role.NONE], np.reshape(expected, (-1, 3)))


@pytest.mark.sweep
@pytest.mark.parametrize("case", [case for case in CASES if case != "noise"])
def test_posteriors_are_those_of_a_long_nuts_run(case, x64):
    model = CASES[case][0]
    fit = fj.fit_model(model, pd.DataFrame({"y": COUNTS}))
    assert fit.status()[["status", "sampler"]].values.tolist() == [["ok", "hamiltonian"]]
    kernel = NUTS(model, target_accept_prob=0.98)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=20_000, progress_bar=False)
    mcmc.run(jax.random.key(0), COUNTS)
    posterior = fit.to_datatree()["posterior"]
    for name, theirs in mcmc.get_samples().items():
        ours, sd = posterior[name].to_numpy().reshape(-1, *theirs.shape[1:]), theirs.std(axis=0)
        assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 0.15 * sd).all(), name
        np.testing.assert_allclose(ours.std(axis=0), sd, rtol=0.1, atol=1e-12, err_msg=name)
