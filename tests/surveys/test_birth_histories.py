import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fertjax as fj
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
    assert round(1000 * totals["gfr"], 3) == expected["dhs_ever_married"]["gfr_per_1000"]
    assert 1000 * totals["gfr_se"] == pytest.approx(
        expected["dhs_ever_married"]["gfr_se"], rel=0.02
    )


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
