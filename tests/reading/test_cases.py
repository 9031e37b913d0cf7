"""Made-up files that are easy to misread; and agencies' real exports, which may not be shipped."""

import json
import re
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import fertjax as fj
from tests.support import shared, totals

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text("utf-8"))
MESSAGES = {
    "percent_distribution.csv": "sum to 100.*percentages",
    "per_10000_advice_followed.tsv": "about 19.*per 10,000",
    "total_women_in_every_age.csv": "exposure is the same at every age",
    "tfr_in_every_age.csv": "rate is the same at every age",
    "gbk_name.csv": "not UTF-8.*encoding.*gbk",
    "dhs_mothers_only.csv": "childless women are missing",
    "dhs_only_last_birth.csv": "b3_02 onwards are missing",
    "dhs_ever_married_no_factor.csv": "v020.*awfactt",
    "dhs_tiny_subgroup.csv": "Too little exposure.*are missing",
    "json_not_named.json": "is JSON.*export",
    "women_by_births_last_year.xlsx": "women by their number of births.*births.*and women",
    "two_units_in_one_table.csv": "Whole realm.*0.455.*look per 1,000",
    "repeats_blamed_on_unit.csv": "Nothing tells those rows apart",
    "place_renamed_births.csv": "no women in .*county 'Brindle'",
    "keys_cut_short.px": "cut short",
    "keys_age_omitted.px": "East, 2020: The rate at age 35 is 0",
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case(case):
    def read():
        options = {k: FOLDER / v if k == "exposure" else v for k, v in case["options"].items()}
        return getattr(fj, case["call"])(FOLDER / case["file"], **options)

    if "message_names" in case["expected"]:
        with pytest.raises((fj.InputError, fj.DataWarning), match=MESSAGES[case["file"]]):
            read()
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Too little exposure")
        warnings.filterwarnings("ignore", ".*Another block of numbers")
        table = read()
    found = totals(table)
    if "years" in case["expected"]:
        assert sorted(table["year"]) == case["expected"]["years"]
    facts = {
        "year_width": lambda: table["year_width"].unique().item(),
        "places": lambda: table.iloc[:, 0].nunique(),
        "rows": lambda: len(table),
        "first_age": lambda: table["age"].min(),
    }
    for name in facts.keys() & case["expected"].keys():
        assert facts[name]() == case["expected"][name]
    np.testing.assert_allclose(sorted(found), case["expected"]["tfr"], atol=1e-4)
    is_series = case["call"] == "read_series"
    assert (
        len({key[:-1] if is_series else key for key in found.index})
        == case["expected"]["populations"]
    )


@pytest.mark.parametrize(
    ("name", "read", "doubt", "count", "key", "tfr"),
    [
        (
            "statcan_13100418.csv",
            fj.read_schedules,
            "'7 7.9' in line 165",
            None,
            "1991.*Canada",
            1.72,
        ),
        ("cdc_wonder_states_2012.txt", fj.read_schedules, "", 51, "Alabama", 1.7993),
        ("nchs_birth_rates.xlsx", fj.read_schedules, "", None, "All races.*1990", 2.081),
        ("singstat_births_and_fertility.csv", fj.read_series, "", 66, "2024", 0.97),
        ("singstat_births_and_fertility.csv", fj.read_schedules, "", 66, "2024", 0.97),
        ("kosis_indicators.csv", fj.read_series, "", 54, "2023", 0.72),
        ("korea_births.rda", fj.read_schedules, "", 208, "Busan.*2011", 1.0869),
        ("insee_fecondite_age.csv", fj.read_schedules, "per 10,000", 70, "2016", 1.8937),
        (
            "dhs_api_ghana.csv",
            fj.read_schedules,
            "6.01.*own .Total fertility rate 15-49. gives 6.3",
            None,
            "Central.*2022",
            3.6,
        ),
        ("wpp2019_tfr.txt", fj.read_series, "", 249 * 14, "'World', 2015", 2.468),
        (
            "un_raw_tfr.rda",
            fj.read_series,
            "no population",
            12_709,
            r"^\(4, 'Indirect', 'Census', 1965.0",
            7.97,
        ),
        ("un_yearbook_table10.xlsx", fj.read_schedules, None, None, "Cabo Verde'.*2018", 1.978),
        ("statsnz_dfm.csv", fj.read_schedules, "", 1, "1962", 6.137),
        ("eurostat_frate2.csv", fj.read_series, "", None, "'AT'.*2018", 1.47),
        ("ssb_tfr_2020.xlsx", fj.read_series, "", 3 * 82, "Main.*2019", 1.53),
    ],
)
def test_real_exports(name, read, doubt, count, key, tfr):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = totals(read(shared(f"data/agencies/{name}")))
    said = " ".join(str(warning.message) for warning in caught)
    assert doubt is None or (re.search(doubt, said) if doubt else not said)
    value = next(value for label, value in found.items() if re.search(key, str(label)))
    assert value == pytest.approx(tfr, abs=0.6 * 10 ** (2 - len(str(tfr)))) and count in (
        None,
        len(found),
    )


@pytest.mark.parametrize(
    ("births", "women", "doubt", "key", "tfr"),
    [
        ("greenland_births", "greenland_popn", None, "2015", 2.107),
        ("statsnz_rc_births", "statsnz_rc_pop", "Area Outside Region", "Northland.*2015", 2.480),
        (
            "japan_births",
            "japan_women",
            "Ages without exposure|having no women.*1925",
            "2015",
            1.426,
        ),
    ],
)
def test_real_births_and_women_in_two_files(births, women, doubt, key, tfr):
    births, women = (shared(f"data/agencies/{name}.csv") for name in (births, women))
    with pytest.warns(fj.DataWarning, match=doubt) if doubt else nullcontext():
        found = totals(fj.read_schedules(births, exposure=women))
    assert [value for label, value in found.items() if re.search(key, str(label))] == [
        pytest.approx(tfr, abs=6e-4)
    ]


def test_the_uns_percentages_are_refused():
    with pytest.raises(fj.InputError, match="percentages"):
        fj.read_schedules(shared("data/agencies/wpp2019_percentASFR.txt"))
