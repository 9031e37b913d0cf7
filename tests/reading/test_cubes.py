import json
import re

import numpy as np
import pytest

import fertjax as fj
from tests.support import sweep, totals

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


def sparse(rows, end=";", stub=("région", "âge"), title="Taux de fécondité pour 1000 femmes"):
    labels = {"région": ["Nord", "Sud"], "âge": AGES, "année": ["2020"]}
    heading = [name for name in labels if name not in stub]

    def listed(texts):
        return ",".join(f'"{text}"' for text in texts)

    lines = [f'TITLE="{title}"', f"STUB={listed(stub)}", f"HEADING={listed(heading)}"]
    lines += [f'VALUES("{name}")={listed(values)}' for name, values in labels.items()]
    lines += [f'KEYS("{name}")=VALUES' for name in stub]
    return ";\n".join([*lines, "DATA=\n"]) + "\n".join(rows) + end


def rows_by_age(form, without=None):
    pairs = zip(AGES, RATES["Väst"], strict=True)
    cells = [(place, *pair) for pair in pairs for place in ("Nord", "Sud")]
    return [form.format(*cell) for cell in cells if cell[:2] != without]


FORMS = [('"{0}","{1}",\n{2}', ("région", "âge")), ('"{1}",\n"{0}",{2}', ("âge", "région"))]


@pytest.mark.parametrize(("form", "stub"), FORMS)
def test_a_sparse_row_can_run_over_lines_but_not_be_cut_off(file, form, stub):
    rows = rows_by_age(form)
    assert totals(fj.read_schedules(file(sparse(rows, stub=stub)))).tolist() == pytest.approx(
        [1.8] * 2
    )
    with pytest.raises(fj.InputError, match="cut short"):
        fj.read_schedules(file(sparse(rows[:-2], "\n", stub)))


@pytest.mark.parametrize(("form", "stub", "age"), [(*FORMS[0], 1), (*FORMS[1], 3)])
def test_a_main_age_that_a_sparse_file_leaves_out_is_a_doubt(file, form, stub, age):
    path = file(sparse(rows_by_age(form, ("Sud", AGES[age])), stub=stub))
    with pytest.warns(fj.DataWarning, match=f"Sud, 2020: The rate at age {15 + 5 * age} is 0"):
        assert "1 rows that the file leaves out" in fj.read_schedules(path).attrs["account"]


def test_a_full_file_without_its_last_mark_is_a_doubt(file):
    with pytest.warns(fj.DataWarning, match="may be cut short"):
        fj.read_schedules(file(f"{PX}DATA=\n{WEST}\n{NONE}\n{EAST}\n{NONE}"))


@pytest.mark.parametrize("codes", ['CODES("region")="01","02";', ""])
def test_two_places_of_one_name_stay_apart(file, codes):
    head = PX.replace('"Öst"', '"Väst "').replace('CODES("region")="01","02";', codes)
    table = fj.read_schedules(file(f"{head}DATA=\n{WEST}\n{NONE}\n{NONE}\n{EAST};"))
    assert table["region"].nunique() == 2


DATASET = {"label": "Fruktsamhet", "dimension": DIMENSIONS, "value": VALUES} | SHAPE


@pytest.mark.parametrize(
    "document",
    [
        {"value": [*VALUES[:-1], None], "status": [None] * 13 + ["-"]},
        {"value": dict(enumerate(VALUES[:-1])), "status": "-"},
    ],
)
def test_a_dash_for_a_status_is_nil(file, document):
    assert fj.read_schedules(file(json.dumps(DATASET | document)))["rate"].tolist().count(0) == 1


@pytest.mark.parametrize(
    ("items", "sheet"),
    [([{"href": "other"}, DATASET], None), ([DATASET | {"label": "Döda"}, DATASET], "Fruktsamhet")],
)
def test_a_collection_that_holds_its_data_sets(file, items, sheet):
    path = file(json.dumps({"class": "collection", "link": {"item": items}}))
    assert totals(fj.read_schedules(path, sheet=sheet)).to_dict() == pytest.approx(TFRS)


def cube_of(sizes):
    dimensions = {f"d{n}": {"category": {"index": [*range(size)]}} for n, size in enumerate(sizes)}
    return json.dumps(
        {"id": [*dimensions], "size": sizes, "dimension": dimensions, "value": {0: 1}}
    )


def px_of(sizes):
    names = [f'"d{n}"' for n in range(len(sizes))]
    labels = (",".join(f'"{n}"' for n in range(size)) for size in sizes)
    values = "".join(
        f"VALUES({n})={x};KEYS({n})=VALUES;" for n, x in zip(names, labels, strict=True)
    )
    return f'CHARSET="ANSI";STUB={",".join(names)};{values}DATA=;'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (cube_of([360] * 3), "declares 46,656,000 cells"),
        (px_of([360] * 3), "declares 46,656,000 cells"),
        (cube_of([1] * 70), "more than 30 dimensions"),
        (px_of([1] * 70), "more than 30 dimensions"),
        ('CHARSET="ANSI";' + " " * 600_000 + "x", "PC-Axis, but its STUB"),
        ('CHARSET="ANSI";' + "A" * 600_000 + "(", "PC-Axis, but its STUB"),
        (PX.replace("iso-8859-15", "hex").encode("latin-1"), "hex is no encoding of text"),
        (PX.replace("iso-8859-15", "punycode").encode("latin-1"), "not punycode text"),
        (json.dumps(DATASET | {"size": [7, 1, 2]}), "'region' the size 7, and 2 categories"),
    ],
    ids=range(9),
)
def test_a_cube_that_could_exhaust_the_reader_is_refused(file, content, words):
    with pytest.raises(fj.InputError, match=words):
        fj.read_schedules(file(content))


def mutated(text, rng):
    """With a few of its pieces dropped, doubled, swapped or replaced."""
    pieces = re.findall(r'"[^"]*"|\w+|\s+|.', text)
    odd = [*'"{}[];,=(-', "null", "1e999", "-1", "true", '""', "[]", "{}", "DATA=", "9" * 30]
    for _ in range(rng.integers(1, 4)):
        at, other = rng.integers(len(pieces), size=2)
        pieces[at] = ["", pieces[at] * 2, pieces[other], odd[other % len(odd)]][rng.integers(4)]
    return "".join(pieces)


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
@pytest.mark.parametrize("count", [40, *sweep((3000,))])
@pytest.mark.parametrize(
    "text",
    [
        f"{PX}DATA=\n{WEST}\n{NONE}\n{EAST}\n{NONE};",
        sparse(rows_by_age(FORMS[0][0])),
        json.dumps(DATASET),
        json.dumps(
            {"link": {"item": [DATASET | {"value": dict(enumerate(VALUES)), "status": {0: "-"}}]}}
        ),
    ],
    ids=["PC-Axis", "sparse PC-Axis", "JSON-stat", "sparse JSON-stat"],
)
def test_a_mutated_cube_is_read_or_refused(file, text, count):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(count):
        try:
            assert np.isfinite(fj.read_schedules(file(mutated(text, rng)))["age"]).all()
        except fj.InputError:
            refused += 1
    assert 0 < refused < count
