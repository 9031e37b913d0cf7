"""Each script that makes a shipped prior runs as documented, and writes what the package reads."""

import runpy

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.orders import prior as orders_prior
from fertjax.rates import learning
from fertjax.rates import prior as rates_prior
from fertjax.rates.census import completeness
from fertjax.rates.together import series
from fertjax.trend import prior as trend_prior
from tests.orders.tables import rates_of, wide
from tests.support import AGES, hadwiger

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning"),
]


@pytest.fixture
def script(monkeypatch, tmp_path):
    """Run a script, on a table if it takes one. It writes a scratch file in place of `owner`'s."""

    def run(name, owner, table=None):
        if table is not None:
            table.to_parquet(tmp_path / "data.parquet", index=False)
        monkeypatch.setattr(owner, "SHIPPED", tmp_path / "learnt.json")
        monkeypatch.setattr("sys.argv", [name, str(tmp_path / "data.parquet")])
        runpy.run_module(f"tools.{name}", run_name="__main__")

    return run


def like_the_hfd(rates):
    """From rates by population, year and age."""
    codes = [f"C{number}" for number in range(len(rates))]
    axes = codes, 2000 + np.arange(rates.shape[1]), AGES.astype(int)
    index = pd.MultiIndex.from_product(axes, names=["Code", "Year", "Age"])
    return pd.DataFrame({"ASFR": rates.ravel()}, index).reset_index()


def test_the_census_histories_are_the_shipped_ones(script):
    shipped = completeness.shipped()
    script("make_histories", completeness)
    for learnt, expected in zip(completeness.shipped.__wrapped__(), shipped, strict=True):
        np.testing.assert_allclose(learnt, expected, atol=1e-5)


def test_the_trends_prior_finds_the_biases_of_sources(script):
    shipped, rng = trend_prior.shipped(), np.random.default_rng(0)
    world = fj.read_series("wpp2022").query("year % 4 == 0 and year > 1980 and m49 < 400")
    biases = {"DHS": 0.05, "census": -0.1}
    shared = rng.normal(0, 0.03, 400)[world["m49"]]
    shared -= np.median(shared)
    figures = pd.concat(
        world[["m49", "year"]].assign(
            year=world["year"] + 0.5,
            tfr=world["tfr"] * rng.lognormal(bias + shared, 0.03),
            source=name,
            method="Direct",
        )
        for name, bias in biases.items()
    )
    script("make_trend_prior", trend_prior, figures)
    learnt = trend_prior.shipped.__wrapped__()
    for name, bias in biases.items():
        kind = learnt.kinds[f"{name}, direct"]
        assert kind.bias == pytest.approx(bias, abs=0.012)
        assert kind.noise_scale * np.sqrt(5 / 3) == pytest.approx(0.03, rel=0.15)
    assert learnt.shared_sd == pytest.approx(0.03, rel=0.25)
    # As variances, since one sd is next to 0, where the likelihood is flat.
    variances = np.square([learnt.trend_sds, shipped.trend_sds])
    np.testing.assert_allclose(*variances, rtol=0.01, atol=2e-5)


def test_the_prior_of_rates_centres_on_its_schedules(script, monkeypatch):
    monkeypatch.setattr(learning, "MOST_SCHEDULES", 60)
    rng = np.random.default_rng(0)
    level, timing = rng.lognormal(0, 0.1, (60, 1, 1)), rng.normal(31, 0.7, (60, 1, 1))
    rates = hadwiger(AGES + 0.5, level, 3.6, timing)
    script("make_prior", rates_prior, like_the_hfd(rates))
    learnt = rates_prior.shipped.__wrapped__()
    heaviest, log_rates = learnt.weight.argmax(), np.log(rates[:, 0])
    np.testing.assert_allclose(
        learnt.mean[heaviest, 10:35], log_rates.mean(axis=0)[5:30], atol=0.02
    )
    widening = np.sqrt(np.diag(learnt.covariance[heaviest]))[5:40] / log_rates.std(axis=0)
    assert ((np.sqrt(learning.INFLATION) < widening) & (widening < 1.6)).all()


def test_the_course_finds_how_far_the_level_walks(script):
    levels = np.random.default_rng(0).normal(0, 0.05, (4, 20, 1)).cumsum(axis=1)
    script("make_course", series, like_the_hfd(hadwiger(AGES + 0.5, np.exp(levels))))
    log_sd = series.shipped_course.__wrapped__().log_sd
    trend, walk, passing = (np.exp(log_sd[name][0]) for name in ("trend", "walk", "passing"))
    assert walk == pytest.approx(0.05, rel=0.25) and max(trend, passing) < 0.6 * walk


def test_the_priors_of_orders_centre_on_their_schedules(script):
    shipped = orders_prior.shipped()
    table = wide(120_000, years=range(1990, 2002)).assign(country="A")
    script("make_orders", orders_prior, table)
    learnt, (rates, conditional) = orders_prior.shipped.__wrapped__(), rates_of(table)
    assert learnt.keys() == shipped.keys()
    expected = {
        "2 of all women": rates[:, :, 1],
        "3+ of all women": rates[:, :, 2:].sum(axis=2),
        "1 of women at risk": conditional[:, :, 0],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(
            np.exp(learnt[name].mean[14:28]), values.mean(axis=0)[9:23], 0.03
        )
