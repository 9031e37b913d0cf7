"""The figures against the formulas and against known truth; and what a result can do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.datasets import path_of
from fertjax.orders import estimating
from tests.orders import formulas
from tests.orders.tables import (
    BIRTHS,
    MIDPOINTS,
    PARITIES,
    in_groups,
    long,
    true_cohorts,
    true_periods,
    wide,
)
from tests.support import shared
from tools import make_two_regions

pytestmark = pytest.mark.slow
TWO_REGIONS = make_two_regions.two_regions()
FEW = pd.concat(wide(seed=n, delay=0.1 * n).assign(place=place) for n, place in enumerate("ABC"))
FEW = FEW.round().reset_index(drop=True)


@pytest.fixture(scope="module")
def regions():
    return fj.estimate_orders("two_regions")


@pytest.fixture(scope="module")
def few():
    return fj.estimate_orders(FEW)


def figure(table, parameter, order="all"):
    return table[(table["parameter"] == parameter) & (table["order"] == order)]


def test_the_bundled_table_is_the_simulated_one():
    assert path_of("two_regions").read_text("utf-8") == make_two_regions.as_text()


def test_postponement_is_told_from_fewer_children(regions):
    assert (regions.status()["status"] == "ok").all()
    change = regions.contrast("year", against=2000).query("2016 <= year <= 2022")
    assert (figure(change, "tfr")["upper"] < -0.3).all()
    adjusted = figure(change, "tempo_adjusted_tfr").set_index("region")
    assert adjusted.loc["North"].eval("lower < 0 < upper").all()
    assert (adjusted["upper"]["South"] < -0.3).all()


def test_every_figure_of_plentiful_births_is_that_of_the_formulas():
    table = wide(12_000_000, None, range(1985, 2025), delay=0.15, fall=0.2)
    found = fj.estimate_orders(table)
    for ours, truth in (
        (found.summary(), true_periods(table)),
        (found.cohorts(), true_cohorts(table)),
    ):
        both = ours.merge(truth)
        assert len(both) == len(truth) and set(ours["parameter"]) == set(truth["parameter"])
        assert (abs(both["mean"] - both["truth"]) < both["sd"] + 1e-4).all()
        assert (both["sd"] < 0.005 * both["truth"].clip(1)).all()


def test_each_draw_has_the_figures_of_its_own_rates(regions):
    draws = regions.to_datatree(where={"region": "South"})["posterior"].isel(chain=1, draw=7)
    rates = draws["rate"].sel(age=range(15, 50)).transpose("population", "age", ...).to_numpy()
    of_cohorts = {
        (f"cohort_{n}", o): x for (n, o), x in formulas.of_cohorts(rates, MIDPOINTS).items()
    }
    for (name, order), expected in (
        formulas.of_periods(rates, rates, MIDPOINTS) | of_cohorts
    ).items():
        if name not in ("life_table_tfr", "progression", "childlessness"):
            found = draws[name].sel(dict.fromkeys(draws[name].dims[1:], order)).to_numpy()
            is_known = np.isfinite(expected)
            np.testing.assert_allclose(found[: len(expected)][is_known], expected[is_known], 1e-4)


def test_intervals_hold_the_truth_and_beat_the_raw_figures(regions):
    truth = pd.concat(
        true_periods(rows).assign(region=x) for x, rows in TWO_REGIONS.groupby("region")
    )
    counts = pd.read_csv(path_of("two_regions")).groupby("region")
    raw = pd.concat(true_periods(rows).assign(region=x) for x, rows in counts)
    scored = regions.summary().merge(truth).merge(raw.rename(columns={"truth": "raw"}))
    for name in ("tfr", "tempo_adjusted_tfr", "life_table_tfr", "childlessness"):
        rows = figure(scored, name)
        assert rows.eval("lower < truth < upper").mean() > 0.9
        assert rows.eval("abs(mean - truth)").mean() < 0.75 * rows.eval("abs(raw - truth)").mean()


def test_a_contrast_of_cohorts_is_the_difference_of_their_figures(regions):
    cohorts = regions.cohorts().set_index(["region", "cohort", "order", "parameter"])["mean"]
    by_cohort = regions.contrast("cohort", 1970).set_index(cohorts.index.names)["difference"]
    expected = (cohorts - cohorts.xs(1970, level="cohort")).reorder_levels(cohorts.index.names)
    np.testing.assert_allclose(by_cohort, expected[by_cohort.index], atol=1e-4)
    by_region = regions.contrast("region", "North", cohorts=True)
    np.testing.assert_allclose(
        by_region["difference"], cohorts["South"] - cohorts["North"], atol=1e-4
    )
    assert len(by_cohort) == 5 * len(by_region) / 3


def test_a_short_series_has_no_cohorts(few, regions):
    assert few.cohorts().empty and list(few.cohorts())[1:] == list(regions.cohorts())[1:]
    with pytest.raises(fj.InputError, match="cover no cohort"):
        few.contrast("cohort", 1990)


def test_women_by_parity_change_no_other_figure_and_nor_does_the_layout(few):
    without = fj.estimate_orders(long(FEW).drop(columns="women_of_parity"), together="year")
    assert set(without.summary()["parameter"]) == {"tfr", "mean_age", "tempo_adjusted_tfr"}
    assert_frame_equal(without.rates(), few.rates(), rtol=1e-4)
    assert list(few.rates())[:4] == ["year", "place", "order", "age"]


def test_gaps_a_lone_year_and_a_bad_year_harm_no_other_place(few):
    table = FEW.query("place != 'B' or year != 2008").query("place != 'C' or year > 2005").copy()
    table.loc[table.eval("place == 'C' and year == 2012 and age == 30"), "births_2"] = -1
    lone = FEW.query("place == 'A' and year == 2005").assign(place="D")
    found = fj.estimate_orders(pd.concat([table, lone]))
    status = found.status().set_index(["place", "year"])
    assert status["status"][status["status"] != "ok"].to_dict() == {("C", 2012): "invalid"}
    assert "no adjusted TFR" in status["message"]["D", 2005]
    adjusted = figure(found.summary(), "tempo_adjusted_tfr").set_index(["place", "year"])
    assert set(adjusted.index[adjusted["mean"].isna()]) == {("C", 2012), ("D", 2005)}
    usual = figure(few.summary(), "tempo_adjusted_tfr").set_index(["place", "year"])
    assert adjusted.loc["A"].equals(usual.loc["A"])
    assert (abs(adjusted["mean"] - usual["mean"]) / usual["sd"]).max() < 2


def test_a_gap_in_the_years_keeps_the_yearly_delay():
    table = wide(1_200_000, None, range(2016, 2031), delay=0.2)
    found = figure(fj.estimate_orders(table.query("year % 2 == 0")).summary(), "tempo_adjusted_tfr")
    both = found.merge(true_periods(table))
    np.testing.assert_allclose(both["mean"], both["truth"], atol=0.02)


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("order 1 is above 1.5", lambda t: t.assign(**(t[BIRTHS] * 2))),
        (
            "order 2 come at younger ages",
            lambda t: t.assign(births_1=t["births_2"], births_2=t["births_1"]),
        ),
        ("rises by over half a year", lambda t: wide(120_000, None, range(2016, 2024), delay=0.65)),
    ],
)
def test_figures_that_no_population_has_are_doubted(message, change):
    table = long(change(wide(24_000))).drop(columns="women_of_parity")
    status = fj.estimate_orders(table).status()[1:-1]
    assert (status["status"] == "warning").all() and status["message"].str.contains(message).all()


@pytest.mark.parametrize(
    ("year", "columns", "share"), [(2009, ["births_2"], 0), (2012, BIRTHS, 0.5)]
)
def test_a_year_that_lacks_births_is_doubted_with_its_neighbours(year, columns, share):
    table = wide(4800)
    table.loc[table["year"] == year, columns] = (table[columns] * share).round()
    status = fj.estimate_orders(table).status().query("status != 'ok'")
    assert status["year"].tolist() == [x for x in table["year"].unique() if abs(x - year) <= 1]
    assert status["message"].str.contains("far from that of the year before or after").all()


def test_a_cohorts_shares_stay_between_0_and_1():
    table = wide(1200, years=range(1985, 2025))
    found = fj.estimate_orders(table.assign(births_1=(table["births_1"] * 1.3).round()))
    assert (figure(found.cohorts(), "childlessness")[["mean", "lower"]] == 0).all(axis=None)
    doubted = found.status().query("status != 'ok'")
    assert doubted["year"].tolist() == list(range(1985, 1991))
    assert doubted["message"].str.contains("more births of order 1 than they can").all()


def test_an_order_without_births_and_a_year_without_women_by_parity():
    table = wide(240).assign(births_5p=0)
    at_risk = table.query("year != 2009").drop(columns=BIRTHS)
    with pytest.warns(fj.DataWarning, match="2009: 100% of its TFR lies at ages without women"):
        found = fj.estimate_orders(long(table).drop(columns="women_of_parity"), at_risk=at_risk)
    assert (found.status()["status"] == "ok").sum() == 7
    assert figure(found.summary(), "tfr", "5+")["upper"].max() < 0.004
    childless = figure(found.summary(), "childlessness").set_index("year")["mean"]
    assert list(childless.index[childless.isna()]) == [2009]


def test_high_fertility_in_five_year_groups_is_no_stranger():
    high = {"highest": np.array([0.35, 0.42, 0.4, 0.38, 0.33]), "peak": np.arange(21.0, 30, 2)}
    found = fj.estimate_orders(in_groups(wide(240, **high)))
    assert (found.status()["status"] == "ok").all()
    scored = found.summary().merge(true_periods(wide(240, None, **high)))
    assert scored.eval("lower < truth < upper").mean() > 0.9
    assert figure(scored, "tfr", "5+")["truth"].min() > 2


@pytest.mark.parametrize(("is_grouped", "noise"), [(False, "roughness"), (True, "exact")])
def test_rates_without_women(is_grouped, noise):
    table = wide(24_000)
    counts = long(in_groups(table) if is_grouped else table)
    rates = counts[["year", "age", "order"]].assign(rate=counts["births"] / counts["women"])
    found = fj.estimate_orders(rates)
    assert set(found.status()[["status", "noise"]].itertuples(False, None)) == {("ok", noise)}
    scored = figure(found.summary(), "tfr").merge(true_periods(table))
    np.testing.assert_allclose(scored["mean"], scored["truth"], atol=0.02)


def test_places_together_are_nearer_the_truth_than_apart():
    table = pd.concat(wide(120, seed, delay=0.2).assign(place=seed) for seed in range(8))
    truth, errors = true_periods(wide(120, None, delay=0.2)), []
    for together in ("year", ["year", "place"]):
        found = fj.estimate_orders(table, together=together)
        assert (found.status()["status"] == "ok").all()
        scored = found.summary().merge(truth).query("order == 'all'")
        assert scored.eval("lower < truth < upper").mean() > 0.9
        errors.append(scored.eval("abs(mean - truth)").groupby(scored["parameter"]).mean())
    assert (errors[1] < errors[0]).all() and (errors[1] / errors[0]).mean() < 0.85


def test_a_run_resumes_on_an_executor_and_keeps_its_draws(few, monkeypatch, tmp_path):
    options = {"out": tmp_path, "keep_draws": True, "chunk_size": 1}
    done, estimate = [], estimating.OrdersTask._estimate

    def interrupted(task, places):
        done.append(places)
        if len(done) == 3:
            raise KeyboardInterrupt
        return estimate(task, places)

    monkeypatch.setattr(estimating.OrdersTask, "_estimate", interrupted)
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            fj.estimate_orders(FEW, executor=executor, **options)
        fj.estimate_orders(FEW, executor=executor, **options)
    saved = fj.load(tmp_path)
    assert len(done) < 6 and saved.to_datatree().equals(few.to_datatree())
    assert_frame_equal(saved.summary(), few.summary())
    assert_frame_equal(saved.contrast("place", "A"), few.contrast("place", "A"), rtol=1e-4)
    with pytest.raises(fj.InputError, match="women_by_parity was"):
        fj.estimate_orders(FEW.assign(women_2=FEW["women_3"], women_3=FEW["women_2"]), **options)


def test_the_command_shows_the_adjusted_tfr_and_draws_both_plots(few, command, file, tmp_path):
    births = file(FEW.drop(columns=PARITIES).to_csv(index=False))
    women = file(FEW.drop(columns=BIRTHS).to_csv(index=False), "women.csv")
    flags = (
        "--at-risk",
        women,
        "--contrast",
        "place=A",
        "--figures",
        "png",
        "--out",
        tmp_path / "run",
    )
    code, printed, _ = command("orders", births, *flags)
    adjusted = figure(few.summary(), "tempo_adjusted_tfr").iloc[0]
    assert code == 0 and "{mean:.2f}   {lower:.2f}   {upper:.2f}".format(**adjusted) in printed
    assert {"tfr.png", "rates.png", "contrast.csv"} <= {
        x.name for x in (tmp_path / "run").iterdir()
    }


def test_the_plot_draws_the_summary(few):
    whole, parts = few.plot(where={"place": "B"}).axes
    drawn = {line.get_label(): line.get_ydata() for line in (*whole.lines, *parts.lines)}
    summary = few.summary().query("place == 'B'")
    for label, name in {
        "TFR": ("tfr",),
        "Tempo-adjusted": ("tempo_adjusted_tfr",),
        "Order 2": ("tfr", "2"),
    }.items():
        np.testing.assert_array_equal(drawn[label], figure(summary, *name)["mean"])


@pytest.mark.sweep
def test_whole_countries_match_the_hfds_published_figures():
    counts = pd.read_csv(shared("data/orders/hfd_counts_by_order.csv.gz"))
    found = fj.estimate_orders(counts)
    assert (found.status()["status"] == "ok").all()
    published = pd.read_csv(shared("data/orders/hfd_published_periods.csv"), index_col=[0, 1])
    ours = found.summary().set_index(["parameter", "order", "country", "year"])["mean"].sort_index()
    names = {
        "adjTFR": ("tempo_adjusted_tfr", "all"),
        "PATFR": ("life_table_tfr", "all"),
        "PATFR1": ("progression", "1"),
    }
    for column, name in names.items():
        assert (
            ours[name] - published[column].rename_axis(["country", "year"])
        ).abs().median() < 0.01
