"""Mistakes in a model's code are refused or doubted. Nothing here samples."""

import random

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist

import fertjax as fj
from tests.models.support import job_of

X = np.linspace(-1, 1, 20)
TABLE = pd.DataFrame({"x": X, "y": 1.5 * X + np.sin(9 * X)})
RAGGED = TABLE.assign(id=np.arange(20) // 8)
GENERATOR = np.random.default_rng(0)


def slope():
    return numpyro.sample("slope", dist.Normal(0, 5))


def line(noise):
    return lambda x, y: numpyro.sample("y", dist.Normal(slope() * x, noise()), obs=y)


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (lambda: numpyro.param("noise", 1.0), "noise is a numpyro.param"),
        (lambda: np.random.gamma(2), "np.random"),  # noqa: NPY002
        (lambda: 1.0 + np.random.randint(3), "np.random"),  # noqa: NPY002
        (lambda: GENERATOR.gamma(2, size=20), "np.random"),
        (lambda: 1 + random.random(), "np.random or random"),
    ],
)
def test_a_value_that_would_be_frozen_is_refused(noise, words):
    np.random.seed(0)  # noqa: NPY002
    with pytest.raises(fj.InputError, match=words):
        job_of(line(noise), TABLE)


def test_a_generator_that_the_model_seeds_gives_constants():
    assert job_of(line(lambda: np.random.default_rng(1).gamma(2)), TABLE).outputs == (
        ("slope", ()),
    )


def in_plate(x, y):
    mean = slope() * x
    with numpyro.plate("rows", len(y)):
        numpyro.sample("outcome", dist.Normal(mean, 1))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x, y: numpyro.sample("y", dist.Normal(slope() * x, 1)), "add obs=y"),
        (lambda y: numpyro.sample("y", dist.Normal(slope(), 1)), "add obs=y"),
        (lambda y: numpyro.sample("level", dist.Normal(slope(), 1)), "obs= .* may be level"),
        (in_plate, "does not use y: add obs= .* may be outcome"),
        (lambda x, y: numpyro.sample("y", dist.Poisson(jnp.exp(slope() * x))), "Give it obs"),
    ],
)
def test_a_forgotten_obs_is_named(model, words):
    with pytest.raises(fj.InputError, match=words):
        job_of(model, RAGGED, by="id")


def test_a_model_whose_data_are_absent_is_said_to_give_its_prior():
    def model(x, heights=None):
        numpyro.sample("obs", dist.Normal(slope() * x, 1), obs=heights)

    with pytest.warns(fj.DataWarning, match="No column gives heights .* the prior"):
        job_of(model, TABLE)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, y: numpyro.sample("y", dist.Normal(slope() * x, 1), obs=y[:, None]),
        lambda x, y: numpyro.sample("y", dist.Normal(slope() * x[:, None], 1), obs=y),
        lambda x, y: numpyro.sample("y", dist.Normal(0, 1), obs=y[:, None] - slope() * x),
        lambda x, y: numpyro.factor("y", -((y[:, None] - slope() * x) ** 2)),
    ],
)
def test_a_term_for_every_pair_of_rows_is_doubted(model):
    with pytest.warns(fj.DataWarning, match="20 rows gave 400 terms of y"):
        assert job_of(model, TABLE).found.doubts


def test_two_outcomes_of_two_rows_are_no_pairs():
    def model(x, y):
        numpyro.sample("both", dist.Normal(slope(), 1), obs=jnp.stack([x, y], axis=1))
        numpyro.sample("soft", dist.Normal(jnp.ones(3), 1), obs=0.0)

    assert not job_of(model, TABLE[:2]).found.doubts
