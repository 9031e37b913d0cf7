from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.forecast.by_age.together.departures import departures_of

pytestmark = pytest.mark.slow

PERU = fj.read_schedules("wpp2022").query("iso3 == 'PER' and year > 2005 and 15 <= age < 50")
WOMEN = {"city": 90_000, "town": 20_000, "coast": 8000, "hills": 3000, "hamlet": 150}
RATIOS = {"city": 0.85, "town": 1.0, "coast": 1.1, "hills": 1.3, "hamlet": 1.0}


def places():
    """Each has Peru's rates times its ratio. The hamlet's last year has 40% too many births."""
    rng = np.random.default_rng(0)
    parts = []
    for name, women in WOMEN.items():
        expected = PERU["rate"] * RATIOS[name] * women
        births = rng.poisson(expected)
        if name == "hamlet":
            births = np.where(PERU["year"] == 2021, (1.4 * expected).round(), births)
        parts.append(PERU[["year", "age"]].assign(place=name, births=births, exposure=women))
    return pd.concat(parts, ignore_index=True)


PLACES = places()


@pytest.fixture(scope="module")
def apart():
    return fj.forecast_schedules(PLACES, horizon=8)


@pytest.fixture(scope="module")
def together():
    return fj.forecast_schedules(PLACES, together="place", horizon=8)


@pytest.mark.parametrize("name", ["apart", "together"])
def test_the_whole_is_the_sum_of_the_paths(name, request):
    result = request.getfixturevalue(name)
    paths, whole = result.paths(), result.aggregate()
    assert list(whole) == list(result.forecast().drop(columns="place"))
    births = 5 * paths["rate"] * paths["place"].map(WOMEN) / sum(WOMEN.values())
    tfr = births.groupby([paths["year"], paths["path"]]).sum().unstack()
    np.testing.assert_allclose(whole["median"], tfr.median(axis=1), rtol=1e-5)
    inside = tfr.ge(whole["lower"].to_numpy(), axis=0) & tfr.le(whole["upper"].to_numpy(), axis=0)
    assert inside.mean(axis=1).between(0.94, 0.96).all()


def test_a_saved_sum_does_not_depend_on_the_chunks(apart, command, file, tmp_path):
    flags = ("--by-age", "--horizon", 8, "--aggregate", "--chunk-size", 3, "--out", tmp_path / "o")
    code, output, _ = command("forecast", file(PLACES.to_csv(index=False)), *flags)
    assert code == 0 and "The whole:" in output and (tmp_path / "o" / "aggregate.csv").exists()
    assert_frame_equal(fj.load(tmp_path / "o").aggregate(), apart.aggregate(), check_exact=True)


def test_a_sum_names_what_it_leaves_out():
    ragged = fj.forecast_schedules(PLACES.query("place != 'town' or year < 2020"), horizon=8)
    with pytest.warns(fj.DataWarning, match="left out.*town"):
        assert ragged.aggregate()["year"].min() == 2022


def test_sums_and_places_need_women_and_a_key():
    with pytest.raises(fj.InputError, match="give exposure"):
        fj.forecast_schedules(PERU, horizon=8).aggregate()
    with pytest.raises(fj.InputError, match="weights the places by their women"):
        fj.forecast_schedules(PERU, together="country")
    with pytest.raises(fj.InputError, match="county"):
        fj.forecast_schedules(PLACES, together="county")
    with pytest.raises(fj.InputError, match="tells places apart"):
        fj.forecast_schedules(PLACES, together="year")


def test_places_keep_their_ratios_and_lose_their_noise(together, apart):
    assert (together.status()["status"] == "ok").all()
    ours, theirs = (
        x.forecast().query("year == 2026").set_index("place")["median"] for x in (together, apart)
    )
    np.testing.assert_allclose(ours[list(RATIOS)] / ours["town"], list(RATIOS.values()), rtol=0.07)
    assert theirs["hamlet"] / theirs["town"] > 1.15


def test_a_backtest_of_places_sees_no_later_year_and_allows_for_their_noise(together, tmp_path):
    later = PLACES.query("year == 2021").assign(year=2022, births=lambda t: t["births"] // 2)
    table = pd.concat([PLACES, later])
    fj.backtest_schedules(table, together="place", origins=[2021], horizon=1, out=tmp_path)
    scored = fj.load(tmp_path).forecasts()
    np.testing.assert_allclose(
        scored["median"], together.forecast().query("year == 2022")["median"]
    )
    hamlet = scored.set_index("place").loc["hamlet"]
    poisson_width = 2 * 1.96 * np.sqrt(5 * hamlet["median"] / WOMEN["hamlet"])
    own = together.forecast().query("year == 2022 and place == 'hamlet'").iloc[0]
    both = np.hypot(own["upper"] - own["lower"], poisson_width)
    assert hamlet["upper"] - hamlet["lower"] == pytest.approx(both, rel=0.02)


@pytest.mark.parametrize("persistence", [0.93, 0.98])
def test_departures_fade_as_slowly_as_they_did(persistence):
    rng = np.random.default_rng(0)
    past = np.zeros((2000, 20, 1))
    past[:, 0] = rng.normal(0, 0.1, (2000, 1))
    for year in range(1, 20):
        shock = rng.normal(0, 0.1 * np.sqrt(1 - persistence**2), (2000, 1))
        past[:, year] = persistence * past[:, year - 1] + shock
    share = np.full((2000, 45), 1 / 2000)
    found = departures_of(0.05 * np.exp(past) * np.ones(45), share, 0 * share, 10)
    kept = np.polyfit(past[:, -1, 0], found.expected[:, -1, 20], 1)[0]
    assert kept == pytest.approx(persistence**10, abs=0.04)
    np.testing.assert_allclose(np.exp(found.expected).mean(axis=0), 1, rtol=1e-4)


def test_places_with_steady_trends_keep_them():
    slopes = np.array([-0.01, 0.0, 0.01])
    past = slopes[:, None, None] * np.arange(-19, 1)[:, None] * np.ones(45)
    share = np.full((3, 45), 1 / 3)
    ahead = departures_of(0.05 * np.exp(past), share, 0 * share, 2).expected[:, -1, 20]
    np.testing.assert_allclose(ahead, 2 * slopes, atol=0.005)


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_bad_last_year_is_doubted_and_moves_no_other_place(together, share):
    is_bad = PLACES.eval("place == 'city' and year == 2021")
    table = PLACES.assign(births=PLACES["births"].mask(is_bad, (share * PLACES["births"]).round()))
    with nullcontext() if share else pytest.warns(fj.DataWarning, match="city.* to 0 in 2021"):
        found = fj.forecast_schedules(table, together="place", horizon=8)
    doubted = found.status().query("status != 'ok'")
    assert list(doubted["place"]) == ["city"] and "was not used" in doubted["message"].item()
    assert (found.forecast()["median"] - together.forecast()["median"]).abs().max() < 0.05
