import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj

# These tables are too short to make a TFR, or hold cohorts that are.
pytestmark = pytest.mark.filterwarnings("ignore:.*cover those ages only:fertjax.DataWarning")

LONG = """country,year,age,rate
Côte d'Ivoire,2000,15,0.11
Côte d'Ivoire,2000,20,0.225
Côte d'Ivoire,2000,25,0.2
NA,2000,15,0.05
NA,2000,20,0.15
NA,2000,25,0.125
"""
EXPECTED = pd.read_csv(io.StringIO(LONG), keep_default_na=False, dtype={"age": float})
EXPECTED.insert(3, "age_width", 5.0)

SAVED_AS = {
    "plain": LONG,
    "byte-order mark": "\ufeff" + LONG,
    "UTF-16": LONG.replace(",", "\t").encode("utf-16"),
    "Windows": LONG.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": LONG.replace("\n", "\r").encode("mac_roman"),
    "semicolons": LONG.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + LONG.replace(",", "|"),
    "padded": LONG.replace(",", " , ").replace("\n", ",,\n\n"),
    "title and footer": f"Fertility, by age\n\n{LONG}\nSource: a survey, 2001\nRates are rounded\n",
    "merged cells": LONG.replace("Côte d'Ivoire,2000,2", ",,2").replace("NA,2000,2", ",,2"),
    "wide": "country,year,15-19,20-24,25-29,TFR\nNA,2000,50,150,125,1.6\n"
    "Côte d'Ivoire,2000,110,225,200,2.7\n",
    "years across": "country,age,2000\n" + LONG.replace(",2000", "").split("\n", 1)[1],
    "row numbers": EXPECTED.drop(columns="age_width").to_csv(),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_however_it_was_saved(file, way):
    assert_frame_equal(fj.read_schedules(file(SAVED_AS[way])), EXPECTED)


def test_the_tidy_table_reads_as_itself():
    assert_frame_equal(fj.read_schedules(EXPECTED), EXPECTED)


def test_hfd_text(file):
    text = (
        "Period fertility rates by calendar year and age (Lexis squares)\nLast modified: 1/2/2023\n"
        "Code Year    Age        ASFR\n"
        "XYZ  1990     12-    0.00100\nXYZ  1990     13     0.00200\n"
        "XYZ  1990     14           .\nXYZ  1990     15+    0.00400\n"
    )
    table = fj.read_schedules(file(text, "asfrRR.txt"))
    assert list(table) == ["Code", "Year", "age", "age_width", "rate"]
    assert table.iloc[:, 2:].to_numpy().tolist() == [[12, 1, 0.001], [13, 1, 0.002], [15, 1, 0.004]]


def test_columns_that_vary_within_a_population_are_not_keys():
    table = EXPECTED.assign(
        code=["004"] * 3 + ["516"] * 3, se=np.arange(6) / 7, remark=list("aabbaa")
    )
    assert list(fj.read_schedules(table))[:4] == ["country", "year", "code", "age"]


def test_bundled_schedules():
    wpp = fj.read_schedules("wpp2022")
    assert len(wpp) == 16_992 * 9 and wpp["country"].nunique() == 236
    assert wpp.query("iso3 == 'BDI' and year == 1950 and age == 15")["rate"].item() == 0.096
    assert len(fj.read_schedules("ethiopia2011")) == 11 * 7 - 4


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("age,rate\n", "no rows of data"),
        ("15,0.1\n16,0.2\n17,0.1\n", "no header"),
        ("town,rate\na,0.1\nb,0.2\n", "no ages"),
        ("age,births\n15,10\n16,20\n", "births but no exposure"),
        ("age,rate\n15,0.1\n16,lots\n17,0.1\n", "'lots' in line 3, column 'rate'"),
        ("age,rate\n15,0.1\n16,0.2\n17,lots\n", "'lots' in line 4, column 'rate'"),
        ("age,rate\n15,0.1\n15,0.2\n16,0.1\n", "Age 15 is repeated"),
        ("age,rate\n15,0.1\n16,0,2\n17,0.1\n", "line 3: more cells"),
        ("age,rate\n15,10\n16,20\n17,30\n", "per=1000"),
        ("age,rate\n15,.\n16,.\n", "every cell is missing"),
        ('age,rate\n15,"0.1\n16,0.2\n', "check its quotes"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\1", "not a table"),
    ],
)
def test_faults_are_named(file, content, words):
    with pytest.raises(fj.InputError, match=words):
        fj.read_schedules(file(content))


def test_a_missing_file_lists_the_bundled_names(tmp_path):
    with pytest.raises(fj.InputError, match="no file .* wpp2022"):
        fj.read_schedules(tmp_path / "absent.csv")


def test_the_unit_of_rates_by_order_is_that_of_the_commonest_order():
    shape = np.array([0.05, 0.2, 0.35, 0.27, 0.1, 0.025, 0.005]) / 5
    tfrs = {"1": 0.8, "2": 0.55, "3": 0.2, "4": 0.05, "5+": 0.02}
    table = pd.concat(
        pd.DataFrame({"order": order, "age": range(15, 50, 5), "rate": 1000 * tfr * shape})
        for order, tfr in tfrs.items()
    )
    found = fj.read_schedules(table)
    assert (5 * found.groupby("order")["rate"].sum()).to_dict() == pytest.approx(tfrs)
