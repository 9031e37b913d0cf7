import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import fertjax as fj
from fertjax.engine.settings import Sampling
from fertjax.forecast.by_age.births.counts import BirthNoise, poisson_quantile
from tests.rates.places import observed, true_rates
from tests.support import hadwiger, sweep

YEARS, AGES, PLACES = np.arange(1990, 2031), np.arange(50), ["growing", "shrinking", "small"]


def world():
    """Three places whose cohorts grow at known paces. A large cohort is born in 2000 to 2004."""
    cells = pd.MultiIndex.from_product([PLACES, YEARS, AGES], names=["place", "year", "age"])
    table = cells.to_frame(index=False)
    size = table["place"].map(dict(zip(PLACES, (5000, 20_000, 40), strict=True)))
    pace = table["place"].map(dict(zip(PLACES, (1.02, 0.99, 1.0), strict=True)))
    cohort = np.where((table["year"] - table["age"]).between(2000, 2004), 1.5, 1.0)
    table["women"] = size * cohort * pace ** table["age"]
    expected = table["women"] * hadwiger(table["age"] + 0.5) * (table["age"] >= 15)
    return table.assign(births=np.random.default_rng(0).poisson(expected), expected=expected)


WORLD = world()
PAST = WORLD.query("year <= 2016 and age >= 15")[["place", "year", "age", "births", "women"]]
FUTURE = WORLD.query("year > 2016")[["place", "year", "age", "women"]]


def by_hand(ahead, women):
    """The expected births of each path."""
    paths = ahead.paths()
    cells = paths.assign(age=np.ceil(paths["age"])).merge(women)
    return cells.eval("rate * women").groupby([cells[n] for n in ("place", "year", "path")]).sum()


def gaps(ahead, women=FUTURE):
    expected = by_hand(ahead, women).groupby(["place", "year"]).mean().to_numpy()
    return (ahead.births()["mean"] / expected - 1).abs().groupby(ahead.births()["place"]).max()


@pytest.fixture(scope="module")
def projected():
    return fj.forecast_schedules(PAST, future_women=FUTURE)


@pytest.mark.parametrize("mean", [0, 0.3, 4, 19.9, 20.1, 300, 2e6])
def test_counts_are_scipys_poisson_quantiles(mean, x64):
    shares = (np.arange(2000) + 0.5) / 2000
    found = jax.jit(poisson_quantile)(np.full(2000, float(mean)), stats.norm.ppf(shares))
    wrong = np.abs(found - np.nan_to_num(stats.poisson.ppf(shares, mean)).clip(0))
    assert wrong.max() <= 1 and wrong.mean() < 0.005


def test_births_are_the_paths_times_the_women_with_more_uncertainty(projected):
    births = projected.births()
    assert list(births) == ["place", "year", "mean", "median", "lower", "upper"]
    assert (gaps(projected) < [0.005, 0.005, 0.03]).all()
    first = births.query("year == 2017").set_index("place")
    sd = by_hand(projected, FUTURE).xs(2017, level="year").groupby("place").std()
    with_poisson = 3.92 * np.sqrt(sd**2 + first["mean"])
    assert ((first["upper"] - first["lower"]) / with_poisson).between(0.8, 1.4).all()


def test_places_add_up_to_their_whole_and_its_band_is_narrower(projected):
    sums, total = projected.births().groupby("year").sum(), projected.births(total=True)
    np.testing.assert_allclose(total["mean"], sums["mean"], rtol=1e-9)
    assert (total.eval("upper - lower").to_numpy() < sums.eval("upper - lower")).all()


@pytest.mark.slow
@pytest.mark.parametrize("definition", ["completed", *sweep("reached")])
def test_cohort_ratios_carry_migration_on(definition):
    ahead = fj.forecast_schedules(PAST.query("year > 2005"), age_definition=definition)
    # Only a part of the large cohort has been seen, so its last years miss some young mothers.
    assert (gaps(ahead) < 0.06).all()


@pytest.mark.slow
@pytest.mark.parametrize("in_one_table", [True, False])
def test_girls_become_the_youngest_women(in_one_table):
    table = WORLD.query("year <= 2016").drop(columns="expected")
    if in_one_table:
        ahead = fj.forecast_schedules(
            table.assign(births=table["births"].where(table["age"] >= 15))
        )
    else:
        ahead = fj.forecast_schedules(
            PAST.drop(columns="women"), exposure=table.drop(columns="births")
        )
    assert (gaps(ahead)[:2] < 0.005).all()


@pytest.mark.slow
def test_without_girls_the_youngest_women_follow_earlier_births():
    def youngest(table):
        return fj.forecast_schedules(table)._job.forecaster.outlook.mothers.women[0, :, 5]

    boom = PAST.assign(births=PAST["births"] * np.where(PAST["year"] == 2005, 2, 1))
    ratio = youngest(boom) / youngest(PAST)
    assert ratio.argmax() == 2005 + 15 - 2017 and ratio.max() > 1.3


