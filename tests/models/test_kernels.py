"""Users' NumPyro kernels, against posteriors that are known exactly."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from numpyro.infer import AIES, HMC, NUTS, SA, BarkerMH, HMCGibbs

import fertjax as fj
from fertjax.compute import devices
from tests.support import ROOT, assert_moments, sweep

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"id": [0] * 5 + [1] * 9, "births": RNG.poisson(3, 14), "y": RNG.normal(2, 1, 14)}
)


def model(births, y):
    mu, mean = numpyro.sample("mu", dist.Gamma(2, 1)), numpyro.sample("mean", dist.Normal(0, 2))
    numpyro.deterministic("twice", 2 * mu)
    with numpyro.plate("rows", len(y)):
        numpyro.sample("births", dist.Poisson(mu), obs=births)
    numpyro.factor("y", -((y - mean) ** 2) / 2)


def assert_exact(fit, table=TABLE):
    assert set(fit.status()["status"]) == {"ok"}, fit.status()["message"].tolist()
    for number, rows in table.groupby("id"):
        shape, rate, precision = 2 + rows["births"].sum(), 1 + len(rows), 1 / 4 + len(rows)
        exact = {"mu": (shape / rate, shape**0.5 / rate)}
        exact |= {"twice": (2 * shape / rate, 2 * shape**0.5 / rate)}
        exact |= {"mean": (rows["y"].sum() / precision, precision**-0.5)}
        assert_moments(fit.summary().set_index(["id", "parameter"]).loc[number], exact)


@pytest.mark.parametrize(
    ("sampler", "name", "options"),
    [
        pytest.param("BarkerMH", "BarkerMH", {}, marks=pytest.mark.slow),
        *sweep(
            (partial(NUTS, dense_mass=[("mu", "mean")]), "NUTS", {}),
            # With its default of four points, SA's sds are a sixth too small in NumPyro's MCMC too.
            (partial(SA, adapt_state_size=50), "SA", {}),
            (AIES, "AIES", {"chains": 8}),
            (f"{ROOT / 'examples' / 'own_kernel.py'}:BlackjaxNUTS", "BlackjaxNUTS", {}),
            (fj.RandomWalkMetropolis, "RandomWalkMetropolis", {}),
        ),
    ],
)
def test_a_kernel_gives_the_exact_posterior_of_padded_rows(sampler, name, options):
    fit = fj.fit_model(model, TABLE, by="id", sampler=sampler, **options)
    assert set(fit.status()["sampler"]) == {name}
    assert_exact(fit)


@pytest.mark.sweep
def test_a_gibbs_step_sees_the_models_own_sites():
    rows = TABLE.query("id == 0")

    def draw_mu(rng_key, gibbs_sites, hmc_sites):
        return {"mu": jax.random.gamma(rng_key, 2.0 + rows["births"].sum()) / (1 + len(rows))}

    fit = fj.fit_model(
        model, rows, by="id", sampler=lambda own: HMCGibbs(NUTS(own), draw_mu, ["mu"])
    )
    assert_exact(fit, rows)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("sampler", "each"),
    [(BarkerMH, 1), (SA, 0), (partial(HMC, num_steps=3, trajectory_length=None), 3)],
)
def test_gradients_are_counted(sampler, each):
    fit = fj.fit_model(model, TABLE, by="id", sampler=sampler, warmup=100, thin=2)
    assert fit._job.gradients["gradients"].tolist() == [each * 4 * (100 + 2 * 500)] * 2


class Stuck(BarkerMH):
    def sample(self, state, model_args, model_kwargs):
        return state


@pytest.mark.sweep
def test_a_kernel_gets_our_verdicts():
    def two_modes(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("root", dist.Normal(0, 5)) ** 2, 0.1), obs=y)

    assert set(fj.fit_model(model, TABLE, by="id", sampler=Stuck).status()["status"]) == {"failed"}
    in_one = partial(NUTS, init_strategy=numpyro.infer.init_to_value(values={"root": 1.4}))
    status = fj.fit_model(two_modes, TABLE, sampler=in_one).status().iloc[0]
    assert (
        status["status"] != "ok" and "2 separate modes, and the draws may miss" in status["message"]
    )


class Misspelt(BarkerMH):
    def sample(self, state, model_args, model_kwargs):
        return jnp.nought


@pytest.mark.parametrize(
    ("sampler", "words"),
    [
        (Misspelt, r"sampler Misspelt fails: AttributeError in line \d+ of test_kernels.py"),
        (lambda model: 5, "not a NumPyro MCMCKernel"),
        (NUTS(model), "give its class, NUTS"),
        ("Barker", "Unknown sampler 'Barker'"),
    ],
)
def test_a_kernel_that_cannot_work_gets_one_error(sampler, words, tmp_path):
    with pytest.raises(fj.InputError, match=words):
        fj.fit_model(model, TABLE, sampler=sampler, out=tmp_path)


@pytest.mark.sweep
def test_no_folder_and_no_program_answers_for_an_edited_kernel(tmp_path):
    steps = [2]

    def kernel(model):
        return HMC(model, num_steps=steps[0], trajectory_length=None)

    fit = partial(fj.fit_model, model, TABLE, sampler=kernel, thin=1)
    first, again = fit(out=tmp_path), fit(out=tmp_path)
    assert first.summary().equals(again.summary())
    steps[0] = 5
    with pytest.raises(fj.InputError, match="sampler whose code or constants have been edited"):
        fit(out=tmp_path)
    assert fit()._job.gradients["gradients"] == 2.5 * first._job.gradients["gradients"]


@pytest.mark.sweep
def test_a_kernel_fits_a_curve(tmp_path):
    options = {"where": {"country": "Denmark", "year": [2000, 2012]}}
    fits = [
        fj.fit_schedules("wpp2022", **options, **own)
        for own in ({}, {"sampler": BarkerMH, "out": tmp_path})
    ]
    ours, theirs = (fit.summary() for fit in fits)
    assert fits[1].status()[["status", "sampler"]].values.tolist() == [["ok", "BarkerMH"]] * 2
    errors = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * errors).all()


@pytest.mark.sweep
def test_a_kernel_travels_to_a_worker_and_takes_an_accelerators_path(monkeypatch):
    with ThreadPoolExecutor(1) as pool:
        assert_exact(
            fj.fit_model(model, TABLE, by="id", sampler=lambda own: BarkerMH(own), executor=pool)
        )
    monkeypatch.setattr(devices, "is_accelerator", lambda device: True)
    assert_exact(fj.fit_model(model, TABLE, by="id", sampler=BarkerMH))
