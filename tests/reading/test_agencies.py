"""Agencies' layouts: typed by hand, and real files against totals that their sources state."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.support import AGES, hadwiger, shared

# These tables are too short to make a TFR, or hold cohorts that are.
pytestmark = pytest.mark.filterwarnings("ignore:.*cover those ages only:fertjax.DataWarning")


def real(name):
    return shared(f"data/agencies/{name}")


def tfr(table, *keys):
    rate = table["rate"] if "rate" in table else table["births"] / table["exposure"]
    return (rate * table["age_width"]).groupby([table[key] for key in keys]).sum()


EUROSTAT = {
    "tsv": "freq,age,agedef,geo\\TIME_PERIOD\t2000 \t2001 \n"
    "A,TOTAL,REACH,XX\t0.3 \t: \nA,Y20,REACH,XX\t0.1 bp\t: p\nA,Y21,REACH,XX\t0.2 \t: \n",
    "sdmx": "DATAFLOW,LAST UPDATE,freq,age,agedef,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + "".join(
        f"ESTAT:X(1.0),01/02/24 11:00:00,A,{age},REACH,XX,2000,{value}\n"
        for age, value in (("TOTAL", "0.3,"), ("Y20", "0.1,bp"), ("Y21", "0.2,"))
    ),
}


@pytest.mark.parametrize("layout", EUROSTAT)
def test_eurostat_layouts(file, layout):
    rows = fj.read_schedules(file(EUROSTAT[layout])).to_numpy().tolist()
    assert rows == [
        ["A", "REACH", "XX", 2000, age, 1, rate] for age, rate in ((19.5, 0.1), (20.5, 0.2))
    ]


def test_births_by_order_with_a_second_file_of_exposure(file):
    births = file(
        "Live births\nYear Age Total B1 B2\n2000 20- 30 20 10\n2000 21 50 30 20\n", "b.txt"
    )
    exposure = file("Exposure\nYear Age Exposure\n1999 20 9\n2000 20 500.5\n2000 21 600\n", "e.txt")
    table = fj.read_schedules(births, exposure=exposure)
    assert table.query("birth_order == '2'").iloc[:, 2:].to_numpy().tolist() == [
        [20, 1, 10, 500.5],
        [21, 1, 20, 600],
    ]


@pytest.mark.slow
def test_incomplete_cohorts_are_flagged():
    whole = pd.DataFrame({"cohort": 1950, "age": AGES, "rate": hadwiger(AGES).round(3)})
    status = fj.fit_schedules(pd.concat([whole, whole[:20].assign(cohort=1990)])).status()
    assert (
        list(status["status"]) == ["ok", "warning"] and "from age 15 to 34" in status["message"][1]
    )


def test_hfd_against_its_own_tfr():
    stated = fj.read_series(real("hfd_DEUTNPtfrRR.txt")).set_index("year")["tfr"]
    counts = fj.read_schedules(
        real("hfd_DEUTNPbirthsRR.txt"), exposure=real("hfd_DEUTNPexposRR.txt")
    )
    for table in (fj.read_schedules(real("hfd_DEUTNPasfrRR.txt")), counts):
        np.testing.assert_allclose(tfr(table, "Year"), stated, atol=6e-4)
    orders = tfr(fj.read_schedules(real("hfd_DEUTNPasfrRRbo.txt")), "Year", "birth_order").unstack()
    for total in (orders.pop("all"), orders.sum(axis=1)):
        np.testing.assert_allclose(total, stated[orders.index], atol=7e-4)


def test_hfd_cohorts_match_the_diagonal_of_the_period_rates():
    cohorts = fj.read_schedules(real("hfd_DEUTNPasfrVH.txt"))
    periods = fj.read_schedules(real("hfd_DEUTNPasfrRR.txt"))
    diagonal = periods[(periods["Year"] - periods["age"]).isin([1955, 1956])]["rate"].sum() / 2
    assert tfr(cohorts, "Cohort")[1955] == pytest.approx(diagonal, abs=0.02)
    assert "cohorts are incomplete" in cohorts.attrs["account"]


def test_the_human_fertility_collection_against_its_cumulated_rates():
    path, keys = real("hfc_USA_ASFRstand_TOT.txt"), ["Year1", "Year2", "AgeDef", "RefCode"]
    raw = pd.read_csv(path, skipinitialspace=True, na_values=".")
    summed, groups = tfr(fj.read_schedules(path), *keys), [raw[key] for key in keys]
    # Some sources cumulate up to an age, and others through it.
    stated = [(raw["CPFR"] + last).groupby(groups).max() for last in (0, raw["ASFR"].fillna(0))]
    assert len(summed) == 551 and np.minimum(*((summed - s).abs() for s in stated)).max() < 2e-4


def test_eurostat_against_its_totals():
    path = real("estat_demo_frate.tsv")
    raw = pd.read_csv(path, sep="\t", index_col=0).filter(like="TOTAL", axis=0)
    raw = raw.rename(index=lambda key: key.split(",")[-1], columns=int).stack()
    stated = (
        pd.to_numeric(raw.str.split().str[0], errors="coerce").dropna().rename_axis(["geo", "year"])
    )
    errors = (tfr(fj.read_schedules(path), "geo", "year") - stated).abs().dropna()
    # A few of Eurostat's totals also count births to mothers of unknown age.
    assert len(errors) == len(stated) and (errors < 2e-4).mean() > 0.95 and errors.max() < 0.04


@pytest.mark.slow
def test_wpp_against_the_bundled_copy():
    table = fj.read_schedules(real("wpp2022_F02_resaved.csv"))
    assert "72 rows with an unquoted ','" in table.attrs["account"]
    ours, bundled = (
        tfr(table, "Location code", "Year"),
        tfr(fj.read_schedules("wpp2022"), "m49", "year"),
    )
    np.testing.assert_allclose(ours.loc[bundled.index], bundled)
    assert set(table.query("`Location code` == 516")["ISO2 Alpha-code"]) == {"NA"}


def test_the_world_bank_against_plain_pandas():
    path = real("worldbank_API_SP.DYN.TFRT.IN_DS2_en_csv_v2.csv")
    raw = (
        pd.read_csv(path, skiprows=4)
        .set_index("Country Code")
        .filter(regex=r"^\d{4}$")
        .stack()
        .dropna()
    )
    np.testing.assert_allclose(
        fj.read_series(path).sort_values(["Country Code", "year"])["tfr"], raw.sort_index()
    )


def test_ons_against_its_own_tfr():
    path = real("ons_2023birthregistrations.xlsx")
    with pytest.raises(fj.InputError, match="choose with sheet"):
        fj.read_schedules(path)
    table = fj.read_schedules(path, sheet="Table_10", where={"Parent": "Mother", "Year": 2023})
    assert tfr(table, "Country")["England"] == pytest.approx(1.44, abs=0.015)


def test_destatis_against_eurostat_and_itself():
    whole = fj.read_schedules(real("destatis_12612-0008_en_trimmed.csv"), age_definition="reached")
    stated = fj.read_series(real("estat_demo_frate.tsv"), where={"geo": "DE"})
    both = fj.read_series(real("destatis_12612-0008_en_trimmed.csv")).merge(stated, on="year")
    np.testing.assert_allclose(
        *both.query("2010 <= year <= 2021")[["tfr_x", "tfr_y"]].T.to_numpy(), atol=0.006
    )
    abridged = fj.read_schedules(real("destatis_12612-0102_de_abridged.csv"))
    assert len(abridged.merge(whole)) == len(abridged) == 48
