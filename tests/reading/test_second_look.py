"""Second looks, words beside numbers, and tables that keep no one rule; and refusals' cures."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.support import totals

CASES = Path(__file__).with_name("cases")
AGES = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
RATES = np.array([10, 60, 120, 110, 50, 9, 1])


def lines(header, *columns):
    return "".join(f"{','.join(map(str, row))}\n" for row in [header, *zip(*columns, strict=True)])


def test_a_block_that_is_left_out_is_a_doubt_whose_cure_ends_it():
    with pytest.warns(fj.DataWarning, match="Another block.*cells='A2:D37'"):
        found = fj.read_schedules(CASES / "working_block_below.csv")
    assert found.equals(fj.read_schedules(CASES / "working_block_below.csv", cells="A2:D37"))


@pytest.mark.parametrize(
    ("read", "text", "tfrs"),
    [
        (
            fj.read_schedules,
            lines(
                ["Alter", "AnzGeb", "FrauenBestand", "Fertilitaetsrate"],
                AGES,
                RATES * 9,
                [9000] * 7,
                RATES * 1.2 + 0.1,
            ),
            [1.8, 2.1635],
        ),
        (
            fj.read_schedules,
            lines(["age", "rate"], AGES, RATES) + "\n\n" + lines(["age", "rate"], AGES, 2 * RATES),
            [1.8, 3.6],
        ),
        (fj.read_series, lines(["year", "level"], [2020, 2021], [180, 180]), [1.8]),
        (fj.read_schedules, lines(["age", "rate"], AGES, RATES / 10), [1.8, 0.18]),
    ],
    ids=["counts unlike their ratio", "two tables", "a TFR per 100", "rates per 100"],
)
@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
def test_each_cure_that_a_refusal_names_works(file, read, text, tfrs):
    with pytest.raises(fj.InputError) as refusal:
        read(file(text))
    cures = re.findall(r"\b(\w+)=(\{'\w+': '[^}]*\}|'[^']*'|\d+)", str(refusal.value))
    found = [totals(read(file(text), **{name: ast.literal_eval(value)})) for name, value in cures]
    np.testing.assert_allclose([own.iloc[0] for own in found], tfrs)


@pytest.mark.parametrize("districts", [range(1, 2361), range(15, 50)])
def test_numbered_places_are_not_ages(districts):
    table = pd.DataFrame({"place": [f"District {n}" for n in districts]}).merge(
        pd.DataFrame({"year": [2019, 2020, 2021], "value": [1.5, 1.6, 1.7]}), "cross"
    )
    assert fj.read_series(table)["place"].nunique() == len(districts)


def test_an_unknown_word_beside_an_age_is_not_dropped(file):
    header = ["year", *(f"rate_{age}_{age + 4}" for age in range(15, 40, 5)), "rate_40_fjarran"]
    with pytest.warns(fj.DataWarning, match="rate_40_fjarran.*not used"):
        fj.read_schedules(file(lines(header, *zip([2020, *RATES[:6]], strict=True))))


@pytest.mark.parametrize("other", ["Chile.", "Ｃｈｉｌｅ", "CHILE", "Chile*"])
def test_two_spellings_are_one_series_unless_they_share_a_year(other):
    table = pd.DataFrame({"country": ["Chile", "Chile", other], "tfr": [1.5, 1.6, 1.7]})
    assert set(fj.read_series(table.assign(year=[2019, 2020, 2021]))["country"]) == {"Chile"}
    assert fj.read_series(table.assign(year=[2019, 2020, 2020]))["country"].nunique() == 2


@pytest.mark.parametrize("tfr", [[0.3, 0, 0, 0.9], [1.3, 0, 1.4, 1.4]])
def test_a_zero_that_may_be_real_or_a_slip_stays_with_a_doubt(tfr):
    with pytest.warns(fj.DataWarning, match="The TFR of 2019 is 0"):
        assert len(fj.read_series(pd.DataFrame({"year": range(2018, 2022), "tfr": tfr}))) == 4


def test_decimal_marks_can_change_down_a_column_but_one_slip_is_named(file):
    text = "year;tfr\n2018;1,5\n2019;1,55\n2020;1.6\n2021;{}\n"
    assert fj.read_series(file(text.format("1.625") + "2022;1.7\n"))["tfr"].tolist() == [
        1.5,
        1.55,
        1.6,
        1.625,
        1.7,
    ]
    with pytest.raises(fj.InputError, match="'1.6' in line 4"):
        fj.read_series(file(text.format("1,7")))


def test_births_of_boys_and_of_girls_are_not_offered_as_rival_readings(file):
    header = ["age", "Male_Births", "Female_Births", "Female_Population"]
    with pytest.raises(fj.InputError, match="boys and of girls apart.*add them up"):
        fj.read_schedules(file(lines(header, AGES, RATES * 5, RATES * 4, [9000] * 7)))
