from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax as fj
from fertjax.rates.census import completeness
from fertjax.rates.census.parities import Parities
from tests.support import by_parameter, hadwiger

MALAWI = pd.DataFrame(
    {
        "age": range(15, 50, 5),
        "rate": [0.111, 0.245, 0.230, 0.195, 0.147, 0.072, 0.032],
        "ceb": [0.283, 1.532, 2.849, 4.185, 5.214, 6.034, 6.453],
    }
)


@cache
def niger():
    return fj.estimate_rates("wpp2022", where={"country": "Niger", "year": 1990}).rates()


def census(complete, fall=0.0, women=20_000, seed=0):
    """Niger's schedule, which has fallen by so much a year. Also the true TFR."""
    rng, rates = np.random.default_rng(seed), niger()["estimate"].to_numpy()
    rates = (rates + np.append(0, rates[:-1])) / 2
    ages = np.arange(45)
    parities = (np.tri(45) * (1 + fall) ** (ages[:, None] - ages)) @ rates
    births, ever_born = (own[5:40].reshape(7, 5).mean(axis=1) for own in (rates, parities))
    counts = {"births": complete * births, "children_ever_born": ever_born}
    drawn = {name: rng.poisson(women * own) for name, own in counts.items()}
    return pd.DataFrame({"age": MALAWI["age"], "women": women} | drawn), rates[5:40].sum()


def corrected(table):
    return fj.estimate_rates(table, parities="children_ever_born")


def test_the_draws_match_quadrature_over_the_completeness(x64):
    rates = hadwiger(np.arange(10.0, 55), 3, 2.8, 29)[:, None]
    parity = MALAWI[["ceb"]].to_numpy().T
    histories = completeness.shipped()
    own = completeness.census_of(Parities(parity, np.full((1, 7), np.inf), parity), histories)
    one = jax.tree.map(lambda field: field[0], own)
    draws = np.log(jax.jit(completeness.draw)(np.uint32([1, 2]), one, np.tile(rates, 20_000)))
    grid, omission = np.linspace(-0.8, 0.5, 1000), completeness.OMISSION
    true = completeness.features_of(np.log(parity).T, rates / np.exp(grid)).T - 0.04 * omission
    noise = np.diag(completeness.REPORTING_SD**2) + 0.04**2 * np.outer(omission, omission)
    parts = zip(*histories, strict=True)
    density = sum(w * stats.multivariate_normal.pdf(true, m, c + noise) for w, m, c in parts)
    density *= stats.norm.pdf(grid, -0.1, 0.25)
    mean = np.average(grid, weights=density)
    assert draws.mean() == pytest.approx(mean, abs=0.003)
    assert draws.var() == pytest.approx(np.average((grid - mean) ** 2, weights=density), rel=0.06)


def test_malawi_rises_to_about_six_and_shows_its_ratios():
    found = fj.estimate_rates(MALAWI, parities="ceb")
    tfr, complete = (by_parameter(found).loc[name] for name in ("tfr", "completeness"))
    assert 5.7 < tfr["mean"] < 6.3 and tfr["lower"] < 6 < tfr["upper"]
    assert complete["median"] * tfr["median"] == pytest.approx(5.16, abs=0.001)
    assert found.rates()["estimate"].sum() == pytest.approx(tfr["mean"])
    # Manual X's multipliers lift the TFR to about 6.3 and 5.9.
    np.testing.assert_allclose(5.16 * found.pf_ratios()["ratio"][1:3], [6.3, 5.9], atol=0.1)


def test_parities_that_are_not_asked_for_are_a_doubt_and_change_no_rate():
    with pytest.warns(fj.DataWarning, match="about 6.1 and not 5.16.*parities='ceb'"):
        found = fj.estimate_rates(MALAWI)
    assert found.status()["status"].item() == "warning"
    assert found.rates().equals(fj.estimate_rates(MALAWI.drop(columns="ceb")).rates())


@pytest.mark.parametrize(("complete", "fall"), [(0.7, 0.0), (1.0, 0.0), (0.8, 0.015)])
def test_the_true_tfr_is_found_whether_or_not_fertility_fell(complete, fall):
    table, tfr = census(complete, fall)
    found = by_parameter(corrected(table))
    assert found.loc["tfr", "mean"] == pytest.approx(tfr, rel=0.06)
    assert found.loc["completeness", "lower"] < complete < found.loc["completeness", "upper"]


def test_means_and_totals_agree_and_few_women_widen_the_interval():
    table = census(0.8)[0]
    means = table.eval("children_ever_born = children_ever_born / women")
    np.testing.assert_allclose(
        corrected(table).summary()["mean"], corrected(means).summary()["mean"]
    )
    sds = [
        by_parameter(corrected(census(0.8, women=n)[0])).loc["completeness", "sd"]
        for n in (100, 20_000)
    ]
    assert sds[0] > 1.3 * sds[1]


def test_each_census_gets_its_own_verdict(command, file, tmp_path):
    table = census(0.8)[0].astype({"children_ever_born": float})
    ever_born, age = table["children_ever_born"], table["age"]
    kinds = {
        "sound": ever_born,
        "gap": ever_born.mask(age == 35),
        "none young": ever_born.mask(age < 30),
        "odd": ever_born * np.where(age == 30, 0.5, 1),
    }
    every = pd.concat(
        table.assign(place=name, children_ever_born=own) for name, own in kinds.items()
    )
    flags = "--parities", "children_ever_born", "--out", tmp_path / "run"
    code, out, _ = command("estimate", file(every.to_csv(index=False)), *flags)
    status = fj.load(tmp_path / "run").status().set_index("place")["status"]
    assert code == 0 and "completeness" in out and (tmp_path / "run/pf_ratios.csv").exists()
    assert status[list(kinds)].tolist() == ["ok", "ok", "invalid", "warning"]


def test_what_cannot_be_corrected_says_why():
    with pytest.raises(fj.InputError, match="no women to divide"):
        fj.estimate_rates(MALAWI.eval("ceb = 1000 * ceb"), parities="ceb")
    with pytest.raises(fj.InputError, match="leave together out"):
        fj.estimate_rates(MALAWI, parities="ceb", together="year")


@pytest.mark.parametrize("mark", ",.")
def test_totals_with_thousands_marks_read_like_the_other_counts(mark, tmp_path):
    table = census(0.8, women=4000)[0].assign(births=lambda own: own["births"].clip(upper=999))
    marked = table.map(lambda count: f"{count:,}".replace(",", mark))
    marked.to_csv(tmp_path / "census.csv", index=False)
    pd.testing.assert_frame_equal(
        corrected(tmp_path / "census.csv").pf_ratios(), corrected(table).pf_ratios()
    )


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
def test_no_ratio_is_given_without_the_youngest_rates():
    assert fj.estimate_rates(MALAWI[1:], parities="ceb").pf_ratios()["ratio"].isna().all()
