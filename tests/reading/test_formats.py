"""The same table, saved in every way, reads the same."""

import csv
import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.apc.respondents import SurveyColumns, tidy_survey
from fertjax.reading import limits
from fertjax.reading.options import Reading
from fertjax.reading.sources import read_table

# These tables are too short to make a TFR, or hold cohorts that are.
pytestmark = pytest.mark.filterwarnings("ignore:.*cover those ages only:fertjax.DataWarning")


def read_survey(source):
    columns = SurveyColumns("uses", weights="weight")
    return tidy_survey(read_table(source, Reading()), columns, ["place"])[0].rows.reset_index(
        drop=True
    )


PLACES = ["Côte d'Ivoire", "NA", "Korea, Rep."]
KINDS = {
    "schedule": (
        fj.read_schedules,
        pd.DataFrame(
            {
                "place": np.repeat(PLACES, 2),
                "code": np.repeat(["004", "516", "410"], 2),
                "age": ["15-19", "20-24"] * 3,
                "births": [12.5, 1300.0, 7.0, 2100.25, 0.0, 99.0],
                "exposure": 12345.5,
            }
        ),
    ),
    "series": (
        fj.read_series,
        pd.DataFrame(
            {"place": np.repeat(PLACES, 2), "year": [2000, 2001] * 3, "tfr": np.arange(6) / 8 + 1}
        ),
    ),
    "survey": (
        read_survey,
        pd.DataFrame(
            {
                "place": PLACES * 2,
                "year": 2000,
                "age": range(20, 26),
                "uses": ["yes", "no"] * 3,
                "weight": 1.25,
            }
        ),
    ),
}


def zipped(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("Metadata_Country.csv", "a,b\n1,2\n")
        archive.writestr("data/table.csv", table.to_csv(index=False))


def workbook(table, path):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        pd.DataFrame({"About": ["A cover sheet"]}).to_excel(book, sheet_name="Cover", index=False)
        table.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "Table 1: fertility"
    path.with_suffix(".xlsx").rename(path)


def aligned(table, path):
    rows = [table.columns, *table.astype(str).to_numpy()]
    path.write_text("\n".join("".join(f"{cell:>16}" for cell in row) for row in rows), "utf-8")


WRITERS = {
    "tsv": lambda t, p: t.to_csv(p, sep="\t", index=False, encoding="utf-16"),
    "continental": lambda t, p: t.to_csv(
        p, sep=";", decimal=",", index=False, encoding="cp1252", lineterminator="\r\n"
    ),
    "quoted spaces": lambda t, p: t.to_csv(p, sep=" ", index=False),
    "aligned": aligned,
    "gzip": lambda t, p: p.write_bytes(gzip.compress(t.to_csv(index=False).encode())),
    "zip": zipped,
    "excel": workbook,
    "parquet": lambda t, p: t.to_parquet(p),
    "stata": lambda t, p: t.to_stata(p, write_index=False, version=118),
    "old stata": lambda t, p: t.to_stata(p, write_index=False),
    "spss": lambda t, p: pyreadstat.write_sav(t, str(p)),
}


@pytest.mark.parametrize("way", WRITERS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_format(kind, way, tmp_path):
    read, table = KINDS[kind]
    WRITERS[way](table, tmp_path / "saved")
    assert_frame_equal(read(tmp_path / "saved"), read(table))


@pytest.mark.slow
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    names=st.lists(
        st.text("abcXYZéü '\",;-", min_size=1, max_size=8).map(lambda s: f"P{s}q"),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'"), (",", "\u00a0")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    label=st.sampled_from(["{}", "{}-{}", "{} to {}", "Y{}-{}", "{}–{} years"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from(
        [[], [["Births by age"], []], [["Source", "Office"], ["Updated", "2020-01-01"]]]
    ),
    footer=st.sampled_from([[], [[], ["Notes: provisional"]], [["(c) 2020"]]]),
    margin=st.integers(0, 1),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    seed=st.integers(0, 1000),
)
def test_random_tables_in_random_dialects(
    tmp_path_factory,
    names,
    separator,
    marks,
    encoding,
    line_end,
    label,
    case,
    title,
    footer,
    margin,
    quoting,
    seed,
):
    rng, ages = np.random.default_rng(seed), np.arange(15, 50, 5)
    truth = pd.DataFrame(
        {
            "region": np.repeat(sorted(names), 7),
            "age": np.tile(ages, len(names)) * 1.0,
            "age_width": 5.0,
        }
    )
    truth["births"], truth["exposure"] = (
        10 ** rng.uniform(4, 8, len(names)).repeat(7)
        / [[100], [10]]
        * rng.uniform(0.6, 1, (2, len(truth)))
    ).round(1)

    def number(value):
        return f"{value:,.1f}".translate({ord("."): marks[0], ord(","): marks[1]})

    rows = [
        [r.region, label.format(int(r.age), int(r.age) + 4), number(r.births), number(r.exposure)]
        for r in truth.itertuples()
    ]
    rng.shuffle(rows)
    table = [[case(name) for name in ("region", "age", "births", "exposure")], *rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, *([""] * margin + row + [""] * margin for row in table), *footer])
    path = tmp_path_factory.mktemp("dialect") / "table.txt"
    path.write_bytes(text.getvalue().encode(encoding))
    assert_frame_equal(fj.read_schedules(path).rename(columns=str.lower), truth)


def test_a_space_after_each_comma_with_numbers_in_the_names(file):
    rows = "".join(f"region 2, {age}, {age + 1}, 500\n" for age in range(15, 50, 5))
    table = fj.read_schedules(file("place, age, births, exposure\n" + rows))
    assert set(table["place"]) == {"region 2"} and list(table["births"] - table["age"]) == [1] * 7


