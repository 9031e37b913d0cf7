import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa import stattools
from statsmodels.tsa.statespace.sarimax import SARIMAX

import fertjax as fj
from fertjax.forecast.arima import kalman
from fertjax.forecast.arima.model import Arima
from fertjax.forecast.arima.stationarity import from_partials, jacobian, to_partials
from tests.support import assert_moments, by_parameter, reference, sweep, weighted_moments

INDIA = fj.read_series("india")
TABLE_3 = {
    (0, 2, 1): (-77.58, -72.59), (0, 2, 2): (-75.64, -68.99), (1, 2, 0): (-63.18, -58.19),
    (2, 2, 0): (-70.94, -64.29), (1, 2, 1): (-75.64, -68.98), (2, 2, 1): (-73.83, -65.51),
    (1, 2, 2): (-73.61, -65.30), (2, 2, 2): (-72.29, -62.31),
}  # fmt: skip
PAPER = {"order": (0, 2, 1), "likelihood": "conditional"}


@pytest.mark.slow
def test_the_papers_table_3():
    table = fj.compare_arima("india", orders=list(TABLE_3)).set_index(["p", "d", "q"])
    np.testing.assert_allclose(
        table.loc[list(TABLE_3), ["aic", "bic"]], list(TABLE_3.values()), atol=0.02
    )
    assert table.loc[(0, 2, 1), "rank"] == 1


@pytest.mark.sweep
def test_the_last_row_of_table_3_is_only_a_local_optimum():
    best = fj.compare_arima("india", orders=[(2, 2, 2)], search="wide").iloc[0]
    values = best[["intercept", "ar1", "ar2", "ma1", "ma2", "sigma2"]].to_numpy(float)
    theirs = SARIMAX(np.diff(INDIA["tfr"], 2), order=(2, 0, 2), trend="c").loglike(values)
    assert best["log_likelihood"] == pytest.approx(theirs, abs=1e-5) and best["aic"] < -73.7


@pytest.mark.slow
def test_the_confirmed_rows_of_table_2():
    expected = {k: v for k, v in reference("india")["conditional_ml"].items() if k != "method"}
    orders = [tuple(map(int, key.split(","))) for key in expected]
    table = fj.compare_arima("india", orders=orders, likelihood="conditional").set_index(
        ["p", "d", "q"]
    )
    for order, printed in zip(orders, expected.values(), strict=True):
        for name, digits in (("intercept", 4), ("sigma2", 4), ("log_likelihood", 2)):
            assert table.loc[order, name] == pytest.approx(printed[name], abs=10**-digits)
        for part in ("ar", "ma"):
            for lag, value in enumerate(printed.get(part, []), start=1):
                assert table.loc[order, f"{part}{lag}"] == pytest.approx(value, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(4), *sweep(*range(4, 12))])
def test_the_exact_likelihood_against_statsmodels(seed, x64):
    rng = np.random.default_rng(seed)
    (p, q), d = rng.integers(0, 4, 2).tolist(), seed % 3
    ar, ma = (
        np.array(from_partials(list(rng.uniform(-0.8, 0.8, n)))) * s for n, s in ((p, 1), (q, -1))
    )
    values = signal.lfilter(np.r_[1, ma], np.r_[1, -ar], rng.normal(0.1, 0.5, 40))
    for _ in range(d):
        values = np.cumsum(values)
    values[rng.choice(np.arange(3, 39), seed % 4 * 2, replace=False)] = np.nan
    seen = ~np.isnan(values)
    counted = seen & (np.arange(40) >= d)
    steps = kalman.Steps(*(jnp.array(x, float) for x in (np.nan_to_num(values), seen, counted)))
    process = Arima(p, d, q, True, True).process(list(jnp.array([*ar, *ma])))
    sums = kalman.innovation_sums(process, steps, d, True)
    ours = -0.5 * (
        counted.sum() * np.log(2 * np.pi * 0.3) + np.log(sums.determinant) + sums.squares(0.1) / 0.3
    )
    model = SARIMAX(values, order=(p, d, q), trend="c", use_exact_diffuse=True)
    assert ours == pytest.approx(model.loglikeobs([0.1, *ar, *ma, 0.3])[d:].sum(), abs=1e-5)


def test_partials_map_onto_coefficients_with_the_stated_jacobian():
    partials = np.array([0.5, -0.7, 0.3, 0.6])
    coefficients = np.array(from_partials(partials))
    assert np.abs(np.roots(np.r_[1, -coefficients])).max() < 1
    np.testing.assert_allclose(to_partials(coefficients[None], 0.99)[0], partials)
    slopes = [
        (np.array(from_partials(partials + h)) - coefficients) / 1e-7 for h in 1e-7 * np.eye(4)
    ]
    assert jacobian(partials) == pytest.approx(abs(np.linalg.det(slopes)), rel=1e-5)


