"""Years and places that inform each other."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.rates.together import estimating
from fertjax.rates.together.joint import ATTEMPTS
from fertjax.results.keys import arrange
from tests.rates.places import (
    YEARS,
    held,
    in_clumps,
    observed,
    tfr_of,
    true_rates,
    varied_rates,
    with_step,
)
from tests.support import sweep

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

BOTH = ["year", "place"]
TRUTH = true_rates(6)
TABLE = observed(TRUTH)


@pytest.fixture(scope="module")
def joint():
    return fj.estimate_rates(TABLE, together=BOTH)


def error(found, truth):
    return np.abs(tfr_of(found.summary())["mean"] - truth.sum(axis=2).ravel()).mean()


def test_together_beats_years_alone_which_beat_separate_estimates(joint):
    by_year, separate = (fj.estimate_rates(TABLE, together=way) for way in ("year", None))
    assert error(joint, TRUTH) < error(by_year, TRUTH) < 0.6 * error(separate, TRUTH)
    assert set(joint.status()["status"]) == {"ok"}
    assert held(tfr_of(joint.summary()), TRUTH.sum(axis=2)).mean() > 0.85
    for name in ("summary", "rates", "status"):
        added = ["borrowed", "dispersion"] * (name == "status")
        ours, theirs = getattr(joint, name)(), getattr(separate, name)()
        assert list(ours) == [*theirs, *added] and ours[list(theirs)].dtypes.equals(theirs.dtypes)


def test_draws_keep_their_dependence_over_years_and_places(joint):
    tfr = joint.to_datatree()["posterior"]["tfr"].to_numpy().reshape(-1, 6, len(YEARS))
    assert tfr.dtype == float and np.corrcoef(tfr[:, 0, 7], tfr[:, 0, 8])[0, 1] > 0.5
    assert np.corrcoef(tfr[:, 0, 7], tfr[:, 1, 7])[0, 1] > 0.1


@pytest.mark.parametrize(("places", "tables"), sweep((5, 20), (100, 1)))
def test_intervals_hold_with_few_places_and_with_many(places, tables):
    shares = []
    for seed in range(tables):
        truth = varied_rates(places, seed)
        found = fj.estimate_rates(observed(truth, seed=seed), together=BOTH)
        shares += [held(tfr_of(found.summary()), truth.sum(axis=2)).mean()]
    print(places, np.mean(shares))
    assert 0.93 < np.mean(shares) < 0.98


def test_plentiful_data_win():
    rough = TRUTH * np.random.default_rng(0).lognormal(0, 0.05, (6, len(YEARS), 1))
    assert error(fj.estimate_rates(observed(rough, 200_000), together=BOTH), rough) < 0.003


@pytest.mark.parametrize(("together", "places", "women"), [("year", 1, 300), (BOTH, 6, 60)])
def test_a_shock_of_one_year_survives(together, places, women):
    """Japan's TFR fell by a quarter in 1966, and came back."""
    truth = TRUTH[:places] * np.where(YEARS == 2008, 0.73, 1)[:, None]
    table = observed(truth, women, seed=1)
    estimated = tfr_of(fj.estimate_rates(table, together=together).summary())
    dips = [
        1 - 2 * tfr[2008] / (tfr[2007] + tfr[2009])
        for tfr in (estimated.groupby("year")["mean"].sum(), table.groupby("year")["births"].sum())
    ]
    assert dips[0] == pytest.approx(dips[1], rel=0.15) and dips[1] > 0.2


def test_births_in_clumps_widen_the_intervals_and_others_do_not(joint):
    with pytest.warns(
        fj.DataWarning, match="place 00, 2009: The rate at age 25 .* 2 more of the 96"
    ):
        found = fj.estimate_rates(in_clumps(TRUTH, size=4), together=BOTH)
    assert found.status()["dispersion"].iloc[0] == pytest.approx(4, rel=0.2)
    assert held(tfr_of(found.summary()), TRUTH.sum(axis=2)).mean() >= 0.92
    assert set(joint.status()["dispersion"]) == {1.0}


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
@pytest.mark.parametrize(("size", "women"), [(9, 3000), (4, 20_000)])
def test_each_lone_series_learns_the_size_of_its_clumps(size, women):
    table = observed(true_rates(16) / size, women, width=1).eval(f"births = {size} * births")
    found = fj.estimate_rates(table, together="year", draws=100)
    np.testing.assert_allclose(found.status()["dispersion"], size, rtol=0.25)


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
@pytest.mark.parametrize(
    ("where", "factor"),
    [(np.s_[:, 8], 0), (np.s_[1, 8], 0.1), (np.s_[1, :8], 0.1), (np.s_[4, 11:], 0)],
)
def test_a_shock_or_a_step_is_not_taken_for_clumps(where, factor):
    rates = TRUTH.copy()
    rates[where] *= factor
    found = fj.estimate_rates(observed(rates, 2000), together=BOTH)
    assert set(found.status()["dispersion"]) == {1.0}