def test_what_is_ambiguous_takes_an_option(file):
    counts = file("age;births;exposure\n15;1.234;56.789\n16;2.345;57.890\n")
    with pytest.raises(fj.InputError, match="'1.234' could be a decimal or thousands"):
        fj.read_schedules(counts)
    assert list(fj.read_schedules(counts, decimal=",")["births"]) == [1234, 2345]
    percent = file("Alter;Wert\n20;10\n25;12\n30;8\n")
    assert list(fj.read_schedules(percent, per=100, columns={"rate": "wert"})["rate"]) == [
        0.1,
        0.12,
        0.08,
    ]
    korean = file("place,age,rate\n서울,20,0.1\n서울,25,0.1\n".encode("cp949"))
    with pytest.warns(fj.DataWarning, match="line 2.*Set encoding.*Only names"):
        fj.read_schedules(korean)
    assert fj.read_schedules(korean, encoding="cp949")["place"][0] == "서울"


def test_an_unquoted_comma_is_repaired_and_reported(file):
    rows = "".join(
        f"{name},{code},100,200\n"
        for name, code in (("Chad", "TCD"), ("Korea, Rep.", "KOR"), ("Peru", "PER"))
    )
    with pytest.raises(fj.InputError, match="line 3: more cells"):
        fj.read_schedules(file("country,code,15-19,20-24\n" + rows))
    table = fj.read_schedules(
        file("country,year,15-19,20-24\nChad,2000,100,200\nKorea, Rep.,2000,110,210\n")
    )
    assert (
        table.iloc[-1].tolist() == ["Korea, Rep.", 2000, 20, 5, 0.21]
        and "repaired" in table.attrs["account"]
    )


def test_a_sheet_must_be_named_where_several_hold_data(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for year in (2000, 2001):
            pd.DataFrame({"year": [year], "tfr": [2.5]}).to_excel(
                book, sheet_name=f"y{year}", index=False
            )
    with pytest.raises(fj.InputError, match="choose with sheet, from y2000, y2001"):
        fj.read_series(tmp_path / "book.xlsx")
    assert fj.read_series(tmp_path / "book.xlsx", sheet="Y2001")["year"].item() == 2001


@pytest.mark.parametrize(
    ("limit", "way"),
    [("FILE_BYTES", "tsv"), ("UNPACKED_BYTES", "gzip"), ("UNPACKED_BYTES", "zip")]
    + [
        (limit, way)
        for limit in ("ROWS", "COLUMNS")
        for way in ("tsv", "excel", "parquet", "stata")
    ],
)
def test_limits(limit, way, tmp_path, monkeypatch):
    WRITERS[way](KINDS["series"][1], tmp_path / "saved")
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(fj.InputError, match="more than 2 .*the limit"):
        fj.read_series(tmp_path / "saved")


@pytest.mark.parametrize("way", ["gzip", "zip", "excel", "parquet", "stata", "spss"])
def test_a_cut_off_download_is_refused(way, tmp_path):
    path = tmp_path / "saved"
    WRITERS[way](KINDS["series"][1], path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(fj.InputError, match="saved"):
        fj.read_series(path)


SHORT = "place,year,tfr\nCuraçao,2020,1.6\nPeru,2020,2.2\n"


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
@pytest.mark.parametrize("odd", [b"\xe7", b"\x81", b"\xef\xbf", b"\x9d\x9d\x9d", b"\0"])
def test_an_odd_character_in_a_name_costs_at_most_a_warning(file, mark, odd):
    with warnings.catch_warnings(action="ignore", category=fj.DataWarning):
        table = fj.read_series(file(mark + SHORT.encode().replace("ç".encode(), odd)))
    assert list(table) == ["place", "year", "tfr"] and list(table["tfr"]) == [1.6, 2.2]
    assert ("null" if odd == b"\0" else "encoding") in table.attrs["account"]


def test_an_unknown_encoding_beside_an_age_is_an_error(file):
    with pytest.raises(fj.InputError, match="Set encoding"):
        fj.read_schedules(file("age,rate\n19歳以下,0.01\n20歳,0.1\n".encode("cp932")))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('[{"year": 2020, "tfr": 1.5}]', "JSON,"),
        ("<!DOCTYPE html>\n<table>", "a web page"),
        ('<?xml version="1.0"?>\n<Obs value="1.5"/>', "XML"),
    ],
)
def test_a_format_that_is_not_read_is_named(file, text, kind):
    with pytest.raises(fj.InputError, match=f"is {kind}.*export it as CSV"):
        fj.read_series(file(text))


def test_cells_pick_one_block_of_several(file):
    path = file(
        "Two tables\n\nyear,tfr,,year,tfr\n2020,1.5,,2018,2.5\n2021,1.6,,2019,2.4\n,,,1,2\n"
    )
    assert list(fj.read_series(path, cells="d3:E5")["tfr"]) == [2.5, 2.4]
    assert list(fj.read_series(path, cells="A3:B")["tfr"]) == [1.5, 1.6]
    for cells, words in (("E5:D3", "top left"), ("3-5", "top left"), ("X1:Z9", "nothing in")):
        with pytest.raises(fj.InputError, match=words):
            fj.read_series(path, cells=cells)
    with pytest.raises(fj.InputError, match="text files and workbooks"):
        fj.read_series(pd.DataFrame({"year": [2020], "tfr": [1.5]}), cells="A1:B2")
