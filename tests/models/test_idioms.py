"""Usual ways of writing a model pass the checks, and get every kind of result."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer.reparam import LocScaleReparam

import fertjax as fj
from tests.models.support import job_of, problems_of

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.normal(size=12), "y": RNG.normal(size=12), "group": list("abc") * 4})
TABLE = TABLE.assign(trials=20, yes=RNG.binomial(20, 0.3, 12), flag=TABLE["x"] > TABLE["y"])


def normal(name, *shape):
    return numpyro.sample(name, dist.Normal(0, 1).expand(shape))


def correlated(x, y):
    law = dist.MultivariateNormal(0, scale_tril=numpyro.sample("root", dist.LKJCholesky(2)))
    numpyro.sample("both", law, obs=jnp.stack([x, y], axis=1))


def counted(flag, y):
    (first,) = jnp.nonzero(flag, size=1)
    numpyro.sample("y", dist.Normal(normal("mean") * y[first], 1), obs=y)


def one_hot(group, y):
    numpyro.sample("y", dist.Normal(jax.nn.one_hot(group, 3) @ normal("effect", 3), 1), obs=y)


@handlers.reparam(config={"effect": LocScaleReparam(0)})
def decorated(group, y, group_count):
    with numpyro.plate("group", group_count):
        effect = numpyro.sample("effect", dist.Normal(0, 2))
    numpyro.sample("y", dist.Normal(effect[group], 1), obs=y)


@pytest.mark.parametrize("model", [correlated, counted, one_hot, decorated])
def test_the_checks_let_it_pass(model):
    assert problems_of(model, TABLE) == [""]


def test_a_handler_hides_neither_the_arguments_nor_the_name():
    job = job_of(decorated, TABLE)
    assert job.record.options["model"] == "decorated" and "effect" in job.labels


def binomial(trials, yes):
    numpyro.sample("yes", dist.Binomial(trials, numpyro.sample("p", dist.Beta(1, 1))), obs=yes)


def logit(flag):
    numpyro.sample("flag", dist.Bernoulli(logits=normal("level")), obs=flag)


def only_a_factor(y):
    numpyro.factor("y", dist.Normal(normal("mean"), 1).log_prob(y))


def with_one_value(y):
    numpyro.sample("soft", dist.Normal(mean := normal("mean"), 1), obs=0.0)
    numpyro.sample("y", dist.Normal(mean, 1), obs=y)


def process(x, y):
    kernel = jnp.exp(normal("log_variance") - (x[:, None] - x) ** 2) + jnp.eye(len(x))
    numpyro.sample("y", dist.MultivariateNormal(0, kernel), obs=y)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "model", [correlated, binomial, logit, only_a_factor, with_one_value, process]
)
def test_it_is_saved_with_its_likelihoods(model, tmp_path, capfd):
    fit = fj.fit_model(model, TABLE, out=tmp_path, keep_draws=True)
    assert fit.status()["status"].item() == "ok" and capfd.readouterr().err == ""
    assert (
        fj.load(tmp_path)
        .to_datatree()["log_likelihood"]
        .equals(fit.to_datatree()["log_likelihood"])
    )


@pytest.mark.sweep
def test_shares_are_predicted_and_a_process_is_not():
    share = (1 + TABLE["yes"].sum()) / (2 + 240)
    found = fj.fit_model(binomial, TABLE).predict(pd.DataFrame({"trials": [1000]}))
    assert found["mean"].item() == pytest.approx(1000 * share, rel=0.02)
    assert 0.2 < fj.fit_model(logit, TABLE).predict(TABLE[:1])["mean"].item() < 0.8
    with pytest.raises(fj.InputError, match="depends on the other rows"):
        fj.fit_model(process, TABLE).predict(pd.DataFrame({"x": [0.0, 1.0]}))
