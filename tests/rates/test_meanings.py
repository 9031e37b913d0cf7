"""Tables as offices publish them give the right number, or a doubt that names the cause."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax as fj
from tests.rates.test_posterior import from_prior
from tests.support import hadwiger, sweep, totals
from tools.make_prior import smoothest

CASES = Path(__file__).with_name("cases")
GROUPS = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
BIRTHS = np.array([1271, 4816, 6345, 4116, 1960, 507, 72])
WOMEN = np.array([41, 43, 45, 42, 40, 39, 36]) * 1000
TABLE = pd.DataFrame({"age": GROUPS, "births": BIRTHS, "women": WOMEN})


def tfr_of(result):
    return result.summary().query("parameter == 'tfr'").iloc[0]


def read(data, **options):
    return totals(fj.read_schedules(data, **options)).item()


def typed(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


@pytest.mark.parametrize(
    ("name", "tfr", "sd"),
    [
        ("unknown_age", 3.059, None),
        ("under20", 2.668, None),
        ("open_top_group", 2.23, None),
        ("standard_errors", 2.23, 0.1113),
        ("counts_in_thousands", 2.23, 0.0162),
    ],
)
def test_estimates(name, tfr, sd):
    found = fj.estimate_rates(CASES / f"{name}.csv")
    assert found.status()["status"].item() == "ok"
    assert tfr_of(found)["mean"] == pytest.approx(tfr, abs=0.015)
    assert sd is None or tfr_of(found)["sd"] == pytest.approx(sd, rel=0.1)


def test_unknown_ages_are_shared_out_in_every_layout_and_job(file):
    across = ";".join(["Jahr", *GROUPS, "Alter unbekannt", "Insgesamt"])
    births = file(f"{across}\n2020;{';'.join(map(str, BIRTHS))};1000;20087\n")
    women = TABLE.drop(columns="births")
    expected = 2.23 * 20_087 / 19_087
    assert read(births, exposure=women) == pytest.approx(expected)
    wide = {
        f"{m}_{age}": [n]
        for m in ("births", "women")
        for age, n in zip(GROUPS, TABLE[m], strict=True)
    }
    table = fj.read_schedules(pd.DataFrame(wide | {"births_not_stated": 1000}))
    assert totals(table).item() == pytest.approx(expected)
    assert "1,000 births of unknown age shared out" in table.attrs["account"]
    long = pd.concat([TABLE, pd.DataFrame([{"age": "UNK", "births": 1000}])]).assign(year=2020)
    assert fj.read_series(long)["tfr"].item() == pytest.approx(expected)
    with pytest.warns(fj.DataWarning, match="32% of the births are of unknown age"):
        fj.read_schedules(long.replace({"births": {1000: 9000}}))


@pytest.mark.parametrize(
    ("labels", "widths"),
    [
        ("<=19 20-29 30-39 40+", [5, 10, 10, 10]),
        ("<15 15-24 25-34 35-44 45+", [5, 10, 10, 10, 5]),
        ("<25 25-29 30-34 35-39 40-44", [10, 5, 5, 5, 5]),
    ],
)
def test_open_groups_follow_the_convention(labels, widths):
    table = pd.DataFrame(
        {"age": labels.split(), "rate": [0.02, 0.1, 0.08, 0.01, 0.002][: len(widths)]}
    )
    assert fj.read_schedules(table)["age_width"].tolist() == widths


def test_an_open_groups_women_tell_its_width():
    def closed(age, births, women):
        return pd.concat(
            [TABLE[:5], pd.DataFrame([{"age": age, "births": births, "women": women}])]
        )

    assert read(closed("40 and over", 579, 75_000)) == pytest.approx(2.23, abs=0.005)
    assert read(closed("40 and over", 579, 39_000)) == pytest.approx(2.23, abs=0.005)
    assert read(closed("40 and over", 579, 330_000)) == pytest.approx(2.23, abs=0.005)
    girls = TABLE.assign(age=["Under 20", *GROUPS[1:]], women=[165_000, *WOMEN[1:]])
    assert read(girls) == pytest.approx(2.23, abs=0.01)
    singles = pd.DataFrame({"age": ["<20", *map(str, range(20, 45))], "births": 60, "women": 1001})
    with pytest.warns(fj.DataWarning, match="same at every age"):
        assert read(singles) == pytest.approx(26 * 60 / 1001)
    two_files = pd.read_csv(CASES / "open_top_group.csv")
    births, women = two_files.drop(columns="women"), two_files.drop(columns="births")
    assert fj.read_schedules(births, exposure=women)["age_width"].iloc[-1] == 15


def test_a_bare_rate_of_a_wide_open_group_is_doubted():
    table = pd.DataFrame({"age": [*GROUPS[:4], "35 y más"], "rate": [31, 112, 141, 98, 22]})
    with pytest.warns(fj.DataWarning, match="how wide the open age group is.*as in 35-49"):
        fj.read_schedules(table)


@pytest.mark.slow
@pytest.mark.parametrize("least", [1, *sweep(0)])
def test_the_censored_posterior_matches_importance_sampling_from_the_prior(least):
    table = typed((CASES / "suppressed.csv").read_text())[: 7 if least else 6]
    births = pd.to_numeric(table["births"], errors="coerce").to_numpy()
    rates = np.concatenate([from_prior(10_000, np.random.default_rng(seed)) for seed in range(30)])
    means = stats.poisson(110 * rates.reshape(-1, 7, 5).mean(axis=2)[:, : len(table)])
    chances = np.where(np.isnan(births), means.cdf(9) - means.cdf(least - 1), means.pmf(births))
    weights = chances.prod(axis=1) / chances.prod(axis=1).sum()
    mean, size = weights @ rates, 1 / (weights @ weights)
    sd = np.sqrt(weights @ (rates - mean) ** 2)
    found = fj.estimate_rates(table, suppressed_below=10)
    assert found.status()["status"].item() == "ok" and f"taken as {least} to 9" in found.account
    gaps = abs(found.rates()["estimate"] - mean)
    assert size > 1000 and (gaps < 4 * sd * np.sqrt(1 / size + 1 / 400)).all()
    assert found.rates()["observed"][:10].isna().all()


@pytest.mark.slow
def test_hidden_counts_are_known_by_their_marks_by_wonder_or_as_blanks(file):
    text = (CASES / "suppressed.csv").read_text()
    expected = tfr_of(fj.estimate_rates(typed(text), suppressed_below=10))["mean"]
    wonder = "Notes,Age of Mother,Births,Female Population\n," + ",".join(text.splitlines(True)[1:])
    for data, options in (
        (file(text.replace("Suppressed", "<10"), "a.csv"), {}),
        (file(wonder, "b.csv"), {}),
        (pd.read_csv(CASES / "suppressed.csv", na_values="Suppressed"), {"suppressed_below": 10}),
    ):
        assert tfr_of(fj.estimate_rates(data, **options))["mean"] == expected


@pytest.mark.sweep
@pytest.mark.parametrize("width", [1, 5])
def test_small_counties_with_hidden_counts_are_unbiased(width):
    rng, ages = np.random.default_rng(0), np.arange(15, 50)
    rates = hadwiger(ages + 0.5, 1.62 / np.sqrt(np.pi)).reshape(-1, width).mean(axis=1)
    women = rng.integers(70, 200, (60, 1))
    births = rng.poisson(women * rates)
    table = pd.DataFrame(
        {"county": np.arange(60).repeat(len(rates)), "age": np.tile(ages[::width], 60)}
    )
    table["births"] = np.where(births < 10, "x", births.astype(str)).ravel()
    found = fj.estimate_rates(table.assign(women=women.repeat(len(rates))), suppressed_below=10)
    tfr = found.summary().query("parameter == 'tfr'")
    assert tfr["mean"].mean() == pytest.approx(1.62, abs=0.1)
    assert ((tfr["lower"] < 1.62) & (tfr["upper"] > 1.62)).mean() > 0.88
    assert (found.status()["status"] == "ok").mean() > 0.9


@pytest.mark.parametrize("job", [fj.estimate_rates, fj.read_schedules, fj.compare_curves])
def test_a_hidden_count_that_cannot_be_used_is_a_doubt(job):
    options = {"curves": ["hadwiger"]} if job is fj.compare_curves else {}
    with pytest.warns(fj.DataWarning, match="Suppressed values.*suppressed_below"):
        job(CASES / "suppressed.csv", **options)


def test_standard_errors_share_the_rates_unit_and_outrank_weighted_counts():
    table = pd.read_csv(CASES / "standard_errors.csv")
    per_1000 = pd.DataFrame({"age": GROUPS, "ASFR": 1000 * table["rate"], "EE": 1000 * table["se"]})
    named = {"columns": {"standard_error": "EE"}}
    tidy = fj.read_schedules(per_1000, **named)
    np.testing.assert_allclose(tidy["standard_error"], table["se"])
    for data, options in ((tidy, {}), (per_1000.assign(births=BIRTHS, women=WOMEN), named)):
        assert tfr_of(fj.estimate_rates(data, **options))["sd"] == pytest.approx(0.1113, rel=0.1)


@pytest.mark.parametrize(
    ("title", "header", "unit"),
    [
        ("", "age,births_in_thousands,Women ('000)", (1000, 1000)),
        ("", "age,births,Population (in 1000)", (1, 1000)),
        ("Births and women (in thousands)\n", "age,births,women", (1000, 1000)),
        ("Population in thousands\n", "age,births,women", (1, 1000)),
        ("Rates are per thousand women; 2,000 were asked\n", "age,births,women", (1, 1)),
    ],
)
def test_counts_in_thousands(title, header, unit, file):
    table = TABLE.assign(births=BIRTHS / unit[0], women=WOMEN / unit[1])
    found = fj.read_schedules(file(f"{title}{header}\n{table.to_csv(index=False, header=False)}"))
    np.testing.assert_allclose(found[["births", "exposure"]].T, [BIRTHS, WOMEN])


def test_unmarked_or_coarse_thousands_are_doubted():
    table = TABLE.assign(births=BIRTHS / 1000, women=WOMEN / 1000)
    with pytest.warns(fj.DataWarning, match="If they are thousands"):
        fj.read_schedules(table)
    with pytest.warns(fj.DataWarning, match="rounded to 1,000"):
        fj.read_schedules(table.round().add_suffix(" (thousands)"))


def test_several_years_of_births_over_one_years_women():
    with pytest.warns(fj.DataWarning, match="span 3 years.*2.23 and not 6.69"):
        fj.estimate_rates(CASES / "three_years_of_births.csv")
    table = TABLE.assign(births=2 * BIRTHS)
    with pytest.warns(fj.DataWarning, match="span 2 years"):
        fj.read_schedules(table.rename(columns={"births": "births (2018 to 2019)"}))
    assert read(TABLE.assign(period="2019-21")) == pytest.approx(2.23)
    assert read(table.assign(period="2019-21").rename(columns={"women": "woman_years"})) > 4
    unlabelled = fj.estimate_rates(TABLE.assign(births=3 * BIRTHS)).status()
    assert "those of several years" in unlabelled["message"].item()


def test_births_beyond_age_54_are_measured():
    age = np.arange(15, 80, 5)
    rate = np.array([5, 90, 230, 330, 360, 340, 290, 230, 160, 100, 55, 25, 10]) / 1000
    table = pd.DataFrame({"age": age, "rate": rate})
    message = fj.estimate_rates(table).status()["message"].item()
    assert "16% of the TFR, 1.75 of 11.1" in message and "outside ages 10 to 54" in message
    assert "unit" not in message


def test_short_birth_histories():
    with pytest.warns(fj.DataWarning, match="reach back only about .* the window is 120"):
        fj.tabulate_births(CASES / "short_history.csv", window=120)


def deepest_dip(rate):
    highest_on_each_side = np.minimum(
        np.maximum.accumulate(rate), np.maximum.accumulate(rate[::-1])[::-1]
    )
    return (highest_on_each_side - rate).max() / rate.max()


def test_splits_of_high_fertility_have_no_dip_that_the_groups_do_not_ask_for():
    """Oman's groups of 1953 have a shoulder at 20, where even the smoothest split dips."""
    where = {"iso3": ["YEM", "OMN", "NER", "BOL"], "year": [1953, 1980, 1985]}
    for _, rows in fj.estimate_rates("wpp2022", where=where).rates().groupby(["iso3", "year"]):
        needed = deepest_dip(smoothest(rows["observed"].to_numpy()[::5]))
        assert deepest_dip(rows["estimate"].to_numpy()) < max(needed, 0.005)
