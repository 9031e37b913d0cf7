import json

import pytest

import fertjax as fj
from tests.support import totals

AGES = [f"{age}-{age + 4} år" for age in range(15, 50, 5)]
RATES = {"Väst": [10, 60, 120, 110, 50, 9, 1], "Öst": [5, 40, 100, 120, 60, 14, 1]}
TFRS = {("Väst", 2020): 1.8, ("Öst", 2020): 1.7}
PX = f"""CHARSET="ANSI";
CODEPAGE="iso-8859-15";
LANGUAGES="sv","en";
TITLE="Fruktsamhet; DATA=efter region "
"och ålder";
UNITS="per 1000 kvinnor";
STUB="region","år";
STUB[en]="county","year";
HEADING="ålder";
VALUES("region")="Vä"
"st",
"Öst";
VALUES[en]("county")="West","East";
VALUES("år")="2020","2021";
CODES("region")="01","02";
VALUES("ålder")={",".join(map('"{}"'.format, AGES))};
"""
WEST, EAST = (" ".join(map(str, own)) for own in RATES.values())
NONE = '".." ' * 7
DIMENSIONS = {
    "r": {
        "label": "region",
        "category": {"index": {"b": 1, "a": 0}, "label": {"b": "Öst", "a": "Väst"}},
    },
    "t": {"label": "år", "category": {"label": {"y": "2020"}}},
    "ålder": {"category": {"index": AGES}},
}
SHAPE, VALUES = {"id": list(DIMENSIONS), "size": [2, 1, 7]}, sum(RATES.values(), [])


@pytest.mark.parametrize("encoding", ["iso-8859-15", "utf-8-sig"])
def test_pc_axis(file, encoding):
    text = f"{PX}DATA=\n{WEST}\n{NONE}\n{EAST}\n{NONE};\n"
    assert totals(fj.read_schedules(file(text.encode(encoding)))).to_dict() == pytest.approx(TFRS)


def test_sparse_pc_axis_names_its_rows(file):
    keys = 'KEYS("region")=CODES;\nKEYS("år")=VALUES;\n'
    path = file(f'{PX}{keys}DATA=\n"02","2020",{EAST}\n"01","2020",{WEST};')
    assert totals(fj.read_schedules(path, where={"år": 2020})).to_dict() == pytest.approx(TFRS)


@pytest.mark.parametrize(
    "document",
    [
        {"version": "2.0", "dimension": DIMENSIONS, "value": VALUES} | SHAPE,
        {"value": dict(enumerate(VALUES)), "dimension": DIMENSIONS} | SHAPE,
        {"dataset": {"dimension": DIMENSIONS | SHAPE, "value": VALUES}},
    ],
    ids=["version 2", "sparse", "version 1"],
)
def test_json_stat(file, document):
    assert totals(fj.read_schedules(file(json.dumps(document)))).to_dict() == pytest.approx(TFRS)


def test_a_bundle_of_several_needs_sheet(file):
    dataset = {"dimension": DIMENSIONS | SHAPE, "value": VALUES}
    path = file(json.dumps({"first": dataset, "second": dataset}))
    with pytest.raises(fj.InputError, match="2 data sets .first, second.: name one with sheet"):
        fj.read_schedules(path)
    assert len(fj.read_schedules(path, sheet="second")) == 14


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{PX}DATA=\n{WEST}", "7 values for 28 cells"),
        ('CHARSET="ANSI";\nDATA=\n1.5 1.6;', "PC-Axis, but its STUB"),
        (json.dumps({"dimension": DIMENSIONS} | SHAPE), "no whole data set"),
        (json.dumps({"dimension": DIMENSIONS, "value": VALUES} | SHAPE)[:-20], "no whole data set"),
    ],
)
def test_a_damaged_cube_is_refused(file, text, words):
    with pytest.raises(fj.InputError, match=words):
        fj.read_schedules(file(text))
