import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import fertjax as fj
from fertjax.reading import limits
from fertjax.reading.formats import large_files
from fertjax.reading.options import Reading
from fertjax.reading.sources import read_table
from fertjax.surveys.variables import needed_columns
from tests.support import by_parameter, hadwiger, reference, shared


def test_the_dhs_figures():
    expected, path = reference("birth_histories"), shared("data/surveys/dhs_all_women.csv")
    figures, table = expected["dhs_all_women"], fj.tabulate_births(path)
    np.testing.assert_allclose(1000 * table["rate"], figures["asfr_per_1000"], atol=5e-4)
    np.testing.assert_allclose(1000 * table["se"], figures["asfr_se_per_1000"], rtol=0.02)
    (totals,), (rural, urban) = (
        table.attrs["totals"],
        fj.tabulate_births(path, by="v025").attrs["totals"],
    )
    assert [round(x["tfr"], 3) for x in (totals, rural, urban)] == [
        figures[n] for n in ("tfr", "tfr_rural", "tfr_urban")
    ]
    assert totals["tfr_se"] == pytest.approx(figures["tfr_se"], rel=0.02)
    (totals,) = fj.tabulate_births(shared("data/surveys/dhs_ever_married.csv")).attrs["totals"]
    # The reference's 91.983 leaves out the births before age 15, which DHS counts.
    assert round(1000 * totals["gfr"], 2) == 93.51
    assert 1000 * totals["gfr_se"] == pytest.approx(
        expected["dhs_ever_married"]["gfr_se"], rel=0.02
    )


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
def test_two_women_by_hand():
    """The first turns 20 a year before her interview. Two births fall outside the window."""
    women = pd.DataFrame(
        {
            "v005": [2e6, 1e6],
            "v008": 1400,
            "v011": [1400 - 21 * 12, 1400 - 24 * 12],
            "awfactt": [100, 150],
            "b3_01": [1400, 1364],
            "b3_02": [1387, 1363],
        }
    )
    table = fj.tabulate_births(women)
    assert table[["age", "births", "exposure"]].to_numpy().tolist() == [[15, 2, 4], [20, 1, 6.5]]
    single = fj.tabulate_births(women, age_width=1, window=24)
    assert single[["age", "births", "exposure"]].to_numpy().tolist() == [
        [19, 2, 2],
        [20, 0, 2],
        [22, 0, 1.5],
        [23, 0, 1.5],
    ]


def survey(seed):
    """Sixty clusters whose fertility differs, which a simple random sample's error would miss."""
    rng, cluster = np.random.default_rng(seed), np.arange(3000) % 60
    born = 1400 - rng.integers(15 * 12, 50 * 12, 3000)
    months = 1399 - np.arange(36)
    chance = (
        2
        * hadwiger((months - born[:, None] + 0.5) / 12)
        / 12
        * rng.gamma(9, 1 / 9, 60)[cluster, None]
    )
    births = -np.sort(-np.where(rng.random(chance.shape) < chance, months, np.nan))[:, :9]
    women = pd.DataFrame(births, columns=[f"b3_0{n}" for n in range(1, 10)])
    return women.assign(v005=1e6, v008=1400, v011=born, v021=cluster, v025=1 + cluster % 2)


@pytest.mark.sweep
def test_standard_errors_match_the_spread_of_repeated_surveys():
    totals = pd.DataFrame(
        fj.tabulate_births(survey(seed)).attrs["totals"][0] for seed in range(100)
    )
    assert totals["tfr"].mean() == pytest.approx(2 * np.sqrt(np.pi), rel=0.02)
    for name in ("tfr", "gfr"):
        assert totals[f"{name}_se"].mean() == pytest.approx(totals[name].std(), rel=0.2)


def test_fits_use_the_effective_sample_size(command, tmp_path):
    path = tmp_path / "women.dta"
    pyreadstat.write_dta(
        survey(0), str(path), variable_value_labels={"v025": {1: "urban", 2: "rural"}}
    )
    assert command("tabulate", path, "--by", "v025", "--out", tmp_path / "t")[0] == 0
    assert command("fit", path, "--by", "v025", "--out", tmp_path / "f")[0] == 0
    totals, direct = (
        fj.load(tmp_path / "t").totals(),
        by_parameter(fj.load(tmp_path / "f")).loc["tfr"],
    )
    assert list(direct["v025"]) == ["urban", "rural"] and (totals["design_effect"] > 1.5).all()
    assert (direct["sd"].to_numpy() / totals["tfr_se"]).between(0.9, 1.7).all()
    saved = by_parameter(fj.fit_schedules(tmp_path / "t" / "schedules.csv")).loc["tfr"]
    np.testing.assert_allclose(saved["sd"], direct["sd"][::-1])


def test_a_file_without_births_is_named():
    with pytest.raises(fj.InputError, match="lacks b3_01"):
        fj.tabulate_births(survey(0).filter(like="v0"))


def test_the_factor_follows_the_subgroup_however_it_is_chosen():
    women = survey(0).assign(v000="XX7", awfactt=120, awfactu=150)
    plain = fj.tabulate_births(survey(0), where={"v025": 1}).attrs["totals"][0]["tfr"]
    for options in ({"by": "v025"}, {"by": ["v000", "v025"]}, {"where": {"v025": 1}}):
        assert fj.tabulate_births(women, **options).attrs["totals"][0]["tfr"] == pytest.approx(
            plain / 1.5
        )
    zero = fj.tabulate_births(women.assign(awfactu=0), by="v025")
    with pytest.warns(fj.DataWarning, match="awfactt stands in"):
        blank = fj.tabulate_births(women.assign(awfactu=np.nan), by="v025")
    assert [table.attrs["totals"][0]["tfr"] for table in (zero, blank)] == pytest.approx(
        [plain, plain / 1.2]
    )


