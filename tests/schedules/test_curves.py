"""One table of curves, run through every generic check."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, special, stats

import fertjax as fj
from fertjax.schedules.curves import CURVES, standards
from fertjax.schedules.curves.quadratic_spline import pieces
from tests.support import (
    AGES,
    assert_same_posteriors,
    by_parameter,
    counts,
    reference,
    shared,
    sweep,
)

SPLINE = [-12.0, -5.0, -2.6, -1.7, -2.3, -4.5, -8.5, -13.0]


def inverse_gaussian(x, a, b, c):
    return a * np.sqrt(np.pi) * stats.invgauss.pdf(x, 1 / (2 * b * b), scale=2 * b * b * c)


def bell(x, c, mu, sigma):
    return c * np.sqrt(np.pi) * sigma * stats.norm.pdf(x, mu, sigma / np.sqrt(2))


def flexible(x, p):
    z = (x - p.xi) / p.omega
    return p.total * 2 / p.omega * stats.norm.pdf(z) * stats.norm.cdf(p.alpha * z + p.beta * z**3)


def schmertmann(x, p):
    """By a general linear solve of the five conditions."""
    a, peak, half = p.start, p.peak, p.half
    end = np.clip(50, half + (half - peak) / 3, half + 3 * (half - peak))
    bend = a + min(0.75, 0.25 + 0.025 * (peak - a)) * (peak - a)
    knots = np.array([a, bend, peak, (peak + half) / 2, (half + end) / 2])
    rows = [
        np.maximum(at - knots, 0) ** n
        for at, n in ((peak, 2), (half, 2), (end, 2), (peak, 1), (end, 1))
    ]
    theta = np.linalg.solve(rows, [1, 0.5, 0, 0, 0])
    return p.peak_rate * (x < end) * (np.maximum(np.asarray(x)[..., None] - knots, 0) ** 2 @ theta)


def booth(x, p):
    gompit = interpolate.PchipInterpolator(np.arange(11, 51), standards.GOMPITS)
    inside = np.clip(x, 11, 50)
    return (
        (x >= 11)
        * (x < 50)
        * p.total
        * p.beta
        * gompit(inside, 1)
        * stats.gumbel_r.pdf(p.alpha + p.beta * gompit(inside))
    )


def coale_trussell(x, p):
    ages = np.arange(12.5, 50)
    natural = np.interp(x, [11.5, *ages, 50], [0, *standards.NATURAL, 0])
    married = special.gammaincc(0.604, np.exp(-1.896 * ((x - p.mu) / p.sigma + 0.805)))
    return p.M * natural * np.exp(p.m * np.interp(x, ages, standards.CONTROL)) * married


# For each curve: true parameters, and the same curve from SciPy or the textbook formula.
TABLE = {
    "hadwiger": ([1, 3.8, 29], lambda x, p: inverse_gaussian(x, p.a, p.b, p.c)),
    "skew_normal": (
        [2, 29, 5.5, 0.4],
        lambda x, p: p.total * stats.skewnorm.pdf(x, p.alpha, p.xi, p.omega),
    ),
    "flexible_skew_normal": ([2, 29, 5.5, -0.8, 0.5], flexible),
    "gamma": (
        [2, 28, 5.5, 0.7],
        lambda x, p: p.total * stats.gamma.pdf(x, p["shape"], p.start, p.scale),
    ),
    "beta": (
        [2, 29, 5.5, 0.3, 0.5],
        lambda x, p: p.total * stats.beta.pdf(x, p.shape1, p.shape2, p.start, p.end - p.start),
    ),
    "gompertz": ([2, 26, 4.5], lambda x, p: p.total * stats.gumbel_r.pdf(x, p.xi, p.omega)),
    "brass": ([2, 16.1, 31], lambda x, p: p.total * stats.beta.pdf(x, 2, 3, p.start, p.width)),
    "polynomial": (
        [0.08, 0.13, 0.11, 0.05],
        lambda x, p: np.maximum(np.polyval(np.polyfit([21, 27, 33, 39], p.to_numpy(), 3), x), 0),
    ),
    "peristera_kostaki_1": (
        [0.14, 28, 6, 9],
        lambda x, p: bell(x, p.peak_rate, p.mu, np.where(x <= p.mu, p.sigma1, p.sigma2)),
    ),
    "peristera_kostaki_2": (
        [2, 29, 6, 0.25, 0.7, 0.35],
        lambda x, p: bell(x, p.c1, p.mu1, p.sigma1) + bell(x, p.c2, p.mu2, p.sigma2),
    ),
    "hadwiger_mixture": (
        [2, 29, 6, 0.25, 0.7, 0.35],
        lambda x, p: inverse_gaussian(x, p.a1, p.b1, p.c1) + inverse_gaussian(x, p.a2, p.b2, p.c2),
    ),
    "relational_gompertz": ([2, -0.2, 1.3], booth),
    "coale_trussell": ([0.7, 1.0, 23, 4.5], coale_trussell),
    "quadratic_spline": ([0.14, 15.6, 29, 36], schmertmann),
    "cubic_spline": (
        SPLINE,
        lambda x, p: np.exp(interpolate.BSpline(np.arange(-6, 72, 7), p.to_numpy(), 3)(x)),
    ),
}
ONE_HUMP = set(TABLE) - {
    "flexible_skew_normal",
    "peristera_kostaki_2",
    "hadwiger_mixture",
    "cubic_spline",
}
every_curve = pytest.mark.parametrize("name", CURVES)


def oracle(name):
    curve, (values, formula) = CURVES[name], TABLE[name]
    with jax.enable_x64(True):
        derived = [float(value) for value in curve.derive(*jnp.array(values, float))]
    named = pd.Series([*values, *derived], [*curve.names, *curve.derived])
    return named, lambda x: formula(x, named)


def ours(name):
    return jax.jit(jax.vmap(lambda age, values: CURVES[name].shape(*values)(age), (0, None)))


@pytest.mark.slow
@every_curve
def test_density_integral_and_moments(name, x64):
    (named, expected), ages = oracle(name), np.linspace(10, 55, 4501)
    rates = np.asarray(ours(name)(ages, jnp.array(TABLE[name][0], float)))
    np.testing.assert_allclose(rates, expected(ages), rtol=1e-7, atol=1e-12)
    area = integrate.quad(expected, 10, 55, points=np.arange(10.5, 55, 0.5), limit=400)[0]
    assert integrate.simpson(rates, x=ages) == pytest.approx(area, rel=1e-5)
    ages = np.linspace(0.01, 150, 15_000)
    if "total" in named:
        assert integrate.simpson(expected(ages), x=ages) == pytest.approx(named["total"], rel=1e-4)
    if "mean" in named:
        shares = expected(ages) / expected(ages).sum()
        z = (ages - named["mean"]) / named["sd"]
        np.testing.assert_allclose([shares @ z, shares @ z**2], [0, 1], atol=1e-3)
        if "skewness" in named:
            assert shares @ z**3 == pytest.approx(named["skewness"], abs=1e-3)


@pytest.mark.slow
@every_curve
def test_no_negative_rate_and_finite_gradients_at_the_edges(name, x64):
    named, rate = oracle(name)[0], ours(name)
    values = jnp.array(TABLE[name][0], float)
    edges = [
        named.get("start", 15),
        named.get("end", 50),
        named.get("start", 15) + named.get("width", 0),
    ]
    ages = np.concatenate([np.arange(5.0, 70), np.add.outer(edges, [-1e-9, 0, 1e-9]).ravel()])
    assert np.isfinite(jax.jit(jax.jacrev(rate, argnums=1))(ages, values)).all()
    lower, upper = np.array([parameter[1:3] for parameter in CURVES[name].parameters]).T
    for anywhere in np.random.default_rng(0).uniform(lower, upper, (200, len(lower))):
        assert not (np.asarray(rate(ages, anywhere)) < 0).any()


@pytest.mark.slow
def test_the_quadratic_spline_matches_the_reference(x64):
    expected = reference("quadratic_spline")
    ages = [expected[name] for name in ("start", "peak", "half")]
    spline = pieces(*jnp.array(ages))
    np.testing.assert_allclose(spline.knots, expected["knots"], atol=1e-9)
    np.testing.assert_allclose(spline.theta, expected["theta"], atol=5e-9)
    grid = np.linspace(10, 55, 45_001)
    total = integrate.simpson(ours("quadratic_spline")(grid, jnp.array([1.0, *ages])), x=grid)
    assert (spline.end, total) == pytest.approx((expected["end"], expected["total_over_peak_rate"]))


def interval_rates(name):
    return np.array([integrate.quad(oracle(name)[1], age, age + 1)[0] for age in AGES])


def every_curve_in_the_sweep(*always):
    return pytest.mark.parametrize(
        "name", [*always, *sweep(*(n for n in CURVES if n not in always))]
    )


@pytest.mark.sweep
@every_curve_in_the_sweep("hadwiger", "gamma")
def test_known_parameters_are_recovered(name):
    fit = fj.fit_schedules(counts(interval_rates(name), exposure=50_000, seed=1), curve=name)
    summary, truth = by_parameter(fit), oracle(name)[0]
    assert fit.status()["status"].item() == "ok"
    for estimate in ("ml", "median"):
        assert ((summary[estimate] - truth) / summary["sd"]).dropna().abs().max() < 4
    assert summary.loc["tfr", "mean"] == pytest.approx(interval_rates(name).sum(), rel=0.01)
    assert (fit.rates()["predictive_lower"] >= 0).all()


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["gamma", *sweep("beta", "brass", "quadratic_spline")])
def test_stray_births_neither_break_nor_drag(name):
    ages = np.arange(12.0, 56)
    rates = np.array([integrate.quad(oracle(name)[1], age, age + 1)[0] for age in ages])
    clean = counts(rates, exposure=20_000, seed=2, ages=ages)
    background = clean.assign(births=clean["births"] + 3 * clean["age"].isin([12, 55]))
    before, after = (by_parameter(fj.fit_schedules(t, curve=name)) for t in (clean, background))
    assert ((after["ml"] - before["ml"]) / before["sd"]).drop("dispersion").abs().max() < 1.5


@pytest.fixture(scope="module")
def hfd():
    return fj.read_schedules(shared("data/schedules/hfd_asfrRR.txt"))


@pytest.mark.sweep
@every_curve_in_the_sweep("hadwiger")
def test_real_schedules_are_ok_and_agree_with_a_long_nuts_run(name, hfd):
    """Every tenth schedule. Half of the ten are the hardest."""
    table = hfd[hfd.groupby(["Code", "Year"]).ngroup() % 10 == 0]
    if name == "coale_trussell":
        # A model of births within marriage. Later schedules rightly get a warning.
        table = table.query("Year < 1970")
    status = fj.fit_schedules(table, curve=name, ages=(15, 49)).status()
    assert (status["status"] == "ok").mean() >= (0.98 if name in ONE_HUMP else 0.9)
    sampled = status.query("status == 'ok' and sampler != 'nuts'")
    hard = sampled.nsmallest(5, "acceptance")
    ten = table.merge(
        pd.concat([hard, sampled.drop(hard.index).sample(5, random_state=0)])[["Code", "Year"]]
    )
    if name == "flexible_skew_normal":
        # NUTS diverges there and slights a mode, so test_modes.py checks it against tempering.
        ten = ten.query("not (Code == 'BLR' and Year == 1970)")
    default = fj.fit_schedules(ten, curve=name, ages=(15, 49))
    long = fj.fit_schedules(ten, curve=name, ages=(15, 49), sampler="nuts", thin=6, seed=1)
    # NUTS cannot cross between modes, and where it does not mix it is no yardstick.
    assert (long.status()["ess"] > 400).sum() >= 4
    assert_same_posteriors(default, long, [*CURVES[name].names, "dispersion", "tfr", "mean_age"])


@pytest.mark.sweep
def test_the_skew_normal_on_five_year_groups():
    status = fj.fit_schedules(
        "wpp2022", curve="skew_normal", where={"year": [1960, 1990, 2020]}
    ).status()
    assert (status["status"] == "ok").mean() >= 0.95


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gamma", {"sampler": "metropolis", "likelihood": "poisson"}),
        *sweep(("peristera_kostaki_2", {"prior": "copula", "likelihood": "binomial"})),
        ("cubic_spline", {"sampler": "laplace", "likelihood": "normal", "knots": (15, 27, 38, 50)}),
    ],
)
def test_other_samplers_likelihoods_and_priors(name, options):
    rates = interval_rates(name)
    fit = fj.fit_schedules(counts(rates, exposure=50_000), curve=name, **options)
    assert fit.status()["status"].item() in ("ok", "warning")
    np.testing.assert_allclose(fit.rates()["fitted"], rates, atol=0.004)


def normal_curve(age, level, centre, spread):
    return level * jax.scipy.stats.norm.pdf(age, centre, spread)


BOUNDS = {"level": (0, 10), "centre": (15, 49), "spread": (1, 15)}


@pytest.mark.sweep
def test_a_users_own_curve_against_scipys_least_squares():
    from scipy.optimize import curve_fit

    table = counts(2 * stats.norm.pdf(AGES, 30, 5))
    curve = fj.Curve("bell", normal_curve, bounds=BOUNDS)
    fit = fj.fit_schedules(table, curve=curve, likelihood="normal", age_point="label")
    best, covariance = curve_fit(
        lambda x, a, b, c: a * stats.norm.pdf(x, b, c), AGES, table["births"] / 1000, (2, 30, 5)
    )
    summary = by_parameter(fit).loc[list(BOUNDS)]
    np.testing.assert_allclose(summary["ml"], best, rtol=1e-5)
    np.testing.assert_allclose(summary["sd"], np.sqrt(np.diag(covariance) * 32 / 30), rtol=0.08)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"curve": fj.Curve("c", lambda age, level: np.exp(level), bounds={"level": (0, 1)})},
            "jax.numpy",
        ),
        (
            {"curve": fj.Curve("c", normal_curve, bounds={"level": (0, 1)})},
            "must take age and level",
        ),
        (
            {"curve": fj.Curve("c", normal_curve, bounds=BOUNDS, start={"level": 1})},
            "same parameters",
        ),
        ({"curve": "cubic_spline", "knots": (30, 20)}, "rising ages"),
        ({"knots": (20, 30)}, "cubic_spline"),
        ({"sampler": "gibbs"}, "curve='skew_normal'"),
        ({"prior": "normal"}, "curve='skew_normal'"),
        ({"hyperparameters": {"xi_sd": 1}}, "need prior='normal'"),
        ({"curve": "skew_normal", "prior": "normal", "hyperparameters": {"xi_sd": 0}}, "above 0"),
        ({"pool": True, "sampler": "laplace"}, "samplers of its own"),
        ({"pool": True, "where": {"region": "afar"}}, "at least two"),
    ],
)
def test_bad_choices_are_named(options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.fit_schedules("ethiopia2011", **options)
