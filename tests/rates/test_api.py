import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from benchmarks import splitting
from fertjax.rates import prior as priors
from fertjax.rates.roughness import roughness
from tests.rates import places
from tests.support import AGES, by_parameter, counts, hadwiger, shared, simulated

TRUTH = hadwiger(AGES + 0.5)


def grouped(rates, **columns):
    return pd.DataFrame({"age": AGES[::5], "rate": rates.reshape(7, 5).mean(axis=1), **columns})


def test_exact_groups_keep_their_totals_in_every_draw():
    table = fj.read_schedules("wpp2022", where={"country": "Afghanistan", "year": 1950})
    found = fj.estimate_rates(table)
    draws = found.to_datatree()["posterior"]["rate"].to_numpy().reshape(-1, 9, 5).mean(axis=2)
    np.testing.assert_allclose(draws, np.broadcast_to(table["rate"], draws.shape), rtol=1e-10)
    rates, tfr = found.rates(), by_parameter(found).loc["tfr"]
    assert list(rates)[4:] == ["age", "observed", "estimate", "lower", "upper"]
    np.testing.assert_allclose(
        rates["estimate"].to_numpy().reshape(9, 5).mean(axis=1), table["rate"]
    )
    assert (tfr["lower"], tfr["upper"]) == pytest.approx((5 * table["rate"].sum(),) * 2)
    assert "taken as exact" in found.account and found.status()["status"].item() == "ok"


def test_uneven_groups_with_a_gap_a_zero_and_open_ends():
    ages = ["under 18", "18-19", "20-24", "30-39", "40", "41-44", "45+"]
    table = pd.DataFrame({"age": ages, "rate": [0.01, 0.04, 0.09, 0.06, 0.015, 0.006, 0.0]})
    rates = fj.estimate_rates(table).rates().set_index("age")
    assert list(rates.index) == list(AGES) and rates.loc[25:29, "observed"].isna().all()
    assert rates.loc[30:39, "estimate"].mean() == pytest.approx(0.06)
    assert rates.loc[40, "lower"] == pytest.approx(0.015) and (rates.loc[45:48, "upper"] == 0).all()
    assert rates.loc[25:29, "estimate"].between(0.07, 0.2).all()


def test_exposure_overrides_the_rules_for_bare_rates():
    found = fj.estimate_rates(grouped(TRUTH), exposure=500)
    assert "Poisson" in found.account
    assert by_parameter(found).loc["tfr", "sd"] == pytest.approx(
        np.sqrt(5 * TRUTH.sum() / 500), rel=0.15
    )


def test_the_noise_of_bare_single_ages_is_learnt():
    table = counts(np.tile(TRUTH, (60, 1)), 800)
    bare = table.assign(rate=table.pop("births") / table.pop("exposure"))
    found = fj.estimate_rates(bare)
    tfr = by_parameter(found).loc["tfr"]
    assert "roughness" in found.account
    assert tfr["sd"].median() == pytest.approx(np.sqrt(TRUTH.sum() / 800), rel=0.3)
    assert ((tfr["lower"] < TRUTH.sum()) & (TRUTH.sum() < tfr["upper"])).mean() > 0.88


def test_intervals_from_roughness_are_as_wide_as_students():
    rates = np.full((4000, 45), np.nan)
    rates[:, 5:40] = np.random.default_rng(0).poisson(2000 * TRUTH, (4000, 35)) / 2000
    errors = (np.nansum(rates, axis=1) - TRUTH.sum()) / np.sqrt(
        TRUTH.sum() / roughness(rates).women
    )
    assert (abs(errors) < 1.96).mean() == pytest.approx(0.95, abs=0.015)


def test_one_age_or_no_births_gets_an_answer_and_a_warning():
    one = pd.DataFrame({"id": [1], "age": 28, "births": 12, "exposure": 100})
    none = counts(0 * TRUTH, 5)
    with pytest.warns(fj.DataWarning, match="too few"):
        found = fj.estimate_rates(pd.concat([one, none]))
    assert set(found.status()["status"]) == {"warning"} and len(found.rates()) == 70
    assert found.status()["message"].str.contains("the prior supplies most").all()
    assert (found.rates()["estimate"] > 0).all()


def test_ages_reached_are_half_a_year_younger():
    table = counts(hadwiger(AGES), 10**5)
    means = [
        by_parameter(fj.estimate_rates(table, age_definition=kind)).loc["mean_age", "mean"]
        for kind in ("completed", "reached")
    ]
    assert means[0] - means[1] == pytest.approx(0.5, abs=0.01)


def test_heaping_is_named():
    table = counts(TRUTH * np.where(AGES % 5 == 0, 1.4, 0.9), 20_000)
    assert "five-year groups" in fj.estimate_rates(table).status()["message"].item()


@pytest.mark.slow
def test_other_kinds_of_rate_are_named_and_cured_by_a_reference():
    rng = np.random.default_rng(0)
    men = hadwiger(
        AGES + 0.5, *rng.normal([[[1]], [[3.5]], [[44]]], [[[0.1]], [[0.1]], [[1]]], (3, 41, 1))
    )
    table = counts(men, 30_000)
    own, others = table.query("id == 0"), table.query("id > 0")
    plain = fj.estimate_rates(own)
    assert "give reference" in plain.status()["message"].item()
    cured = fj.estimate_rates(own, reference=others)
    assert cured.status()["status"].item() == "ok" and "learnt from 40 schedules" in cured.account
    errors = [np.abs(found.rates()["estimate"] - men[0]).sum() for found in (cured, plain)]
    assert errors[0] < min(errors[1], np.abs(own["births"] / 30_000 - men[0]).sum())