def quadrature(w):
    """The paper's equation 13 on a grid, with the variance integrated out."""
    psi, intercept = np.linspace(-1, 1, 801)[1::2], np.linspace(-0.08, 0.08, 1601)
    errors = np.array([signal.lfilter([1], [1, ma], w - intercept[:, None]) for ma in psi])
    squares = (errors**2).sum(axis=2)
    ahead = 2 * 2.4 - 2.5 + intercept + psi[:, None] * errors[:, :, -1]
    variance = squares / (len(w) - 2)
    log_density = -len(w) / 2 * np.log(squares)
    return weighted_moments(
        log_density, intercept=intercept, ma1=psi[:, None], sigma2=variance, ahead=ahead
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_the_papers_posterior(sampler):
    exact = quadrature(np.diff(INDIA["tfr"], 2))
    result = fj.forecast_tfr("india", sampler=sampler, horizon=1, **PAPER)
    summary, paths = by_parameter(result), result.paths().query("year == 2012")["tfr"]
    assert result.status()["status"].item() == "ok"
    assert_moments(summary, {name: exact[name] for name in ("intercept", "ma1")}, sd_error=0.12)
    assert summary.loc["sigma2", "mean"] == pytest.approx(exact["sigma2"][0], rel=0.025)
    sd = np.sqrt(exact["ahead"][1] ** 2 + exact["sigma2"][0])
    assert (paths.mean(), paths.std()) == pytest.approx(
        (exact["ahead"][0], sd), abs=4 * sd / np.sqrt(1500)
    )


def test_that_quadrature_is_the_reference():
    exact, given = quadrature(np.diff(INDIA["tfr"], 2)), reference("india")["posterior_0,2,1"]
    for name in ("intercept", "ma1"):
        assert exact[name] == pytest.approx((given[name]["mean"], given[name]["sd"]), rel=0.01)
    assert exact["ahead"][0] == pytest.approx(given["tfr_2012"]["mean"], abs=0.001)


@pytest.mark.parametrize("gaps", [[], *sweep([1985, 1986, 2010])])
def test_likelihood_based_forecasts_against_statsmodels(gaps):
    values = INDIA["tfr"].mask(INDIA["year"].isin(gaps))
    result = fj.forecast_tfr(INDIA.assign(tfr=values), order=(1, 1, 1), sampler="ml")
    model = SARIMAX(values.to_numpy(), order=(1, 1, 1), trend="c", use_exact_diffuse=True)
    theirs = model.filter(result.summary()["ml"].to_numpy()).get_forecast(10)
    paths = result.paths().pivot(index="path", columns="year", values="tfr")
    standard = (paths - theirs.predicted_mean) / theirs.se_mean
    assert min(stats.kstest(standard[year], "norm").pvalue for year in standard) > 0.001


@pytest.mark.sweep
def test_samplers_agree_on_a_flat_prior_over_two_lags():
    w = np.diff(INDIA["tfr"], 2)
    first, second = np.meshgrid(np.linspace(-2, 2, 401), np.linspace(-1, 1, 201))
    squares = ((w[2:] - first[..., None] * w[1:-1] - second[..., None] * w[:-2]) ** 2).sum(axis=2)
    log_density = np.where(np.abs(first) < 1 - second, -(len(w) - 2) / 2 * np.log(squares), -np.inf)
    for sampler in ("auto", "gibbs"):
        result = fj.forecast_tfr(
            "india", order=(2, 2, 0), likelihood="conditional", intercept=False, sampler=sampler
        )
        assert_moments(by_parameter(result), weighted_moments(log_density, ar1=first, ar2=second))


@pytest.mark.slow
def test_plug_in_bands_never_widen_and_say_so():
    widths = {}
    for plug_in in (False, True):
        result = fj.forecast_tfr("india", plug_in=plug_in, horizon=9, **PAPER)
        band = result.forecast()["upper"] - result.forecast()["lower"]
        widths[plug_in] = band.iloc[-1] / band.iloc[0]
    assert widths[True] < 1.05 and widths[False] > 4
    assert "too narrow" in result.status()["message"].item()


def test_identification_against_statsmodels():
    found = fj.identify_arima("india", d=2, lags=8)
    w = np.diff(INDIA["tfr"], 2)
    np.testing.assert_allclose(found.correlations()["acf"], stattools.acf(w, nlags=8)[1:])
    np.testing.assert_allclose(found.correlations()["pacf"], stattools.pacf(w, 8, method="ldb")[1:])
    with warnings.catch_warnings(action="ignore"):
        expected = [stattools.kpss(np.diff(INDIA["tfr"], d), nlags=3)[0] for d in range(3)]
    np.testing.assert_allclose(found.kpss()["kpss"], expected)
    assert list(fj.identify_arima("india").kpss()["chosen"]) == [False, True, False]


@pytest.mark.sweep
def test_without_an_order_each_series_gets_its_own():
    noise = np.random.default_rng(1).normal(0, 0.02, (2, 90))
    series = {
        "ar": 2 + signal.lfilter([1], [1, 0.8], noise[0]),
        "walk": 5 + np.cumsum(noise[1] - 0.02),
    }
    table = pd.concat(
        pd.DataFrame({"name": n, "year": range(1930, 2020), "tfr": v}) for n, v in series.items()
    )
    result = fj.forecast_tfr(table, model="arima")
    best = fj.compare_arima(table).query("rank == 1")
    assert list(best["d"]) == [0, 1]
    assert list(result.status()["model"].str[:12]) == [
        f"ARIMA({r.p},{r.d},{r.q})" for r in best.itertuples()
    ]
    assert len(result.summary()) == (best["p"] + best["q"] + 2).sum()
