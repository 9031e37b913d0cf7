"""Scenarios are met on every path, lead there as the model would, and say what they are."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import fertjax as fj
from fertjax.datasets import path_of
from fertjax.forecast.scenarios.conditioning import MOST_MOMENTUM, factor_to
from tests.forecast.test_births import FUTURE, PAST
from tests.forecast.test_places import PLACES, WOMEN

pytestmark = pytest.mark.filterwarnings("ignore:The scenario .* far outside")

INDIA = pd.read_csv(path_of("india"))
TWO = pd.concat([INDIA.assign(state="Odisha"), INDIA.eval("tfr = tfr * 0.8").assign(state="Goa")])
EVERY_PATH = {"level": 0.9999}
ENDS = ["lower", "upper"]


def table(year, name="mine", **columns):
    return pd.DataFrame({"scenario": name, "year": np.ravel(year)} | columns)


def random_walks(count=100_000):
    steps = np.random.default_rng(0).normal(0, 0.03, (10, count))
    return 1.5 * np.exp(steps.cumsum(axis=0))


def test_a_random_walk_becomes_a_brownian_bridge_and_then_walks_on():
    paths, fixed, year = random_walks(), np.full(10, np.nan), np.arange(1, 11)
    fixed[5] = 1.8
    logs = np.log(paths * factor_to(fixed, paths) / 1.5)
    assert np.allclose(logs.mean(axis=1), np.log(1.2) * np.minimum(year / 6, 1), atol=0.002)
    variance = np.where(year < 6, year * (6 - year) / 6, year - 6)
    assert np.allclose(logs.std(axis=1), 0.03 * np.sqrt(variance), atol=5e-4)


def test_a_trend_keeps_its_pace_after_the_last_fixed_year_but_not_without_bound():
    slopes = np.random.default_rng(0).normal(0, 0.01, 2000)
    paths, free = np.exp(np.arange(1, 11)[:, None] * slopes), np.full(5, np.nan)
    near, far = (paths * factor_to(np.r_[free[:4], x, free], paths) for x in (1.02, 3))
    assert np.median(near[-1]) == pytest.approx(1.02**2, abs=0.001)
    assert np.median(far[-1]) == pytest.approx(3 * np.exp(MOST_MOMENTUM), rel=0.01)


@pytest.fixture(scope="module")
def states():
    own = pd.concat([table(2016, "goa", tfr=1.7, state="goa"), table([2014, 2018], tfr=[2.2, 2.0])])
    with_own = fj.forecast_tfr(TWO, scenarios=[own, "low", "High", "constant"], **EVERY_PATH)
    return with_own, fj.forecast_tfr(TWO, **EVERY_PATH)


def test_the_forecast_itself_stays_as_it_was(states):
    for method in ("forecast", "status", "paths"):
        assert_frame_equal(*(getattr(result, method)() for result in states))


def test_a_scenario_fixes_the_series_that_it_names_or_else_all(states):
    goa, mine = (states[0].scenario(name).forecast() for name in ("goa", "mine"))
    assert list(goa) == [*states[1].forecast(), "scenario"] and set(goa["scenario"]) == {"goa"}
    assert np.allclose(goa.query("state == 'Goa' and year == 2016")[ENDS], 1.7)
    assert_frame_equal(goa.iloc[10:, :-1], states[1].forecast().iloc[10:])
    assert "fixes nothing here" in states[0].scenario("goa").status()["message"][1]
    assert np.allclose(mine.query("year == 2018")[ENDS], 2.0)
    assert (mine.query("year not in [2014, 2018]").eval("upper - lower") > 0.1).all()


def test_the_variants_are_the_uns(states):
    median, gaps = states[1].forecast()["median"], np.tile(np.repeat([0.25, 0.4], 5), 2)
    expected = {"low": median - gaps, "high": median + gaps, "constant": np.repeat([1.92, 2.4], 10)}
    for name, tfr in expected.items():
        assert np.allclose(states[0].scenario(name).forecast()[ENDS].T, tfr)
    five_years = fj.forecast_tfr(INDIA.query("year % 5 == 1"), horizon=20, scenarios="high")
    gaps = five_years.scenario("high").forecast()["median"] - five_years.forecast()["median"]
    assert np.allclose(gaps, [0.25, 0.4, 0.5, 0.5])


def test_it_says_where_it_lies_in_the_forecast(states):
    placed = states[0].scenarios().query("scenario == 'goa'")
    paths = states[1].paths().query("state == 'Goa' and year == 2016")["tfr"]
    assert list(placed) == ["state", "year", "tfr", "percentile", "scenario"]
    assert placed["percentile"].item() == pytest.approx(stats.percentileofscore(paths, 1.7))
    goa = states[0].scenario("goa")
    assert "assumption" in goa.account and "assuming" in repr(goa)
    assert "is an assumption. It assumes a TFR of 1.70 in 2016" in goa.status()["message"][0]
    assert set(goa.status()["status"]) == {"ok"} and "assuming" in goa.plot().get_suptitle()


def test_a_scenario_far_outside_the_forecast_is_doubted():
    ahead = fj.forecast_tfr("india", scenarios=table([2012, 2021], tfr=[4.0, 2.0]))
    with pytest.warns(fj.DataWarning, match="far outside the forecast in 2012"):
        assert ahead.scenario("mine").status()["status"].item() == "warning"
    assert ahead.status()["status"].item() == "ok"


BAD = {
    "fixes 2011, and the data run to 2011": table([2011, 2015], tfr=2.0),
    "ends in 2021: set until=2035": table(2035, tfr=1.8),
    "'0' in row .* is impossible": table(2015, tfr=0),
    "'180' in row .* is impossible": table(2015, tfr=180),
    "'-5' in row .* is impossible": table(2015, births=-5),
    "'soon' in row .* is not a single year": table("soon", tfr=2.0),
    "'2015-2020' in row .* is not a single year": table("2015-2020", tfr=2.0),
    "is not a number": table([2015, 2016], tfr=["2", "high"]),
    "has no tfr": table(2015, tfr=np.nan),
    "several values for 2015": table([2015, 2015], tfr=[2.0, 2.1]),
    "both the TFR and the births": table(2015, tfr=2.0, births=100),
    "Only forecast_schedules forecasts those": table(2015, births=100),
    "'county', which is no key": table(2015, tfr=2.0, county="Kent"),
    "needs the columns scenario, year, and tfr or births": table(2015, level=2.0),
    "'lowest' is none of those": "lowest",
    "Two scenarios are named 'low'": ["low", table(2015, "low", tfr=2.0)],
}


@pytest.mark.parametrize("words", BAD)
def test_a_faulty_scenario_is_refused(words):
    with pytest.raises(fj.InputError, match=words):
        fj.forecast_tfr("india", scenarios=BAD[words])


def test_unknown_names_are_refused(states):
    with pytest.raises(fj.InputError, match="no state 'Orisha'. Did you mean 'Odisha'"):
        fj.forecast_tfr(TWO, scenarios=table(2015, tfr=2.0, state="Orisha"))
    with pytest.raises(fj.InputError, match="Unknown scenario 'lo'"):
        states[0].scenario("lo")
    with pytest.raises(fj.InputError, match="no scenarios"):
        states[1].scenario("low")
    with pytest.raises(fj.InputError, match="A scenario has no paths"):
        states[0].scenario("low").paths()


def test_a_spreadsheet_may_name_a_block_once_and_run_past_the_horizon(file):
    rows = [f"{'plan' * (year == 2012)};{year};2,{2041 - year}" for year in range(2012, 2031)]
    ahead = fj.forecast_tfr("india", scenarios=file("\n".join(["Variant;Jahr;TFR", *rows])))
    assert np.allclose(ahead.scenarios()["tfr"], np.arange(229, 219, -1) / 100)


def test_a_name_may_vary_in_case_and_a_blank_year_is_told():
    own = table([2014, 2016, 2018], ["Plan", "PLAN ", "plan."], tfr=[2.3, None, 2.1], notes="draft")
    with pytest.warns(fj.DataWarning, match="'2016' .* has no value"):
        fixed = fj.forecast_tfr("india", scenarios=own).scenarios()
    assert fixed[["scenario", "year"]].values.tolist() == [["Plan", 2014], ["Plan", 2018]]


@pytest.mark.parametrize(("births", "tfr"), [(47, "0.0019"), (47e6, "1.9e\\+03")])
def test_births_in_another_unit_are_refused(births, tfr):
    with pytest.raises(fj.InputError, match=f"a TFR of about {tfr}"):
        fj.forecast_schedules(PLACES, scenarios=table(2025, births=births))


def test_a_scenario_for_an_invalid_series_alone_is_refused():
    with_zero = TWO.assign(tfr=TWO["tfr"].mask((TWO["state"] == "Goa") & (TWO["year"] == 2000), 0))
    with pytest.raises(fj.InputError, match="only series that have no forecast"):
        fj.forecast_tfr(with_zero, scenarios=table(2015, tfr=2.0, state="Goa"))


OFFICIAL = table(range(2022, 2030), "official", births=np.arange(48_000, 47_200, -100))
OWN = pd.concat([table(2026, "recovery", tfr=2.2), OFFICIAL])


@pytest.fixture(scope="module", params=["place", None])
def places(request):
    options = {"together": request.param, "horizon": 8} | EVERY_PATH
    ahead = fj.forecast_schedules(PLACES, scenarios=[OWN, "low", "constant"], **options)
    return ahead, fj.forecast_schedules(PLACES, **options)


@pytest.mark.slow
def test_every_path_of_the_places_adds_up_to_the_scenario(places):
    ahead, plain = places
    for method in ("forecast", "rates", "births", "aggregate", "women", "decomposition", "status"):
        assert_frame_equal(getattr(ahead, method)(), getattr(plain, method)())
    recovery, official = ahead.scenario("recovery"), ahead.scenario("official")
    assert np.allclose(recovery.aggregate().query("year == 2026")[ENDS], 2.2, rtol=1e-5)
    assert (recovery.forecast().query("year == 2026").eval("upper / lower") > 1.01).all()
    paths = official.birth_paths()
    sums = paths.groupby(["year", "path"])["births"].sum().unstack()
    assert sums.eq(OFFICIAL.set_index("year")["births"], axis=0).all(axis=None)
    assert np.allclose(paths.groupby(["place", "year"])["births"].mean(), official.births()["mean"])
    assert (official.births(total=True)["lower"].to_numpy() == OFFICIAL["births"]).all()
    hamlet = paths.query("place == 'hamlet' and year == 2022")["births"]
    assert 1 < hamlet.var() / hamlet.mean() < 3


@pytest.mark.slow
def test_a_scenarios_rates_tfr_and_births_agree(places):
    for name in ("recovery", "official", "low", "constant"):
        under = places[0].scenario(name)
        rates, women = (x.query("place == 'city'") for x in (under.rates(), under.women()))
        births, tfr = (
            x.query("place == 'city'")["median"] for x in (under.births(), under.forecast())
        )
        assert np.allclose(5 * rates.groupby("year")["median"].sum(), tfr, rtol=0.01)
        by_hand = (rates["median"] * women["median"]).groupby(rates["year"]).sum()
        assert np.allclose(by_hand, births, rtol=0.012)


@pytest.mark.slow
def test_constant_keeps_the_rate_of_every_age(places):
    constant = places[0].scenario("constant")
    rates = constant.rates().query("place == 'city'")
    last = PLACES.query("place == 'city' and year == 2021")["births"] / WOMEN["city"]
    assert (rates["lower"] == rates["upper"]).all()
    assert np.allclose(rates["median"].to_numpy().reshape(8, -1), last, rtol=0.01, atol=3e-4)
    from_rates = constant.decomposition().query("place == 'city'")["from_rates"]
    assert from_rates.abs().max() < 0.005 * last.sum() * WOMEN["city"]


@pytest.mark.slow
def test_given_women_are_taken_as_given_and_one_place_can_be_fixed():
    own = table(2020, "small", births=70, place="small")
    ahead = fj.forecast_schedules(PAST, future_women=FUTURE, scenarios=[own, "constant"])
    paths = ahead.scenario("constant").birth_paths().query("place == 'shrinking' and year == 2026")
    assert paths["births"].var() == pytest.approx(paths["births"].mean(), rel=0.1)
    assert ahead.scenario("constant").women().eval("lower == upper").all()
    small = ahead.scenario("small").birth_paths(where={"place": "small"})
    assert set(small.query("year == 2020")["births"]) == {70}


@pytest.mark.slow
def test_scenarios_depend_on_neither_the_chunks_nor_the_rows_order(places, command, file, tmp_path):
    ahead, run = places[0], tmp_path / "run"
    flags = ["--by-age", "--until", 2029, "--level", 0.9999, "--chunk-size", 2, "--out", run]
    flags += [
        "--scenarios",
        file(OWN.to_csv(index=False), "own.csv"),
        "--scenarios",
        "low,constant",
    ]
    flags += ["--together", "place"] * ("together" in ahead._record.options)
    code, out, _ = command("forecast", file(PLACES[::-1].to_csv(index=False)), *flags)
    assert code == 0 and "If recovery  If official  If low  If constant" in out
    assert out.index("are assumptions") < out.index("The whole") < out.index("hamlet ")
    for name in ("recovery", "official"):
        saved, held = fj.load(run).scenario(name), ahead.scenario(name)
        for method in ("rates", "births", "aggregate", "status"):
            assert_frame_equal(getattr(saved, method)(), getattr(held, method)())
    assert len(pd.read_csv(run / "scenario_births.csv")) == 4 * len(ahead.births())
    held.save(tmp_path / "official")
    assert "assumption" in fj.load(tmp_path / "official").account
    assert command("forecast", file(PLACES.to_csv(index=False)), *flags[:-4])[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize("words", ["left out of the whole.*: town", "totals of others.*: all"])
def test_births_that_are_shared_among_the_wrong_places_are_doubted(words):
    total = PLACES.groupby(["year", "age"], as_index=False).sum().assign(place="all")
    data = PLACES.query("place != 'town' or year < 2021")
    data = data if "town" in words else pd.concat([PLACES, total])
    births = data.query("year == 2021")["births"].sum()
    ahead = fj.forecast_schedules(data, horizon=8, scenarios=table(2025, births=0.95 * births))
    with pytest.warns(fj.DataWarning, match=words):
        status = ahead.scenario("mine").status().set_index("place")
    assert status["status"]["city"] == "warning"
