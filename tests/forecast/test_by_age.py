import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.compute.batching import take
from fertjax.forecast.backtest import rivals
from fertjax.forecast.by_age import learning, reading, trend
from fertjax.forecast.pooled import fitting as pooled_forecast
from tests.support import hadwiger

WORLD = fj.read_schedules("wpp2022")
PERU = WORLD.query("iso3 == 'PER'")[["year", "age", "age_width", "rate"]]


@pytest.fixture(scope="module")
def peru():
    return fj.forecast_schedules(PERU, horizon=8)


def test_the_tables_follow_from_the_paths(peru):
    paths, rates = peru.paths(), peru.rates()
    assert list(rates) == ["year", "age", "age_width", "median", "lower", "upper"]
    assert peru.status()[["status", "model"]].iloc[0].tolist() == ["ok", "by age, with the world"]
    births = (paths["rate"] * paths["age_width"]).groupby([paths["year"], paths["path"]])
    np.testing.assert_allclose(
        births.sum().groupby("year").mean(), peru.forecast()["mean"], rtol=1e-6
    )
    np.testing.assert_allclose(
        paths.groupby(["year", "age"])["rate"].median(), rates["median"], rtol=1e-5
    )
    by_path = paths.pivot(index="path", columns=["year", "age"], values="rate").corr()
    assert paths["rate"].min() >= 0 and by_path.loc[(2028, 25), (2029, 25)] > 0.9
    assert by_path.loc[(2028, 25), (2028, 30)] > 0.4


@pytest.mark.slow
def test_the_ages_and_the_total_tell_one_story():
    five = {"iso3": ["CHN", "CZE", "IND", "KOR", "NGA"]}
    by_age = fj.forecast_schedules("wpp2022", where=five, horizon=29)
    alone = fj.forecast_tfr("wpp2022", where=five, horizon=29, model="world")
    ours, theirs = (x.forecast().pivot(index="year", columns="iso3") for x in (by_age, alone))
    for end in ("median", "lower", "upper"):
        assert (ours[end] - theirs[end]).loc[2050].abs().mean() < 0.08
    medians = ours["median"]
    rise, fall = medians / medians.cummin(), medians / medians[::-1].cummin()
    assert (np.minimum(rise, fall) < 1.03).all().all()
    far = by_age.rates().query("year == 2050").pivot(index="age", columns="iso3", values="median")
    peaks = (np.diff(np.sign(np.diff(far, axis=0)), axis=0) < 0).sum(axis=0)
    assert (peaks == 1).all()


def test_far_horizons_that_disagree_give_a_course_without_a_wave():
    changes = np.array([-0.1, -0.3, -0.5, -0.6, -0.4, 0.9, 0.1])
    course = trend.interpolation(80, 7) @ changes
    np.testing.assert_allclose(course[[0, 2, 5, 9]], changes[:4])
    assert (np.diff(course[9:]) > 0).all() and changes[-1] < course[29] < changes[-2]
    assert course[79] - course[59] < 0.02 * (course[79] - course[9])


@pytest.mark.slow
def test_a_part_of_the_main_ages_is_doubted():
    status = fj.forecast_schedules(PERU, ages=(15, 34), horizon=8).status().iloc[0]
    assert status["status"] == "warning" and "20 to 39 are missing" in status["message"]


@pytest.mark.slow
def test_cohorts_are_the_mean_of_two_diagonals():
    years, ages = np.meshgrid(np.arange(1950, 2011), np.arange(15, 45), indexing="ij")
    rates = hadwiger(ages + 0.5) * (1 + (years - 1950) / 200)
    table = pd.DataFrame({"year": years.ravel(), "age": ages.ravel(), "rate": rates.ravel()})
    cohorts = fj.forecast_schedules(table, horizon=1).cohorts().set_index("cohort")
    diagonals = (rates * np.isin(years - ages, [1950, 1951])).sum() / 2
    assert cohorts.loc[1950].tolist() == pytest.approx([44, *[diagonals] * 4])
    young = cohorts.loc[1985]
    assert (
        young["observed_to_age"] == 25
        and young["observed"] < young["lower"] < young["median"] < young["upper"]
    )
    assert (cohorts.index[0], cohorts.index[-1]) == (1935, 1995)