def test_rough_rates_are_not_taken_for_clumps():
    """With so many women, a roughness of 3% is several times the variance of the births."""
    rough = TRUTH * np.random.default_rng(0).lognormal(0, 0.03, (*TRUTH.shape[:2], 7)).repeat(5, 2)
    found = fj.estimate_rates(observed(rough, 30_000), together="year")
    assert set(found.status()["dispersion"]) == {1.0}
    assert held(tfr_of(found.summary()), rough.sum(axis=2)).mean() >= 0.9


def test_a_wider_proposal_gives_the_same_posterior(monkeypatch):
    few = observed(TRUTH, 4)
    usual = tfr_of(fj.estimate_rates(few, together=BOTH).summary())
    monkeypatch.setattr("fertjax.rates.together.joint.ATTEMPTS", ATTEMPTS[3:])
    wider = tfr_of(fj.estimate_rates(few, together=BOTH).summary())
    assert (abs(wider["mean"] - usual["mean"]) / usual["sd"]).max() < 0.15
    assert (wider["sd"] / usual["sd"]).mean() == pytest.approx(1, abs=0.02)


def test_a_lasting_step_in_one_place_survives():
    truth = with_step(TRUTH)
    table = observed(truth, 1000)
    tfr = tfr_of(fj.estimate_rates(table, together=BOTH).summary())
    direct = 5 * table.eval("births / exposure").to_numpy().reshape(-1, 7).sum(axis=1)
    ours, seen = (own[8:10].mean() - own[6:8].mean() for own in (tfr["mean"], direct))
    assert ours == pytest.approx(seen, rel=0.15) and held(tfr, truth.sum(axis=2)).mean() >= 0.92


def test_an_odd_place_keeps_its_shape_and_widens_no_other():
    truth = true_rates(16)
    usual = fj.estimate_rates(observed(truth), together=BOTH)
    truth[0] *= (
        3.0 * np.exp(-0.12 * (np.arange(35) - 5)) * np.linspace(1.4, 0.7, len(YEARS))[:, None]
    )
    found = fj.estimate_rates(observed(truth), together=BOTH)
    odd = found.rates().query("place == 'place 00'")["estimate"]
    assert np.abs(odd - truth[0].ravel()).sum() / truth[0].sum() < 0.08
    before, after = (tfr_of(own.summary())["sd"][len(YEARS) :].mean() for own in (usual, found))
    assert after < 1.1 * before


def test_gaps_late_starts_and_bad_cells_harm_no_other(joint):
    table = TABLE.query("year != 2005 and not (place == 'place 01' and year < 2009)").copy()
    at = table.set_index(["place", "year", "age"]).index.get_loc
    table.iloc[at(("place 02", 2010, 25)), 3] = 10_000
    table.iloc[at(("place 03", 2010, 45)), 3:] = 0
    table.iloc[at(("place 04", 2010, 30)), 3] *= 8
    with pytest.warns(fj.DataWarning, match="place 04, 2010: The rate at age 30"):
        found = fj.estimate_rates(table, together=BOTH)
    status = found.status().set_index(["place", "year"])["status"]
    assert list(status[status != "ok"].items()) == [
        (("place 02", 2010), "invalid"),
        (("place 04", 2010), "warning"),
    ]
    both = tfr_of(found.summary()).merge(tfr_of(joint.summary()), on=BOTH).dropna(subset="mean_x")
    others = both.query("not (place == 'place 04' and year == 2010) and place != 'place 01'")
    assert (abs(others["mean_x"] - others["mean_y"]) < 1.5 * others["sd_y"]).all()