def test_urban_ever_married_women():
    path = shared("data/surveys/dhs_ever_married.csv")
    assert (
        round(fj.tabulate_births(path, where={"v025": "urban"}).attrs["totals"][0]["tfr"], 4)
        == 1.6541
    )


def test_blank_clusters_give_way_to_v001():
    women = survey(0)
    blank = women.assign(v001=women["v021"], v021=np.nan)
    assert fj.tabulate_births(blank).attrs["totals"] == fj.tabulate_births(women).attrs["totals"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda w: w.dropna(subset="b3_01"), "childless women are missing"),
        (lambda w: pd.concat([w.assign(caseid=w.index)] * 2), "Women are repeated"),
        (lambda w: w.assign(v201=12), "b3_10 onwards are missing"),
        (lambda w: w.assign(v020=1), "ever-married"),
        (lambda w: w.assign(v008=1492), "different calendars"),
        (lambda w: w[:200], "under 125"),
        (lambda w: w[w["v011"] > 1400 - 44 * 12], "45-49 are missing"),
    ],
)
def test_what_is_no_whole_sample_gets_a_message(change, words):
    with pytest.raises((fj.DataWarning, fj.InputError), match=words):
        fj.tabulate_births(change(survey(0)))


@pytest.mark.parametrize("kind", ["dta", "zip", "csv", "parquet"])
def test_limits_apply_to_the_columns_that_are_read(kind, tmp_path, monkeypatch):
    women, path = survey(0), tmp_path / f"women.{kind}"
    wide = pd.concat([women, pd.DataFrame(1, women.index, [f"s{n}" for n in range(40)])], axis=1)
    if kind in ("dta", "zip"):
        wide.to_stata(path, write_index=False)
    else:
        getattr(wide, f"to_{kind}")(path, index=False)
    monkeypatch.setattr(large_files, "LARGE_BYTES", 1000)
    for name, limit in {"COLUMNS": 20, "FILE_BYTES": 1000}.items():
        monkeypatch.setattr(limits, name, limit)
    assert (
        fj.tabulate_births(path, by="v025").attrs["totals"]
        == fj.tabulate_births(women, by="v025").attrs["totals"]
    )


def recent_histories(months):
    """Women of 15 to 49 who each had a birth every 100 months, of which recent ones are listed."""
    rng = np.random.default_rng(0)
    women = pd.DataFrame({"v005": 1e6, "v008": 1400, "v011": 1400 - rng.integers(180, 600, 3000)})
    ago = rng.integers(1, 101, (3000, 1)) + 100 * np.arange(5)
    is_listed = (ago <= months) & (1400 - ago - women[["v011"]].to_numpy() >= 168)
    births = np.where(is_listed & (np.arange(3000) % 3 > 0)[:, None], 1400 - ago, np.nan)
    return women.join(pd.DataFrame(births, columns=[f"b3_0{n}" for n in range(1, 6)]))


def test_histories_that_stop_before_the_window_does_are_doubted():
    assert len(fj.tabulate_births(recent_histories(60), window=60)) == 7
    assert len(fj.tabulate_births(recent_histories(500), window=84)) == 7
    with pytest.warns(fj.DataWarning, match="reach back only about 60 months.*window to 60"):
        fj.tabulate_births(recent_histories(60), window=84)


def test_the_general_fertility_rate_counts_births_before_age_15():
    women = recent_histories(500)
    ago, age = 1400 - women.filter(like="b3"), 1400 - women["v011"]
    assert ((ago <= 36) & (ago.rsub(age, axis=0) < 180)).any(axis=None)
    years = (age.clip(180, 540) - (age - 36).clip(180, 540)).sum() / 12
    (totals,) = fj.tabulate_births(women).attrs["totals"]
    assert totals["gfr"] == pytest.approx(np.count_nonzero(ago <= 36) / years)


def test_the_data_file_is_picked_from_dhss_own_zip(tmp_path):
    women = recent_histories(500)
    women.to_stata(tmp_path / "data", write_index=False)
    with zipfile.ZipFile(tmp_path / "XXIR71DT.ZIP", "w") as archive:
        archive.write(tmp_path / "data", "XXIR71FL.DTA")
        for suffix in ("DCT", "DO", "FRQ", "FRW", "MAP", "DOC"):
            archive.writestr(f"XXIR71FL.{suffix}", "infix dictionary using XXIR71FL.DAT {")
    assert fj.tabulate_births(tmp_path / "XXIR71DT.ZIP").equals(fj.tabulate_births(women))


@pytest.mark.parametrize("kind", ["rda", "rds"])
def test_only_the_needed_columns_of_an_r_file_are_converted(kind, tmp_path):
    women = recent_histories(500).astype(float)
    women["v025"] = pd.Series(["rural", "urban", "rural"] * 1000, dtype=object)
    wide = women.assign(note=pd.Series([None, "", "Zoë"] * 1000, dtype=object), s1=1.0)
    wide.columns = wide.columns.astype(object)
    getattr(rdata, f"write_{kind}")(tmp_path / "w", {"women": wide} if kind == "rda" else wide)
    reading = Reading(by="v025")
    assert list(read_table(tmp_path / "w", reading, needed_columns(reading)).frame) == list(women)
    assert read_table(tmp_path / "w", reading).frame["note"][1:3].tolist() == ["", "Zoë"]
    found, expected = (fj.tabulate_births(data, by="v025") for data in (tmp_path / "w", women))
    assert found["rate"].equals(expected["rate"])