@pytest.mark.slow
def test_awkward_series_get_a_forecast_or_a_reason():
    recent = PERU.query("year > 1990")
    kinds = {
        "gaps": recent[
            (recent["year"] % 4 > 0) & ((recent["age"] != 30) | (recent["year"] < 2019))
        ],
        "zeros": recent.assign(rate=recent["rate"] * recent["age"].between(20, 35)),
        "fewer ages": recent.query("15 <= age < 45"),
        "five-yearly": PERU.query("year % 5 == 0"),
        "short": recent.query("year > 2019"),
        "none": recent.assign(rate=0.0),
    }
    found = fj.forecast_schedules(pd.concat(kinds, names=["kind"]).reset_index("kind"), horizon=3)
    status = found.status().set_index("kind")
    assert (
        "Too few years" in status.loc["short", "message"]
        and "No births" in status.loc["none", "message"]
    )
    tfr = found.forecast().groupby("kind")["median"].first()
    assert len(tfr) == 4 and tfr.between(1.6, 2.4).all() and found.rates().notna().all().all()
    assert found.rates().query("kind == 'fewer ages'")["age"].nunique() == 6


@pytest.mark.slow
def test_nothing_after_an_origin_reaches_a_backtest_not_even_through_the_bundled_file(
    monkeypatch, tmp_path
):
    def forecasts(table, name):
        fj.backtest_schedules(table, origins=[1995], horizon=5, out=tmp_path / name / "a")
        fj.backtest_tfr(table, origins=[1995], horizon=5, model="world", out=tmp_path / name / "b")
        return pd.concat(
            fj.load(tmp_path / name / x).forecasts()[["median", "lower", "upper"]] for x in "ab"
        )

    before, yearly, series = forecasts(PERU, "before"), reading.world(), pooled_forecast._world()
    changed = yearly._replace(rate=yearly.rate * np.where(yearly.year > 1995, 0.7, 1)[:, None])
    monkeypatch.setattr(reading, "world", lambda: changed)
    raised = series.with_columns(tfr=series.rows["tfr"] + (series.rows["year"] > 1995))
    monkeypatch.setattr(pooled_forecast, "_world", lambda: raised)
    for module, name in ((learning, "world_until"), (pooled_forecast, "world_posterior")):
        monkeypatch.setattr(module, name, getattr(module, name).__wrapped__)  # Not from memory.
    after = forecasts(
        PERU.assign(rate=PERU["rate"] * np.where(PERU["year"] > 1995, 1.3, 1)), "after"
    )
    assert_frame_equal(before, after, check_exact=True)


@pytest.mark.slow
def test_a_second_country_does_not_learn_the_world_again():
    remembered = learning.world_until, pooled_forecast.world_posterior
    for function in remembered:  # Other tests may have compiled it otherwise.
        function.cache_clear()
    fj.forecast_schedules(PERU, horizon=8)
    misses = [function.cache_info().misses for function in remembered]
    chile = fj.forecast_schedules("wpp2022", where={"country": "Chile"}, horizon=8)
    assert [function.cache_info().misses for function in remembered] == misses
    for function in remembered:
        function.cache_clear()
    afresh = fj.forecast_schedules("wpp2022", where={"country": "Chile"}, horizon=8)
    assert [function.cache_info().misses for function in remembered] == [1, 1]
    assert_frame_equal(chile.rates(), afresh.rates(), check_exact=True)


@pytest.mark.slow
def test_remembered_examples_count_as_if_they_were_fitted_again():
    examples = learning.world_until(2021, 2021).examples
    examples = take(examples, slice(None, None, 4))
    is_own = np.arange(len(examples.weight)) % 10 == 0
    whole, (without, evidence) = (
        trend.fit_trend(examples)[0],
        trend.fit_trend(take(examples, ~is_own)),
    )
    added = trend.fit_trend(take(examples, is_own), evidence)[0]
    changes = [fit.changes(examples.origins.terms[is_own]) for fit in (whole, added, without)]
    assert np.abs(changes[1] - changes[0]).mean() < 0.6 * np.abs(changes[2] - changes[0]).mean()


