"""Contrasts, sums and age groups."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from tests.rates.places import YEARS, held, observed, tfr_of, true_rates, varied_rates
from tests.support import shared, simulated

WOMEN = [400_000, 100_000, 150_000]
LARGE = observed(true_rates(3), WOMEN).query("year > 2013")
LARGE = LARGE.assign(
    exposure=LARGE["exposure"] * (1 + LARGE["age"] * LARGE["place"].str[-1].astype(int) / 100)
)


def plain_tfr(table, by):
    sums = table.groupby([*by, "age"])[["births", "exposure"]].sum()
    return 5 * (sums["births"] / sums["exposure"]).groupby(by).sum()


@pytest.fixture(scope="module")
def large():
    return fj.estimate_rates(LARGE, age_groups=[(15, 24)])


def test_on_large_counts_each_answer_is_plain_arithmetic(large):
    each = plain_tfr(LARGE, ["place", "year"]).unstack()
    by_place, by_year = large.contrast("place", "place 01"), large.contrast("year", against=2014)
    assert list(by_place) == [
        "place",
        "year",
        "parameter",
        "difference",
        "lower",
        "upper",
        "probability_higher",
    ]
    expected = (each - each.loc["place 01"]).drop("place 01").stack()
    np.testing.assert_allclose(tfr_of(by_place)["difference"], expected, atol=5e-4)
    assert (tfr_of(by_place)["probability_higher"] == (expected > 0).to_numpy()).all()
    expected = each.sub(each[2014], axis=0).drop(columns=2014).stack()
    np.testing.assert_allclose(tfr_of(by_year)["difference"], expected, atol=5e-4)
    whole = large.aggregate(by="year")
    assert list(whole) == list(large.summary())[1:]
    np.testing.assert_allclose(tfr_of(whole)["mean"], plain_tfr(LARGE, ["year"]), atol=3e-4)
    young = LARGE.query("age < 25").groupby("year")[["births", "exposure"]].sum()
    rate = whole.query("parameter == 'rate_15_24'")
    np.testing.assert_allclose(rate["mean"], young["births"] / young["exposure"], rtol=3e-4)
    np.testing.assert_allclose(rate["sd"], young["births"] ** 0.5 / young["exposure"], rtol=0.07)


def test_koreas_regions():
    found = fj.estimate_rates(shared("data/schedules/korea_regions.csv"), where={"time": 2023})
    seoul = tfr_of(found.contrast("region", "Busan")).query("region == 'Seoul'")
    assert seoul["difference"].item() == pytest.approx(-0.119, abs=0.002)
    assert tfr_of(found.aggregate("time"))["mean"].item() == pytest.approx(0.714, abs=0.001)


@pytest.mark.sweep
@pytest.mark.parametrize("together", [None, ["year", "place"]])
def test_intervals_of_differences_and_totals_hold(together, monkeypatch):
    monkeypatch.setattr("fertjax.results.sampled.HELD_DRAWS", 10**7)
    shares = []
    for seed in range(20):
        truth = varied_rates(6, seed)
        found, tfr = (
            fj.estimate_rates(observed(truth, seed=seed), together=together),
            truth.sum(axis=2),
        )
        answers = (
            (found.contrast("place", "place 00"), tfr[1:] - tfr[0]),
            (found.contrast("year", YEARS[0]), tfr[:, 1:] - tfr[:, :1]),
            (found.aggregate("year"), tfr.mean(axis=0)),
        )
        shares.append([held(tfr_of(table), true).mean() for table, true in answers])
    print(together, np.mean(shares, axis=0))
    assert np.mean(shares, axis=0) == pytest.approx(0.95, abs=0.02)


@pytest.mark.optimised
@pytest.mark.slow
def test_answers_are_those_of_the_joint_draws_whatever_the_batches(monkeypatch):
    monkeypatch.setattr("fertjax.results.sampled.POPULATIONS_AT_ONCE", 5)
    monkeypatch.setattr("fertjax.results.sampled.HELD_DRAWS", 0)
    found = fj.estimate_rates(observed(true_rates(3)), together=["year", "place"])
    tfr = found.to_datatree()["posterior"]["tfr"].to_numpy().reshape(-1, 3, len(YEARS))
    np.testing.assert_allclose(
        tfr_of(found.aggregate("year"))["sd"], tfr.mean(axis=1).std(axis=0, ddof=1)
    )
    higher = tfr_of(found.contrast("year", 2003))["probability_higher"]
    np.testing.assert_allclose(higher, np.delete((tfr > tfr[:, :, 2:3]).mean(axis=0), 2, 1).ravel())


def test_a_failed_population_is_named_and_stays_out():
    table = LARGE.copy()
    table.loc[table.query("place == 'place 02' and year == 2015").index[0], "births"] = -1
    found = fj.estimate_rates(table)
    with pytest.warns(
        fj.DataWarning, match="invalid, so their contrasts are blank: place 02, 2015"
    ):
        rows = tfr_of(found.contrast("place", "place 00"))
    assert rows["difference"].isna().tolist() == [False] * 4 + [True, False]
    with pytest.warns(fj.DataWarning, match="left out: place 02, 2015.*lack some years: place 02"):
        whole = tfr_of(found.aggregate("year"))["mean"]
    assert whole[1] == pytest.approx(
        plain_tfr(LARGE.query("place < 'place 02'"), ["year"])[2015], abs=3e-4
    )


@pytest.mark.parametrize(("name", "parts"), [("Ruritania", 3), ("North", 2), ("Total", 1)])
def test_a_total_beside_its_parts_is_a_doubt(name, parts):
    own = LARGE[LARGE["place"] < f"place {parts:02}"]
    total = (
        own.groupby(["year", "age"], as_index=False)[["births", "exposure"]]
        .sum()
        .assign(place=name)
    )
    with pytest.warns(fj.DataWarning, match=f"count twice: {name}, 2014"):
        fj.estimate_rates(pd.concat([total, LARGE])[list(LARGE)]).aggregate("year")


def test_without_the_women_there_is_no_sum():
    rates = LARGE.assign(rate=LARGE["births"] / LARGE["exposure"]).drop(columns="births")
    for table in (
        rates.drop(columns="exposure"),
        rates.drop(columns="exposure").assign(se=0.01),
        rates.rename(columns={"exposure": "effective_exposure"}),
    ):
        with pytest.raises(fj.InputError, match="women, whose numbers are not known"):
            fj.estimate_rates(table).aggregate("year")


@pytest.mark.parametrize(
    ("key", "against", "message"),
    [
        ("county", "x", "no column 'county'"),
        ("place", "plase 01", "Did you mean"),
        ("year", [2014], "one value"),
    ],
)
def test_a_question_that_cannot_be_asked(large, key, against, message):
    with pytest.raises(fj.InputError, match=message):
        large.contrast(key, against)


@pytest.mark.slow
def test_an_exact_groups_rate_is_exact_and_a_part_of_it_is_not():
    options = {"where": {"country": "Peru", "year": 2000}}
    found = fj.estimate_rates("wpp2022", age_groups=[(15, 19), (15, 17)], **options)
    whole, part = found.summary().iloc[3:].itertuples()
    assert whole.mean == pytest.approx(fj.read_schedules("wpp2022", **options)["rate"][1])
    assert (whole.sd, found.status()["status"].item()) == (0, "ok") and part.sd > 0
    with pytest.raises(fj.InputError, match="within those that are estimated"):
        fj.estimate_rates(LARGE, age_groups=[(10, 14)])


@pytest.mark.slow
def test_curves_have_contrasts_of_their_own_parameters():
    fit = fj.fit_schedules(simulated(2))
    means = fit.summary().pivot(index="id", columns="parameter", values="mean").diff().iloc[1]
    rows = fit.contrast("id", 0).set_index("parameter")
    np.testing.assert_allclose(rows["difference"], means[rows.index])


def test_the_command_saves_its_answers_and_a_loaded_run_gives_them(command, file, large, tmp_path):
    run = (
        "estimate",
        file(LARGE.to_csv(index=False)),
        "--age-groups",
        "15-24",
        "--out",
        tmp_path / "out",
    )
    code, output, _ = command(*run, "--contrast", "place=place 01", "--aggregate", "year")
    assert (
        code == 0 and "probability_higher" in output and (tmp_path / "out/aggregate.csv").exists()
    )
    saved = fj.load(tmp_path / "out")
    assert_frame_equal(saved.contrast("place", "place 01"), large.contrast("place", "place 01"))
    assert_frame_equal(saved.aggregate(["year"]), large.aggregate("year"))
    with pytest.raises(fj.InputError, match="Ask a contrast.*keep_draws"):
        saved.contrast("year", 2014)
    assert command(*run, "--contrast", "year=2014")[0] == 0
    assert len(fj.load(tmp_path / "out").contrast("year", 2014)) == 24
    assert "The TFR against place place 01" in (tmp_path / "out/report.html").read_text()