@pytest.mark.slow
def test_future_years_of_the_exposure_serve_but_not_in_a_backtest():
    women = WORLD[["place", "year", "age", "women"]]
    more = women.assign(women=women["women"] * np.where(women["year"] > 2016, 1.1, 1))
    births = PAST.drop(columns="women")
    assert (gaps(fj.forecast_schedules(births, exposure=more), more)[:2] < 0.005).all()
    until_2016 = women.query("year <= 2016")
    scores = [
        fj.backtest_schedules(births, exposure=own, origins=[2011]) for own in (more, until_2016)
    ]
    assert_frame_equal(*scores)
    assert list(scores[0])[-3:] == ["births_error", "frozen_births_error", "births_coverage"]
    assert scores[0]["births_error"].mean() < 0.1 and scores[0]["births_coverage"].mean() > 0.8


@pytest.mark.slow
def test_a_projection_may_be_wide_grouped_and_of_both_sexes(projected, file):
    first = FUTURE["age"] // 5 * 5
    groups = FUTURE.assign(age=first.map(lambda age: f"{age}-{age + 4}"))
    wide = groups.pivot_table("women", ["place", "age"], "year", "sum").round().reset_index()
    both = pd.concat([wide.assign(sex="Female"), wide.assign(sex="Male")])
    ahead = fj.forecast_schedules(PAST, future_women=file(both.to_csv(index=False)))
    np.testing.assert_allclose(ahead.births()["mean"], projected.births()["mean"], rtol=0.025)


@pytest.mark.parametrize(
    ("women", "words"),
    [
        (FUTURE.query("place != 'small'"), "has no women of small: add them"),
        (FUTURE.query("year != 2019"), "no women of growing in 2019"),
        (FUTURE.query("year > 2017"), "no women of growing in 2017"),
        (FUTURE.query("age < 45"), "from age 45 to 49"),
        (FUTURE.query("place == 'small'").drop(columns="place"), "give it the keys place"),
        (FUTURE.query("year == 2017").drop(columns="year"), "has no years"),
    ],
)
def test_gaps_in_a_projection_are_named(women, words):
    with pytest.raises(fj.InputError, match=words):
        fj.forecast_schedules(PAST, future_women=women)


@pytest.mark.slow
def test_a_projection_that_jumps_is_doubted():
    with pytest.warns(fj.DataWarning, match="Its women go from"):
        ahead = fj.forecast_schedules(PAST, future_women=FUTURE.eval("women = 2 * women"))
    assert set(ahead.status()["status"]) == {"warning"}


@pytest.mark.slow
def test_births_beyond_the_known_women_are_refused_and_the_rates_stay():
    for options, words in (
        ({"horizon": 16}, "as far as 2031. Set horizon=15"),
        ({"future_women": FUTURE.query("year < 2022")}, "as far as 2021. Set horizon=5"),
    ):
        ahead = fj.forecast_schedules(PAST, **options)
        assert len(ahead.forecast()) == 3 * options.get("horizon", 10)
        with pytest.raises(fj.InputError, match=words):
            ahead.births()


@pytest.mark.slow
def test_rates_alone_ask_for_women_and_take_a_projection():
    rates = PAST.eval("rate = births / women").drop(columns=["births", "women"])
    with pytest.raises(fj.InputError, match="future_women"):
        fj.forecast_schedules(rates, exposure=1000).births()
    ahead = fj.forecast_schedules(rates, future_women=FUTURE)
    assert (gaps(ahead)[:2] < 0.005).all() and len(ahead.births(total=True)) == 10


@pytest.mark.slow
def test_a_total_among_the_places_is_named():
    total = PAST.groupby(["year", "age"], as_index=False)[["births", "women"]].sum()
    ahead = fj.forecast_schedules(pd.concat([PAST, total.assign(place="Utopia")]))
    with pytest.warns(fj.DataWarning, match="count twice.*Utopia"):
        ahead.births(total=True)


@pytest.mark.slow
def test_new_borders_and_a_gap_in_the_years_make_no_trend():
    is_merged = (PAST["place"] == "growing") & (PAST["year"] >= 2015)
    table = PAST.assign(**{n: PAST[n] * np.where(is_merged, 2, 1) for n in ("births", "women")})
    ahead = fj.forecast_schedules(table.query("year != 2012"))
    assert gaps(ahead, FUTURE.eval("women = 2 * women"))["growing"] < 0.1


@pytest.mark.slow
def test_the_command_prints_saves_and_draws_the_largest_places(
    command, file, tmp_path, monkeypatch
):
    monkeypatch.setattr("fertjax.results.result.MOST_PANELS", 2)
    flags = "--by-age", "--out", tmp_path / "run", "--figures", "png"
    women = file(FUTURE.to_csv(index=False), "women.csv")
    code, out, _ = command(
        "forecast", file(PAST.to_csv(index=False)), "--future-women", women, *flags
    )
    assert code == 0 and "Births of the whole" in out and (tmp_path / "run/births.png").exists()
    saved = fj.load(tmp_path / "run")
    assert_frame_equal(pd.read_csv(tmp_path / "run/births.csv"), saved.births(), check_dtype=False)
    figure = saved.plot()
    assert [panel.get_title() for panel in figure.axes] == ["shrinking", "growing"]
    assert "the 2 largest of 3" in figure.get_suptitle()


