import math

import pytest

import fertjax as fj
from fertjax.reading.ages import parse_age

# These tables are too short to make a TFR, or hold cohorts that are.
pytestmark = pytest.mark.filterwarnings("ignore:.*cover those ages only:fertjax.DataWarning")

LABELS = {
    (15, 20): [
        "15-19",
        "15–19",
        "15 to 19",
        "Y15-19",
        "15 - 19 years",
        "15 bis unter 20 Jahre",
        "[15,20)",
        "15-20",
        "age_15_19",
    ],
    (10, 15): ["14-Oct", "Oct-14", "14. Okt", "2024-10-14", "10/14/2024"],
    (-math.inf, 13): ["12-", "12 and under", "<=12"],
    (-math.inf, 20): ["Under 20", "<20", "Y_LT20"],
    (55, math.inf): ["55+", "55 and over", "55 Jahre und älter", "Y_GE55"],
    (50, 55): ["Y_GE50"],
}


@pytest.mark.parametrize(
    ("label", "span"), [(label, span) for span, labels in LABELS.items() for label in labels]
)
def test_ranges(label, span):
    assert parse_age(label)[1:] == span


@pytest.mark.parametrize("label", ["15", "15.0", "15 years", "15 Jahre", "Y15", "15 ans", "１５"])
def test_single_ages(label):
    assert parse_age(label)[:2] == ("exact", 15)


@pytest.mark.parametrize(
    "label", ["TOTAL", "All ages", "Total 15-49", "UNK", "1990", "-5", "19-15", ""]
)
def test_not_ages(label):
    assert parse_age(label).kind in ("total", "unknown", "unreadable")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("15 20 25", [(15, 5), (20, 5), (25, 5)]),
        ("17.5 22.5", [(15, 5), (20, 5)]),
        ("15 16 20", [(15, 1), (16, 1), (20, 1)]),
        ("<20 20-24 25+", [(15, 5), (20, 5), (25, 5)]),
        ("15-17 15 16 17 18-22 15-49 Total", [(15, 1), (16, 1), (17, 1), (18, 5)]),
        ("15-19 18 19 20-24", [(15, 5), (20, 5)]),
        ("35-39 40+ 40-44 45+", [(35, 5), (40, 5), (45, 5)]),
    ],
)
def test_nothing_is_counted_twice(file, labels, expected):
    table = fj.read_schedules(
        file("age,rate\n" + "".join(f"{label},0.1\n" for label in labels.split()))
    )
    assert list(zip(table["age"], table["age_width"], strict=True)) == expected


def test_groups_that_cross_are_refused(file):
    with pytest.raises(fj.InputError, match="from 15 and from 18 overlap"):
        fj.read_schedules(file("age,rate\n15-19,0.1\n18-22,0.1\n"))