@pytest.mark.sweep
def test_pooling_learns_the_level():
    rng = np.random.default_rng(0)
    truth = TRUTH * rng.lognormal(0, 0.08, (120, 1))
    table, errors = counts(truth, 15), []
    for pool in (False, True):
        tfr = by_parameter(fj.estimate_rates(table, pool=pool)).loc["tfr"]
        errors.append(np.abs(tfr["mean"] - truth.sum(axis=1)).mean())
        assert (
            (tfr["lower"] < truth.sum(axis=1)) & (truth.sum(axis=1) < tfr["upper"])
        ).mean() > 0.9
    assert errors[1] < 0.7 * errors[0]


def test_small_places_are_nearer_their_true_tfrs_together():
    truth = places.true_rates(12)
    table, tfr = places.observed(truth, women=30).query("year == 2016"), truth[:, -1].sum(axis=1)
    found = places.tfr_of(fj.estimate_rates(table, together="place").summary())
    direct = 5 * table.eval("births / exposure").groupby(table["place"]).sum().to_numpy()
    assert abs(found["mean"] - tfr).mean() < 0.8 * abs(direct - tfr).mean()
    assert places.held(found, tfr).sum() >= 10


def test_exact_rates_have_nothing_to_borrow():
    options = {"where": {"country": "Peru", "year": [2000, 2001]}}
    found = fj.estimate_rates("wpp2022", together="year", **options)
    assert "nothing to borrow" in found.account and "give exposure" in found.status()["message"][0]
    assert_frame_equal(found.rates(), fj.estimate_rates("wpp2022", **options).rates())


def test_bad_populations_get_a_status_and_stop_no_other():
    table = pd.concat(
        [grouped(TRUTH, id="good"), grouped(0 * TRUTH, id="no births"), grouped(-TRUTH, id="odd")]
    )
    found = fj.estimate_rates(table)
    assert (
        list(found.status()["status"]) == ["ok", "invalid", "invalid"] and len(found.summary()) == 9
    )
    with pytest.raises(fj.InputError, match="pool needs at least two"):
        fj.estimate_rates(table, pool=True)


def test_a_run_folder_holds_what_was_computed_whatever_the_chunks(command, file, tmp_path):
    table, folder = simulated(5), tmp_path / "out"
    flags = ("--out", folder, "--keep-draws", "--chunk-size", 2, "--figures", "png")
    assert command("estimate", file(table.to_csv(index=False)), *flags)[0] == 0
    direct, saved = fj.estimate_rates(table), fj.load(folder)
    assert_frame_equal(saved.rates(), direct.rates(), check_exact=True)
    assert saved.to_datatree().equals(direct.to_datatree()) and (folder / "rates.png").exists()


def test_the_shipped_prior_is_small_and_credited():
    text = priors.SHIPPED.read_text()
    assert len(text) < 300_000 and "Human Fertility Database" in text and "CC BY 3.0 IGO" in text


@pytest.mark.parametrize("name", ["dhs_all_women.csv", "dhs_ever_married.csv"])
def test_a_surveys_interval_is_near_the_design_based_one(name):
    path = shared(f"data/surveys/{name}")
    design, tfr = (
        fj.tabulate_births(path).attrs["totals"][0],
        by_parameter(fj.estimate_rates(path)).loc["tfr"],
    )
    assert tfr["upper"] - tfr["lower"] == pytest.approx(2 * 1.96 * design["tfr_se"], rel=0.2)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["wpp2022", "data/schedules/hfd_asfrRR.txt"])
def test_nearly_all_real_schedules_are_ok(name):
    status = fj.estimate_rates(name if name == "wpp2022" else shared(name)).status()
    assert (status["status"] == "ok").mean() >= 0.995


def test_the_rivals_are_the_published_ones():
    """Sprague's first middle row, as printed; and every split keeps the groups' totals."""
    multipliers = [splitting.sprague(np.eye(7)[group])[15] / 5 for group in range(1, 6)]
    np.testing.assert_allclose(multipliers, [-0.0128, 0.0848, 0.1504, -0.0240, 0.0016], atol=1e-9)
    groups = splitting.AVERAGE @ TRUTH
    for split in (splitting.hyman, splitting.sprague, splitting.smoothest):
        np.testing.assert_allclose(splitting.AVERAGE @ split(groups), groups, atol=1e-7)


@pytest.mark.slow
def test_a_curves_misfit_is_in_its_status(command):
    options = {"where": {"country": "Afghanistan", "year": 1950}}
    status = fj.fit_schedules("wpp2022", **options).status().iloc[0]
    scored = fj.compare_curves("wpp2022", curves=["hadwiger"], likelihood="quasi", **options)
    assert status["status"] == "ok" and status["observed_tfr"] == pytest.approx(7.25, abs=0.005)
    assert status["relative_error"] == pytest.approx(scored["relative_error"].item(), rel=1e-4)
    assert "fertjax estimate" in command("fit", "wpp2022", "--where", "year=1950")[1]


@pytest.mark.optimised
@pytest.mark.slow
def test_a_few_births_in_the_oldest_group_are_mostly_sampled_well():
    """Their group's ages spread widely, which the first proposals fit badly."""
    one = pd.DataFrame({"age": AGES[::5], "births": [1, 14, 55, 31, 7, 2, 2], "exposure": 300})
    status = fj.estimate_rates(pd.concat(one.assign(id=seed) for seed in range(24))).status()
    assert (status["status"] == "ok").sum() >= 18