@pytest.mark.sweep
def test_a_place_without_any_births_can_be_among_many():
    table = observed(true_rates(22))
    table.loc[table["place"] == "place 00", "births"] = 0
    table = pd.concat([table, table.assign(year=table["year"] - 16)])
    births = fj.forecast_schedules(table, together="place").births().groupby("place")["mean"].mean()
    assert len(births) == 22 and births["place 00"] < births.median() / 10


@pytest.mark.parametrize("error", [0.005, 0.06])
def test_the_womens_error_shifts_neither_their_mean_nor_their_median(error):
    noise = BirthNoise.of(Sampling(), 10, 0.3)
    factor = noise.women_factor(error, np.random.default_rng(0).permutation(2000))
    sd = factor.std(axis=1)
    assert sd[-1] > 5 * error and factor.min() >= 0
    assert np.allclose(factor.mean(axis=1), 1)
    assert (abs(np.median(factor, axis=1) - 1) < 0.05 * sd).all()


def test_birth_paths_are_those_behind_the_tables(projected):
    paths = projected.birth_paths()
    assert list(paths) == ["place", "path", "year", "births"]
    of_places = paths.groupby(["place", "year"])["births"]
    assert np.allclose(of_places.mean(), projected.births()["mean"])
    of_whole = paths.groupby(["year", "path"])["births"].sum().groupby("year").median()
    assert np.allclose(of_whole, projected.births(total=True)["median"], atol=0.5)
    with_rates = np.corrcoef(
        of_places.get_group(("growing", 2026)), by_hand(projected, FUTURE)["growing", 2026]
    )
    assert with_rates[0, 1] > 0.8


def test_birth_paths_are_saved_with_the_other_paths(projected, tmp_path):
    options = {"horizon": 2, "where": {"place": ["growing", "small"]}}
    ahead = fj.forecast_schedules(PAST, keep_paths=True, out=tmp_path / "kept", **options)
    small = {"where": {"place": "small"}}
    assert_frame_equal(fj.load(tmp_path / "kept").birth_paths(**small), ahead.birth_paths(**small))
    projected.save(tmp_path / "plain")
    with pytest.raises(fj.InputError, match="keep_paths"):
        fj.load(tmp_path / "plain").birth_paths()


def test_the_women_are_those_given_with_a_band_that_grows(projected):
    women = projected.women().merge(FUTURE.astype({"age": float}))
    assert len(women) == len(projected.rates()) and np.allclose(women["median"], women["women"])
    width = women.eval("(upper - lower) / median").groupby(women["year"]).mean()
    assert width.is_monotonic_increasing and women.eval("lower < median < upper").all()


def test_the_decomposition_is_das_guptas(projected):
    found = projected.decomposition().set_index(["place", "year"]).loc["shrinking", 2026]
    then = PAST.query("place == 'shrinking' and year == 2016")
    women = FUTURE.query("place == 'shrinking' and year == 2026 and age >= 15")["women"].to_numpy()
    paths = projected.paths(where={"place": "shrinking"}).query("year == 2026")
    f, F = then.eval("births / women").to_numpy(), paths.groupby("age")["rate"].mean().to_numpy()
    n, N = then["women"].sum(), women.sum()
    c, C = then["women"].to_numpy() / n, women / N

    def effect(a, A, b, B, change):
        return np.sum(((a * b + A * B) / 3 + (a * B + A * b) / 6) * change)

    parts = effect(c, C, f, F, N - n), effect(n, N, f, F, C - c), effect(n, N, c, C, F - f)
    assert found.index.tolist() == ["change", "from_women", "from_ages", "from_rates"]
    assert np.allclose(found[1:], parts, atol=2e-3 * then["births"].sum())
    births = projected.births().set_index(["place", "year"])["mean"]["shrinking", 2026]
    assert found["change"] == pytest.approx(births - then["births"].sum())
    assert found[1:].sum() == pytest.approx(found["change"])


def test_rates_alone_are_decomposed_if_the_projection_has_the_last_year():
    rates = PAST.eval("rate = births / women").drop(columns=["births", "women"])
    with pytest.raises(fj.InputError, match="add that year"):
        fj.forecast_schedules(rates, future_women=FUTURE).decomposition()
    women = WORLD.query("year >= 2016")[["place", "year", "age", "women"]]
    ahead = fj.forecast_schedules(rates, future_women=women)
    last = (ahead.births()["mean"] - ahead.decomposition()["change"])[::10]
    assert np.allclose(last, PAST.query("year == 2016")["births"].groupby(PAST["place"]).sum())
