"""Histories that are at odds with themselves, and surveys in other forms."""

import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from tests.surveys.simulation import survey

WOMEN = survey(4000)
BIRTHS = list(WOMEN.filter(like="b3_"))
WOMEN["v201"] = WOMEN[BIRTHS].notna().sum(axis=1)
CLEAN = fj.tabulate_births(WOMEN)


def totals(table):
    return pd.DataFrame(table.attrs["totals"])


def with_births(women, dates):
    named = {f"b3_{n + 1:02}": own for n, own in enumerate(dates.T)}
    return women.drop(columns=BIRTHS).assign(**named)


DATES = WOMEN[BIRTHS].to_numpy()
LOST = with_births(WOMEN, np.where(WOMEN[["v001"]] % 3 == 0, np.nan, DATES))
DOUBLED = with_births(WOMEN, DATES.repeat(2, axis=1))
CODED = with_births(WOMEN, np.where((WOMEN[["v002"]].to_numpy() == 0) & (DATES > 0), 9999, DATES))


@pytest.mark.parametrize(
    ("women", "words"),
    [
        (LOST, f"{WOMEN.query('v001 % 3 == 0')['v201'].sum():,} fewer births .* than v201"),
        (DOUBLED, f"{WOMEN['v201'].sum():,} more births .* than v201"),
        (DOUBLED.drop(columns="v201"), "too many for twins"),
        (CODED, f"{WOMEN.query('v002 == 0')['v201'].sum():,} births have a code such as 9999"),
    ],
)
def test_histories_are_checked_against_the_children_ever_born(women, words):
    with pytest.warns(fj.DataWarning, match=words):
        fj.tabulate_births(women)


def test_histories_of_the_last_five_years_are_not_short_of_births():
    recent = with_births(WOMEN, np.where(WOMEN[["v008"]].to_numpy() - 60 <= DATES, DATES, np.nan))
    assert_frame_equal(fj.tabulate_births(recent), CLEAN)


@pytest.mark.parametrize("options", [{}, {"years": 1}])
def test_a_region_without_weights_has_no_rates(options, tmp_path):
    women = WOMEN.assign(v005=WOMEN["v005"] * (WOMEN["group"] == "more"))
    with pytest.warns(fj.DataWarning, match="less.*weight of 0"):
        table = fj.tabulate_births(women, by="group", out=tmp_path, **options)
    assert totals(table)["tfr"].isna().tolist() == [True, False]
    assert fj.load(tmp_path).status()["status"][0] == "invalid"


MARRIED = WOMEN.assign(v020=1, awfactt=np.where(WOMEN["v008"] - WOMEN["v011"] < 300, 150, 100))


def test_factors_can_have_their_decimal_point():
    decimal = fj.tabulate_births(MARRIED.assign(awfactt=MARRIED["awfactt"] / 100))
    assert_frame_equal(decimal, fj.tabulate_births(MARRIED))


@pytest.mark.parametrize("options", [{"by": "group"}, {"where": {"group": "more"}}])
def test_the_totals_factor_biases_subgroups(options):
    with pytest.warns(fj.DataWarning, match="no all-women factor for group.*biases subgroups"):
        fj.tabulate_births(MARRIED, **options)
    own = MARRIED.assign(own=MARRIED["awfactt"])
    assert len(fj.tabulate_births(own, all_women_factor="own", **options))


@pytest.mark.parametrize("months", [3, 12])
@pytest.mark.filterwarnings("ignore:.*Too little exposure")
def test_each_cycle_has_its_own_years(months):
    def cycle(year):
        women = survey(1500, seed=year).drop(columns="group")
        shift = 12 * (year - 1900) + 1 + women.index % months - women["v008"]
        dated = women.filter(regex="v008|v011|b3").add(shift, axis=0)
        return women.assign(**dated, cycle=year)

    cycles = pd.concat(map(cycle, range(2013, 2019)), ignore_index=True)
    late = fj.tabulate_births(cycles, years=3, where={"cycle": 2018})
    alone = fj.tabulate_births(cycles.query("cycle == 2018"), years=3)
    assert list(late["year"].unique())[-1] >= 2017 and late["year"].nunique() == 3
    assert_frame_equal(late.drop(columns="se"), alone.drop(columns="se"))


def test_nepali_dates_are_converted():
    nepali = WOMEN.assign(**WOMEN.filter(regex="v008|v011|b3") + 681)
    for women in (nepali, nepali.assign(v000="NP7")):
        assert_frame_equal(fj.tabulate_births(women, years=2), fj.tabulate_births(WOMEN, years=2))


def test_early_mics_rounds_are_read_from_their_zip(tmp_path):
    names = {"v001": "WM1", "v002": "WM2", "v003": "WM4", "v008": "cmcdoiw", "v011": "wdob"}
    women = WOMEN.rename(columns=names).assign(wmweight=1.0, strata=WOMEN["v001"] % 4)
    births = women.melt(["WM1", "WM2", "WM4"], BIRTHS, value_name="ccdob").dropna()
    files = {"wm": women[[*names.values(), "wmweight", "strata"]], "bh": births, "hh": births[:3]}
    with zipfile.ZipFile(tmp_path / "mics.zip", "w") as archive:
        for name, frame in files.items():
            pyreadstat.write_sav(frame, tmp_path / f"{name}.sav")
            archive.write(tmp_path / f"{name}.sav", f"Datasets/{name}.sav")
    table = fj.tabulate_births(tmp_path / "mics.zip")
    assert_frame_equal(table, fj.tabulate_births(tmp_path / "wm.sav", births=tmp_path / "bh.sav"))
    np.testing.assert_allclose(table["rate"], CLEAN["rate"])
    assert "strata strata" in table.attrs["account"]
    assert totals(table)["gfr"].item() == pytest.approx(
        table["births"].sum() / table["exposure"].sum()
    )


def test_a_list_of_surveys_makes_one_trend(command, file):
    later = survey(3000, interview=1412, seed=1)
    both = pd.concat([WOMEN.assign(v000="A"), later.assign(v000="B")], ignore_index=True)
    trend = fj.tabulate_births([WOMEN, later], years=3)
    assert_frame_equal(trend, fj.tabulate_births(both, years=3))
    apart = fj.tabulate_births([WOMEN, later])
    assert_frame_equal(apart[apart["survey"] == "1"].drop(columns="survey"), CLEAN)
    paths = [
        file(own.to_csv(index=False), f"{n}.csv") for n, own in (("old", WOMEN), ("new", later))
    ]
    code, output, _ = command("tabulate", paths[0], "--also", paths[1], "--by", "group")
    assert code == 0 and "keys survey, group" in output
