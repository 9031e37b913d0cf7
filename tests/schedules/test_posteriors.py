"""Posteriors against published figures, quadrature and plain importance sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import fertjax as fj
from tests.schedules.quadrature import held
from tests.support import (
    AGES,
    assert_moments,
    by_parameter,
    counts,
    hadwiger,
    reference,
    shared,
    slow,
    sweep,
    weighted_moments,
)

PAPER = {"likelihood": "binomial", "age_point": "label"}
SETTINGS = {
    "independent_b_to_10": ("independent", 10),
    "copula_b_to_10": ("copula", 10),
    "copula_b_to_4": ("copula", 4),
}


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("sampler", ["auto", "independence", "metropolis", *sweep("nuts")])
def test_denmark_2012(sampler, setting):
    expected, (prior, b_limit) = reference("denmark_2012"), SETTINGS[setting]
    fit = fj.fit_schedules(
        shared("data/schedules/denmark_2012.csv"), exposure=1000, prior=prior, sampler=sampler,
        bounds={"a": (0, 5), "b": (0, b_limit)}, **PAPER,
    )  # fmt: skip
    summary = by_parameter(fit)
    for name, value in expected["ml"].items():
        assert summary.loc[name, "ml"] == pytest.approx(value, abs=1e-4)
    for name, moments in expected["posterior"][setting].items():
        rounding = 0.005 if name.startswith("r_") else 0.00005
        assert_moments(summary, {name: (moments["mean"], moments["sd"])}, rounding)
    status = fit.status().iloc[0]
    assert status["status"] == ("warning" if b_limit == 4 else "ok")
    assert ("b presses on its upper bound" in status["message"]) == (b_limit == 4)


def grid_around(summary, sds=6, points=45):
    axes = (
        summary.loc[n, "mean"] + summary.loc[n, "sd"] * np.linspace(-sds, sds, points)
        for n in "abc"
    )
    return np.meshgrid(*axes, indexing="ij")


def binomial_deviance(rate, births, exposure):
    rest = exposure - births
    terms = special.xlogy(births, births / exposure / rate) + rest * np.log(
        rest / exposure / (1 - rate)
    )
    return 2 * terms.sum(axis=-1)


@pytest.mark.parametrize("case", ["binomial", *slow("poisson", "quasi on bare rates")])
def test_likelihoods_against_quadrature(case):
    assert_agrees_with_quadrature(case, "label", within_the_year=[0])


def test_the_default_model_against_quadrature(each_build):
    gauss_points = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    assert_agrees_with_quadrature("quasi", "interval", gauss_points)


def assert_agrees_with_quadrature(case, age_point, within_the_year):
    table = counts(hadwiger(AGES), exposure=150, seed=4)
    births, half = table["births"].to_numpy(), len(AGES) / 2
    if case == "quasi on bare rates":
        table = table.assign(rate=births / 150).drop(columns=["births", "exposure"])
    fit = fj.fit_schedules(table, likelihood=case.split()[0], age_point=age_point)
    summary = by_parameter(fit)
    a, b, c = grid_around(summary)
    ages = np.add.outer(within_the_year, AGES)
    at_points = np.array([hadwiger(own, a[..., None], b[..., None], c[..., None]) for own in ages])
    rate = at_points.mean(axis=0)
    deviance = binomial_deviance(rate, births, 150)
    log_posterior = {
        "binomial": lambda: stats.binom.logpmf(births, 150, rate).sum(axis=-1),
        "poisson": lambda: stats.poisson.logpmf(births, 150 * rate).sum(axis=-1),
        "quasi": lambda: np.log(special.gammainc(half, deviance / 2)) - half * np.log(deviance),
        "quasi on bare rates": lambda: -half * np.log(deviance),
    }[case]()
    tfr = rate.sum(axis=-1)
    mean_age = np.einsum("p...a,pa->...", at_points, ages) / at_points.sum(axis=(0, -1))
    assert_moments(
        summary, weighted_moments(log_posterior, a=a, b=b, c=c, tfr=tfr, mean_age=mean_age)
    )
    if case.startswith("quasi"):
        cut = special.gammainc(half - 1, deviance / 2) / special.gammainc(half, deviance / 2)
        given_curve = deviance / 2 / (half - 1) * (cut if case == "quasi" else 1 / 150)
        mean = weighted_moments(log_posterior, phi=given_curve)["phi"][0]
        assert summary.loc["dispersion", "mean"] == pytest.approx(mean, rel=0.025)
        assert (summary.loc["dispersion", "lower"] >= 1) == (case == "quasi")


@pytest.mark.slow
def test_copula_against_importance_sampling_of_the_full_matrix():
    table = counts(hadwiger(AGES), exposure=20, seed=5)
    bounds = {"a": (0.2, 1.6), "b": (2.0, 4.0), "c": (24.0, 40.0)}
    summary = by_parameter(fj.fit_schedules(table, prior="copula", bounds=bounds, **PAPER))
    rng = np.random.default_rng(6)
    r = rng.uniform(-1, 1, (400_000, 3))
    r = r[1 + 2 * r.prod(axis=1) - (r**2).sum(axis=1) > 1e-9]
    matrices = np.c_[np.ones(len(r)), r][:, [[0, 1, 2], [1, 0, 3], [2, 3, 0]]]
    shares = stats.norm.cdf(np.linalg.cholesky(matrices) @ rng.normal(size=(len(r), 3, 1)))
    a, b, c = (low + (high - low) * shares[:, i] for i, (low, high) in enumerate(bounds.values()))
    fit = stats.binom.logpmf(table["births"].to_numpy(), 20, hadwiger(AGES, a, b, c)).sum(axis=1)
    expected = weighted_moments(
        fit[:, None], a=a, b=b, c=c, r_ab=r[:, :1], r_ac=r[:, 1:2], r_bc=r[:, 2:]
    )
    assert_moments(summary, expected)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 5])
def test_the_curve_is_averaged_over_each_interval_and_gaps_count_in_the_tfr(width):
    starts = np.arange(15, 50, width)
    rates = [integrate.quad(hadwiger, x, x + width)[0] / width for x in starts]
    table = pd.DataFrame({"age": starts, "rate": rates}).query("age != 25")
    fit = fj.fit_schedules(table)
    tfr = integrate.quad(hadwiger, 15, 50)[0]
    mean_age = integrate.quad(lambda x: x * hadwiger(x), 15, 50)[0] / tfr
    ml = by_parameter(fit).loc[["a", "b", "c", "tfr", "mean_age"], "ml"]
    np.testing.assert_allclose(ml, [1, 3.8, 29, tfr, mean_age], rtol=2e-5)
    np.testing.assert_allclose(fit.rates()["fitted"], table["rate"], rtol=1e-3)


@pytest.mark.slow
def test_laplace_is_close_with_many_births_and_says_when_it_is_not():
    table = pd.concat([counts(hadwiger(AGES), 5000), counts(hadwiger(AGES), 3, 1).assign(id=1)])
    exact, rough = (fj.fit_schedules(table, sampler=s, **PAPER) for s in ("auto", "laplace"))
    exact, approximate = (by_parameter(fit).query("id == 0") for fit in (exact, rough))
    assert_moments(approximate, {n: exact.loc[n, ["mean", "sd"]] for n in "abc"}, rounding=0.003)
    assert list(rough.status()["status"]) == ["ok", "warning"]
    assert "not close to normal" in rough.status()["message"][1]


def test_huge_exposures_keep_their_precision_in_a_float32_session():
    import jax

    rates = hadwiger(AGES)
    table = pd.DataFrame({"age": AGES, "births": rates * 1e7, "exposure": 1e7})
    summary = by_parameter(fj.fit_schedules(table, **PAPER))
    np.testing.assert_allclose(summary.loc[list("abc"), "ml"], [1, 3.8, 29], rtol=1e-7)
    truth, steps = np.array([1, 3.8, 29]), 1e-6 * np.eye(3)
    slopes = (
        np.array([hadwiger(AGES, *truth + h) - hadwiger(AGES, *truth - h) for h in steps]) / 2e-6
    )
    sds = np.sqrt(np.diag(np.linalg.inv(1e7 * slopes / (rates * (1 - rates)) @ slopes.T)))
    assert_moments(summary, dict(zip("abc", zip(truth, sds, strict=True), strict=True)))
    assert jax.numpy.ones(1).dtype == np.float32


def test_a_binomial_fit_of_an_overdispersed_schedule_is_doubted():
    table = counts(hadwiger(AGES) * (1 + 0.1 * np.sin(AGES)), exposure=100_000)
    status = fj.fit_schedules(table, **PAPER).status().iloc[0]
    assert status["status"] == "warning" and "likelihood='quasi'" in status["message"]
    assert status["dispersion"] > 10


@pytest.mark.sweep
@pytest.mark.parametrize("curve", ["hadwiger", "skew_normal", *sweep("peristera_kostaki_1")])
def test_intervals_on_seven_groups_hold_their_share_by_quadrature(curve):
    """These schedules have a long tail of wide curves."""
    places = {"year": 1999, "m49": [178, 242, 368, 796, 894]}
    table = fj.read_schedules("wpp2022", where=places).query("15 <= age < 50")
    summary = fj.fit_schedules(table, curve=curve).summary().set_index("parameter")
    shares = [
        share
        for place, rows in table.groupby("m49")
        for share in held(curve, rows["rate"].to_numpy(), summary[summary["m49"] == place]).values()
    ]
    assert 0.943 < np.mean(shares) < 0.957 and min(shares) > 0.925


@pytest.mark.sweep
def test_a_polynomial_that_can_be_zero_everywhere_says_so():
    where = {"year": 1999, "iso3": ["BIH", "NPL", "SPM"]}
    options = {"curve": "polynomial", "sampler": "independence", "ages": (15, 49), "where": where}
    messages = fj.fit_schedules("wpp2022", **options).status()["message"]
    assert messages.str.contains("without any births").any()
    assert not messages.str.contains("never moved").any()


@pytest.mark.sweep
def test_coale_trussell_gives_a_marriage_age_on_seven_groups():
    where = {"year": 1960, "iso3": ["AFG", "EGY", "JAM", "MDG", "NPL", "SUR"]}
    fit = fj.fit_schedules("wpp2022", curve="coale_trussell", ages=(15, 49), where=where)
    assert (fit.status()["status"] == "ok").all()
    assert fit.summary().query("parameter == 'mu'")["median"].between(17, 23).all()