def test_the_order_of_rows_a_code_and_another_table_change_nothing(joint):
    coded = TABLE.assign(code=TABLE["place"].str[-2:].astype(int) + 2001)
    keys = coded.assign(sex="f")[["code", "place", "sex", "year"]].drop_duplicates()
    keys = pd.concat([keys, keys.assign(sex="m")], ignore_index=True)
    where = arrange(keys, ["code", "year"])
    assert (where.problem.max(), where.place.max(), np.ptp(where.year)) == (1, 5, 15)
    shuffled = fj.estimate_rates(TABLE.sample(frac=1, random_state=0), together=BOTH[::-1])
    assert_frame_equal(
        shuffled.summary().sort_values(["place", "year"], kind="stable", ignore_index=True),
        joint.summary(),
    )


def test_a_run_resumes_on_an_executor_and_keeps_its_draws(joint, monkeypatch, tmp_path):
    options = {"together": BOTH, "out": tmp_path, "keep_draws": True, "chunk_size": 1}
    done, estimate = [], estimating.SeriesTask._estimate

    def interrupted(task, series):
        done.append(series)
        if len(done) == 5:
            raise KeyboardInterrupt
        return estimate(task, series)

    monkeypatch.setattr(estimating.SeriesTask, "_estimate", interrupted)
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            fj.estimate_rates(TABLE, executor=executor, **options)
        fj.estimate_rates(TABLE, executor=executor, **options)
    assert len(done) < 11
    assert fj.load(tmp_path).to_datatree().equals(joint.to_datatree())


def test_an_unknown_key_is_named():
    with pytest.raises(fj.InputError, match="no column 'county'; it has place, year"):
        fj.estimate_rates(TABLE, together="county")


def test_the_command_suggests_it_for_few_births(command, file):
    few, many = (observed(TRUTH[:2, :], women).to_csv(index=False) for women in (60, 6000))
    assert "--together place,year" in command("estimate", file(few))[1]
    assert "--together" not in command("estimate", file(many))[1]


@pytest.mark.sweep
def test_groups_without_years_at_single_ages_with_hidden_counts():
    truth = true_rates(40)[:, :1]
    table = (
        observed(truth.repeat(len(YEARS), axis=1), width=1)
        .query("year == 2001")
        .drop(columns="year")
    )
    hidden = table.assign(
        births=table["births"].astype(str).mask(table["births"] < 3, "Suppressed")
    )
    found = fj.estimate_rates(hidden, together="place", suppressed_below=3)
    assert error(found, truth) < 0.85 * error(fj.estimate_rates(table), truth)
    assert held(tfr_of(found.summary()), truth.sum(axis=2)).mean() > 0.87


def test_a_year_with_one_woman_and_one_birth_harms_nothing():
    """As in the first year of a new municipality."""
    table = observed(TRUTH, 2000).query("not (place == 'place 00' and year == 2001 and age > 15)")
    table.loc[table.eval("place == 'place 00' and year == 2001"), ["births", "exposure"]] = 1
    table.loc[table.eval("place == 'place 00' and year == 2001"), "age"] = 45
    with warnings.catch_warnings(action="ignore", category=fj.DataWarning):
        tfr = tfr_of(fj.estimate_rates(table, together=BOTH).summary())
    assert abs(tfr["mean"] - TRUTH.sum(axis=2).ravel())[1:].max() < 0.1


@pytest.mark.sweep
def test_the_later_attempts_serve_a_long_series_too(monkeypatch):
    years, ages = np.meshgrid(np.arange(1950, 2022), np.arange(15, 50))
    rates = 0.12 * np.exp(-0.5 * ((ages - 28) / 6) ** 2 + 0.1 * np.sin(years / 7))
    births = np.random.default_rng(0).poisson(3000 * rates).ravel()
    table = pd.DataFrame({"year": years.ravel(), "age": ages.ravel(), "births": births})
    monkeypatch.setattr("fertjax.rates.together.joint.ATTEMPTS", ATTEMPTS[2:3])
    status = fj.estimate_rates(table.assign(exposure=3000), together="year").status()
    assert status["acceptance"].min() > 0.5 and status["ess"].min() > 800


def test_places_of_a_single_year_are_no_names_of_that_year():
    where = arrange(pd.DataFrame({"place": list("abcd"), "year": 2010}), ["year", "place"])
    assert (where.of_time[0], where.of_place, where.place.max()) == ("year", ["place"], 3)