def test_the_rivals_follow_their_definitions():
    past = np.outer(0.98 ** np.arange(35), [0.1, 0.2])
    np.testing.assert_allclose(rivals.lee_carter(past, 3)[-1], past[-1] * 0.98**3)
    np.testing.assert_allclose(
        rivals.extrapolation(past, 9)[-1], past[-1] + 5 * (past[-1] - past[-5]) / 4
    )


@pytest.mark.sweep
def test_the_world_beats_its_rivals_and_its_bands_hold():
    scores = fj.backtest_schedules("wpp2022", origins=[2001], ages=(15, 49)).mean()
    assert scores["error"] < 0.9 * scores.filter(like="_error").min()
    assert scores["mae"] < 0.75 * scores["frozen_mae"]
    assert 0.91 < scores["rate_coverage"] < 0.98


@pytest.mark.slow
def test_the_command_writes_paths_and_figures(peru, command, file, tmp_path):
    path, out = file(PERU.to_csv(index=False)), tmp_path / "out"
    assert (
        command(
            "forecast",
            path,
            "--by-age",
            "--horizon",
            8,
            "--keep-paths",
            "--figures",
            "png",
            "--out",
            out,
        )[0]
        == 0
    )
    saved = fj.load(out)
    assert_frame_equal(saved.cohorts(), peru.cohorts())
    assert_frame_equal(saved.paths(), peru.paths())
    assert {"paths.csv", "rates.png", "cohorts.png"} <= {path.name for path in out.iterdir()}
    assert (
        "does not go with --by-age" in command("forecast", path, "--by-age", "--order", "0,1,0")[2]
    )


SERIES = fj.read_series("wpp2022")[["country", "year", "tfr"]]


@pytest.mark.sweep
def test_one_country_can_learn_from_the_world():
    denmark, alone = {"country": "Denmark"}, fj.forecast_tfr(SERIES, where={"country": "Denmark"})
    assert "world" in alone.status()["message"].item()
    ours, pooled = fj.forecast_tfr(SERIES, where=denmark, model="world"), fj.forecast_tfr(SERIES)
    bands = (
        result.forecast().query("country == 'Denmark'")[["lower", "upper"]]
        for result in (ours, pooled)
    )
    np.testing.assert_allclose(*bands, atol=0.03)


@pytest.mark.sweep
def test_a_projection_and_an_aggregate_are_doubted_and_move_no_other_series():
    years = np.arange(1950, 2101)
    long = pd.DataFrame(
        {"country": "Projected", "year": years, "tfr": np.linspace(5, 1.8, 151) + years % 2 / 500}
    )
    table = pd.concat([SERIES, long, long[:70].assign(country="World")])
    with pytest.warns(fj.DataWarning, match="projection"):
        found = fj.forecast_tfr(table)
    doubted = found.status().query("status == 'warning'").set_index("country")["message"]
    assert list(doubted.index) == ["Projected", "World"] and "aggregate" in doubted["World"]
    nigeria = (
        result.forecast().query("country == 'Nigeria'")["median"]
        for result in (found, fj.forecast_tfr(SERIES))
    )
    np.testing.assert_allclose(*nigeria, atol=0.03)


@pytest.mark.sweep
def test_far_bands_hold_and_are_smooth():
    scores = fj.backtest_tfr(SERIES, origins=[1991], horizon=30)
    assert (
        scores.groupby((scores["horizon"] - 1) // 10)["coverage"].mean().between(0.91, 0.98).all()
    )
    bands = fj.forecast_tfr(SERIES, horizon=30).forecast().pivot(index="country", columns="year")
    jitter = np.abs(np.diff(bands["upper"], 2)) / (bands["upper"] - bands["lower"]).iloc[:, 1:-1]
    assert jitter.iloc[:, 10:].mean().mean() < 0.005
    ratio = bands["upper"] / bands["lower"]
    assert (ratio[2051] > ratio[2036]).mean() > 0.95
