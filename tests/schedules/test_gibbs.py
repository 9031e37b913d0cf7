import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import fertjax as fj
from fertjax.compute.batching import take
from fertjax.engine.truncated_normal import excess_over
from fertjax.inputs.api import find_schedules
from fertjax.inputs.validation import to_rates
from fertjax.reading.options import Reading
from fertjax.schedules.batches import ScheduleSource, to_schedules
from fertjax.schedules.gibbs import SkewNormalGibbs
from fertjax.schedules.specification import Specification
from tests.support import (
    AGES,
    assert_moments,
    assert_same_posteriors,
    by_parameter,
    counts,
    sweep,
    weighted_moments,
)

SHAPES = {"positive": (3.0, 22, 8), "negative": (-2.5, 36, 7), "zero": (0.0, 29, 5)}
MODEL = {"curve": "skew_normal", "likelihood": "poisson"}
NAMES = ["total", "mean", "sd", "xi", "omega", "alpha", "tfr"]


def rates(alpha, xi, omega):
    return 2 * np.diff(stats.skewnorm.cdf(np.append(AGES, 50), alpha, xi, omega))


@pytest.mark.parametrize("limit", [-40, -3, 0, 2, 10, 24.9, 25.1, 40, 500])
def test_truncated_normal_draws(limit, x64):
    uniform = np.linspace(0.001, 0.999, 50)
    excess = np.asarray(jax.jit(excess_over)(float(limit), uniform))
    log_tail = special.log_ndtr(-limit - excess) - special.log_ndtr(-limit)
    np.testing.assert_allclose(log_tail, np.log(uniform), rtol=3e-4)


def exact_posterior(table, alpha_shape, size):
    """Importance sampling in (T, xi, omega, alpha) with SciPy's densities, at the integer ages."""
    rng = np.random.default_rng(0)
    xi, alpha = (
        rng.normal(25, 4, size),
        stats.skewnorm.rvs(alpha_shape, 0, 3, size, random_state=rng),
    )
    omega = np.sqrt(stats.invgamma.rvs(6, scale=300, size=size, random_state=rng))
    births, exposure = table["births"].to_numpy(), table["exposure"].to_numpy()
    density = stats.skewnorm.pdf(AGES, alpha[:, None], xi[:, None], omega[:, None]) + 1e-300
    total = rng.gamma(births.sum() + 1, 1 / (density @ exposure))
    log_weights = np.log(density) @ births - (births.sum() + 1) * np.log(density @ exposure)
    values = {"total": total, "xi": xi, "omega": omega, "alpha": alpha}
    return np.where(total < 20, log_weights, -np.inf), values


SMALL = counts(rates(*SHAPES["positive"]), exposure=np.linspace(30, 10, 35).round(), seed=1)
HYPER = {"xi_sd": 4, "omega_shape": 6, "omega_scale": 300}


@pytest.mark.sweep
def test_the_conditional_steps_alone_move_and_keep_the_posterior(x64):
    """Without the marginal step, which could hide a wrong conditional by outweighing it."""
    log_weights, values = exact_posterior(SMALL, 2.0, 400_000)
    picks = np.random.default_rng(1).choice(len(log_weights), 1500, p=special.softmax(log_weights))
    total, xi, omega, alpha = (value[picks] for value in values.values())
    mean, variance, skewness = stats.skewnorm.stats(alpha, xi, omega, "mvs")
    spec = Specification.checked(
        **MODEL, age_point="label", prior="skew_normal", hyperparameters=HYPER
    )
    found = find_schedules(SMALL, Reading())
    found = to_rates(found, None)
    data = jax.tree.map(
        jnp.array, take(to_schedules(ScheduleSource(found).cases(np.arange(1)), spec), 0)
    )
    model = spec.model()
    kernel = SkewNormalGibbs(model, data, None, 1.0)
    start = jax.vmap(model.prior.scores, (0, None))(
        jnp.c_[total, mean, variance**0.5, skewness], data.prior
    )
    sweep, z = jax.jit(jax.vmap(kernel.conditional_steps)), start
    for key in jax.random.split(jax.random.key(0), (60, len(start))):
        z, moved = sweep(key, z)
    assert moved.mean() > 0.4 and np.corrcoef(start[:, 1], z[:, 1])[0, 1] < 0.2
    for column in (1, 2, 3):
        assert stats.ks_2samp(start[:, column], z[:, column]).pvalue > 0.01


@pytest.mark.sweep
@pytest.mark.parametrize(("prior", "alpha_shape"), [("normal", 0.0), ("skew_normal", 2.0)])
def test_against_importance_sampling(prior, alpha_shape):
    fit = fj.fit_schedules(
        SMALL, **MODEL, age_point="label", sampler="gibbs", prior=prior, hyperparameters=HYPER
    )
    log_weights, values = exact_posterior(SMALL, alpha_shape, 400_000)
    assert_moments(by_parameter(fit), weighted_moments(log_weights, **values))


@pytest.mark.sweep
@pytest.mark.parametrize("prior", ["normal", *sweep("skew_normal", "independent")])
def test_gibbs_agrees_with_nuts_and_recovers_the_truth_as_exposure_falls(prior):
    exposure = np.linspace(3, 1, 35) * np.array([200, 200, 200, 1e6])[:, None]
    shapes = [*SHAPES.values(), SHAPES["positive"]]
    table = counts([rates(*shape) for shape in shapes], exposure.round(), seed=2)
    gibbs, nuts = (
        fj.fit_schedules(table, **MODEL, prior=prior, sampler=s) for s in ("gibbs", "nuts")
    )
    assert (gibbs.status()["status"] == "ok").all()
    assert_same_posteriors(gibbs, nuts, NAMES)
    for index, shape in enumerate(shapes):
        summary = by_parameter(gibbs).query(f"id == {index}")
        mean, variance, skewness = stats.skewnorm.stats(*shape, "mvs")
        for name, truth in {
            "total": 2,
            "mean": mean,
            "sd": variance**0.5,
            "skewness": skewness,
        }.items():
            assert abs(summary.loc[name, "mean"] - truth) < 3.5 * summary.loc[name, "sd"], name


@pytest.mark.sweep
def test_a_list_of_mothers_ages():
    ages = stats.skewnorm.rvs(3, 20, 8, size=2000, random_state=3)
    fit = fj.fit_schedules(ages, **MODEL, prior="normal", sampler="gibbs")
    summary = by_parameter(fit).loc[["alpha", "xi", "omega"]]
    assert (
        np.abs(summary["median"] - np.array(stats.skewnorm.fit(ages))) < 0.6 * summary["sd"]
    ).all()
    assert "list of ages" in fit.status()["message"].item()


def test_a_file_of_mothers_ages_is_counted_by_group(file):
    table = fj.read_schedules(file("region,age\nn,20\nn,20.7\nn,31\ns,25\n")).query("births > 0")
    assert table.to_numpy().tolist() == [["n", 20, 1, 2, 3], ["n", 31, 1, 1, 3], ["s", 25, 1, 1, 1]]
    assert fj.read_schedules(file("age\n20\n21\n20\n"))["births"].sum() == 3
    with pytest.raises(fj.InputError, match="'99' in line 3.* not a mother's age"):
        fj.read_schedules(file("age\n20\n99\n"))
