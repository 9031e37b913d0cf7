from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj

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


def ratios_to_the_town(table):
    ahead = fj.forecast_schedules(table, together="place", horizon=8).forecast()
    medians = ahead.pivot(index="year", columns="place", values="median")
    return medians.div(medians["town"], axis=0)


@pytest.mark.parametrize("pace", [-0.015, 0.02])
def test_places_with_steady_trends_keep_them_for_some_years(pace):
    slopes = pd.Series({"city": pace, "coast": -pace, "hills": 1.5 * pace})
    growth = np.exp(PLACES["place"].map(slopes).fillna(0) * (PLACES["year"] - 2021))
    ratios = np.log(ratios_to_the_town(PLACES.assign(births=(PLACES["births"] * growth).round())))
    changes = (ratios.loc[2024] - ratios.loc[2022])[slopes.index] / 2
    assert (changes * slopes > 0).all() and 0.3 < changes @ slopes / (slopes @ slopes) < 1.2


def test_a_step_lasts_and_a_shock_passes():
    is_higher = PLACES.eval("place == 'coast' and year > 2014 or place == 'hills' and year == 2020")
    table = PLACES.assign(births=(PLACES["births"] * np.where(is_higher, 1.25, 1)).round())
    ratios = ratios_to_the_town(table).loc[2029]
    assert ratios["coast"] == pytest.approx(1.25 * RATIOS["coast"], rel=0.03)
    assert ratios["hills"] == pytest.approx(RATIOS["hills"], rel=0.03)


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
@pytest.mark.parametrize("place", ["hills", "hamlet"])
@pytest.mark.parametrize("founded", [2010, 2014, 2018])
def test_a_place_whose_first_years_are_zeros_keeps_its_level(place, founded):
    is_early = (PLACES["place"] == place) & (PLACES["year"] < founded)
    ratios = ratios_to_the_town(PLACES.assign(births=PLACES["births"].mask(is_early, 0)))
    assert ratios.loc[2029, place] == pytest.approx(ratios.loc[2022, place], rel=0.05)
    assert ratios.loc[2029, place] == pytest.approx(RATIOS[place], rel=0.15)


def test_a_small_places_ratio_is_less_sure_and_all_grow_less_sure(together):
    tfr = together.paths().groupby(["year", "path", "place"])["rate"].sum().unstack()
    sd = np.log(tfr.div(tfr["city"], axis=0)).groupby("year").std().drop(columns="city")
    assert (sd["hamlet"] > 1.5 * sd["town"]).all() and (sd.loc[2029] > sd.loc[2022]).all()


def test_a_whole_of_one_place_adds_no_error_of_its_own():
    two = pd.concat([PLACES.query("place == 'city'").assign(land="a"), PLACES.assign(land="b")])
    found = fj.forecast_schedules(two, together="place", by=["land", "place"], horizon=8)
    widths = (
        table.query("land == 'a'").eval("upper - lower").to_numpy()
        for table in (found.forecast(), found.aggregate())
    )
    np.testing.assert_allclose(*widths, rtol=1e-3)
    assert (found.status()["status"] == "ok").all()


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_bad_last_year_is_doubted_and_moves_no_other_place(together, share):
    is_bad = PLACES.eval("place == 'city' and year == 2021")
    table = PLACES.assign(births=PLACES["births"].mask(is_bad, (share * PLACES["births"]).round()))
    with nullcontext() if share else pytest.warns(fj.DataWarning, match="city.* to 0 in 2021"):
        found = fj.forecast_schedules(table, together="place", horizon=8)
    doubted = found.status().query("status != 'ok'")
    assert list(doubted["place"]) == ["city"] and "was not used" in doubted["message"].item()
    assert (found.forecast()["median"] - together.forecast()["median"]).abs().max() < 0.05


def test_an_age_group_that_no_place_has_is_bridged(together):
    found = fj.forecast_schedules(PLACES.query("not 40 <= age < 45"), together="place", horizon=8)
    np.testing.assert_allclose(found.forecast()["median"], together.forecast()["median"], rtol=0.06)


def test_a_whole_with_few_births_is_as_unsure_as_its_last_year():
    births = np.random.default_rng(0).poisson(np.tile(2 * PERU["rate"], len(WOMEN)))
    few = PLACES.assign(births=births, exposure=2)
    whole = fj.forecast_schedules(few, together="place", horizon=8).aggregate().iloc[0]
    estimate = fj.estimate_rates(few, together=["year", "place"]).aggregate("year")
    last = estimate.query("year == 2021 and parameter == 'tfr'").iloc[0]
    assert 0.8 < (whole["upper"] - whole["lower"]) / (last["upper"] - last["lower"]) < 1.4
