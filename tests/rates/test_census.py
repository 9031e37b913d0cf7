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
    parities = Parities(parity, np.full((1, 7), np.inf), parity, np.array([False]))
    own = completeness.census_of(parities, histories)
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


def stalled(tfr=4.09, shape=4.0, complete=1.0, women=20_000, is_completed=False):
    """A census without noise, of fertility that never changed. Its parities are integrals."""
    exact = np.arange(10, 55, 0.01) + 0.005
    rates = hadwiger(exact, 1, shape, 26.5) * ((exact > 15) & (exact < 49.5))
    ever_born = np.cumsum(rates) * tfr / rates.sum()
    first = np.arange(15, 50, 5)
    start = first - 0.5 * (not is_completed)
    births = (np.interp(start + 5, exact, ever_born) - np.interp(start, exact, ever_born)) / 5
    parities = ever_born[500:4000].reshape(7, -1).mean(axis=1)
    counts = {"births": complete * births, "children_ever_born": parities}
    counts = {name: (women * values).round() for name, values in counts.items()}
    return pd.DataFrame({"age": first, "women": women} | counts)


def tfr_of(found):
    return by_parameter(found).loc["tfr", "mean"]


@pytest.mark.parametrize(("tfr", "shape", "complete"), [(4.09, 4.0, 0.8), (3.2, 3.2, 0.65)])
def test_the_prior_allows_a_stall(tfr, shape, complete):
    found = corrected(stalled(tfr, shape, complete))
    assert tfr_of(found) == pytest.approx(tfr, rel=0.025)
    assert found.status()["status"].item() == "ok"


@pytest.mark.parametrize("definition", ["completed", "reached"])
def test_constant_fertility_has_ratios_of_one_by_either_age(definition):
    table = stalled(5.5, 3.2, is_completed=definition == "completed")
    found = fj.estimate_rates(table, parities="children_ever_born", age_definition=definition)
    np.testing.assert_allclose(found.pf_ratios()["ratio"][1:], 1, atol=0.02)
    assert tfr_of(found) == pytest.approx(5.5, rel=0.025)


@pytest.mark.parametrize("slip", [99.0, 28.5])
def test_one_impossible_mean_costs_only_its_own_place(slip):
    table = stalled().eval("children_ever_born = children_ever_born / women")
    odd = table.assign(
        children_ever_born=table["children_ever_born"].mask(table["age"] == 25, slip)
    )
    found = corrected(pd.concat([table.assign(place="sound"), odd.assign(place="odd")]))
    assert found.status()["status"].tolist() == ["invalid", "ok"]
    assert found.summary().query("place == 'sound'")["mean"].iloc[0] == pytest.approx(4.09, abs=0.1)


@pytest.mark.parametrize("kind", ["totals", "means", "totals without theirs"])
def test_the_children_of_women_of_unknown_age_are_shared_out_too(kind):
    table = stalled(5.26, 3.2, 0.8).set_index("age")
    known = pd.concat([0.88 * table, 0.12 * table.sum().to_frame("Unknown").T]).round()
    if kind == "means":
        known["children_ever_born"] /= known["women"]
    elif kind != "totals":
        known.loc["Unknown", "children_ever_born"] = np.nan
    found, whole = (corrected(x.reset_index(names="age")).pf_ratios() for x in (known, table))
    np.testing.assert_allclose(found["ratio"], whole["ratio"], rtol=0.002)


@pytest.mark.parametrize(
    ("header", "divisor"),
    [
        ("Children ever born per 1,000 women", 20),
        ("ceb", 20),
        ("ceb (thousands)", 1000),
        ("ceb", 1000),
    ],
)
def test_parities_in_another_unit_are_scaled(header, divisor):
    table = stalled()
    scaled = table.iloc[:, :-1].assign(**{header: table["children_ever_born"] / divisor})
    found = fj.estimate_rates(scaled, parities=header)
    pd.testing.assert_frame_equal(found.pf_ratios(), corrected(table).pf_ratios())


@pytest.mark.parametrize(("code", "one_in"), [(99, 500), (98, 300)])
def test_a_code_for_an_unknown_parity_that_was_summed_is_a_doubt(code, one_in):
    table = stalled(4.9, 3.4).eval(
        f"children_ever_born = children_ever_born + women * {code / one_in}"
    )
    with pytest.warns(fj.DataWarning, match="at ages 15 to 19.*a code such as 99"):
        assert corrected(table).status()["status"].item() == "warning"
