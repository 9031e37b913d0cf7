"""Each kind of layout, with made-up numbers; and random mixtures of them."""

import csv
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

import fertjax as fj
from tests.support import sweep, totals

STARTS = range(15, 50, 5)
AGES = [f"{age}-{age + 4}" for age in STARTS]
RATES = [20.0, 80.0, 110.0, 100.0, 50.0, 18.0, 2.0]
VALUES, TFR = ",".join(map(str, RATES)), 1.9


def lines(template, ages=AGES):
    return "".join(
        template.format(age=age, rate=rate, births=int(40 * rate)) + "\n"
        for age, rate in zip(ages, RATES, strict=True)
    )


def across(template):
    return ",".join(template.format(age, age + 4) for age in STARTS)


SCHEDULES = {
    "ages in labels": "area,series,value\nA,Crude birth rate,11\n"
    + lines("A,Fertility rate: women {age} years,{rate}"),
    "ages among indicators": "series,2020\nTotal fertility rate,1.9\n"
    + lines("{age},{rate}")
    + "Urban,1.7\n",
    "indicator beside ages": "age,indicator,value\n"
    + lines("{age},Live births,{births}")
    + lines("{age},Age-specific fertility rate,{rate}"),
    "R's headers": f"area,{across('X{}.{}')}\nA,{VALUES}\n",
    "prefixed headers": f"area,{across('birth_rate_{}_{}')}\nA,{VALUES}\n",
    "births and women across": f"area,{across('births{}{}')},{across('women{}{}')}\n"
    f"A,{VALUES}{',1000' * 7}\n",
    "years above ages": f",2020,,,,,,,2021\narea,{across('{}-{}')},{across('{}-{}')}\n"
    f"A,{VALUES},{VALUES}\n",
    "years above measures": ",2020,,2021,\nage,births,women,births,women\n"
    + lines("{age},{births},40000,{births},40000"),
    "measures above years": ",births,,women,\nage,2020,2021,2020,2021\n"
    + lines("{age},{births},{births},40000,40000"),
    "parts of a group": f"year,15-19,,,{','.join(AGES[1:])}\n,Total,15-17,18-19\n"
    + f"2020,20,5,30,{VALUES[5:]}\n2021,20,5,30,{VALUES[5:]}\n",
    "heading rows": "age,rate\n"
    + "".join(f"{name},\n2020*,\n" + lines("{age},{rate}") for name in ("North", "South")),
    "a row of totals": "notes,area,age,rate\n" + lines(",A,{age},{rate}") + "Total,A,,54\n",
    "words for missing": "age,rate\n10-14,Not Available\n"
    + lines("{age},{rate}")
    + "50-54,Suppressed\n",
    "Portuguese": "ano,idade,taxa\n"
    + lines("2020,{age},{rate}", [f"De {a} a {a + 4} anos" for a in STARTS]),
    "Dutch": "jaar,leeftijd,waarde\n2020,Totaal,54\n"
    + lines("2020,{age},{rate}", [f"{a} tot {a + 5} jaar" for a in STARTS]),
    "odd spaces": "area,age,rate\n"
    + lines("New Town,{age},{rate}")
    .replace("New Town,2", "New\u00a0Town,2")
    .replace("New Town,3", "New  Town,3"),
    "stated per 10,000": "Births per 10 000 women\nage,rate\n" + lines("{age},{rate}e1"),
    "points for thousands": "age,births,women\n"
    + "".join(
        f"{age},{int(40 * rate):_},40_000\n".replace("_", ".")
        for age, rate in zip(AGES, RATES, strict=True)
    ),
    "a restated cohort": "Year ARDY Cohort ASFR\n"
    + "".join(f"2000 {age} {2000 - age} {RATES[age // 5 - 3] / 1000}\n" for age in range(15, 50)),
}


@pytest.mark.parametrize("kind", SCHEDULES)
def test_schedules(kind, file):
    found = totals(fj.read_schedules(file(SCHEDULES[kind])))
    np.testing.assert_allclose(
        found, [TFR] * (1 + ("above" in kind or kind in ("heading rows", "parts of a group")))
    )


SERIES = {
    "indicators": "series,2019,2020,2021\nCrude birth rate,11,10,9\n"
    "Total fertility rate,1.9,1.8,1.7\n",
    "periods": "name,2005-2010,2010-2015,2015-2020\nA,1.9,1.8,1.7\n",
    "flagged years": "name,2019,2020 (p),2021*\nA,1.9,1.8,1.7\n",
    "decimal years": "year,tfr\n2001.2,1.9\n2001.7,1.8\n2004.5,1.7\n",
    "ids of years": f"TimeId,Time,{across('{}-{}')}\n"
    + "".join(f"{70 + n},{2019 + n},{20 - 10 * n},{80 - 10 * n},{VALUES[10:]}\n" for n in range(3)),
}


@pytest.mark.parametrize("kind", SERIES)
def test_series(kind, file):
    found = totals(fj.read_series(file(SERIES[kind])))
    np.testing.assert_allclose(found, [1.9, 1.8, 1.7])
    assert len({key[:-1] for key in found.index}) == 1


@pytest.mark.parametrize(
    "text",
    [
        "series,2019,2020,2021\nCrude birth rate,11,10,9\n",
        "year,life expectancy\n2019,7\n2020,8\n",
        "year,value\n2019,71\n2020,72\n",
    ],
)
def test_another_indicator_is_never_a_tfr(text, file):
    with pytest.raises(fj.InputError, match="indicator|clearly the TFR"):
        fj.read_series(file(text))


def test_lexis_triangles_name_the_file_to_use(file):
    rows = (f"2000 {age} {2000 - age - lag} 0.05\n" for age in range(15, 50) for lag in (0, 1))
    with pytest.raises(fj.InputError, match="asfrRR"):
        fj.read_schedules(file("Year Age Cohort ASFR\n" + "".join(rows)))


def test_a_column_named_ardy_holds_ages_reached(file):
    assert fj.read_schedules(file(SCHEDULES["a restated cohort"]))["age"].min() == 14.5


def test_options_for_the_header_and_for_missing_values(file):
    path = file("1,2\nA,B\n10-14,-99\n" + lines("{age},{rate}") + "50-54,hidden\n")
    table = fj.read_schedules(path, header_rows=2, missing=["hidden", "-99"])
    np.testing.assert_allclose(totals(table), TFR)


@pytest.mark.parametrize("suffix", ["rds", "rda"])
@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz"])
def test_r_files(suffix, compression, tmp_path):
    table, path = pd.DataFrame({"age": pd.Categorical(AGES), "rate": RATES}), tmp_path / "x"
    getattr(rdata, f"write_{suffix}")(
        path, table if suffix == "rds" else {"x": table}, compression=compression
    )
    np.testing.assert_allclose(totals(fj.read_schedules(path)), TFR)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Québec", "mac_roman"),
        ("España", "mac_roman"),
        ("Göttingen", "mac_roman"),
        ("Zürich", "cp1252"),
        ("北京", "gbk"),
        ("東京都", "cp932"),
        ("台北", "big5"),
        ("Łódź", "cp1250"),
    ],
)
def test_short_legacy_text_reads_right_or_names_its_encoding(name, encoding, file):
    try:
        assert (
            fj.read_schedules(file(f"area,{across('{}-{}')}\n{name},{VALUES}\n".encode(encoding)))[
                "area"
            ][0]
            == name
        )
    except fj.DataWarning as error:
        assert "line 2" in str(error) and f"{encoding} ({name})" in str(error)


def test_a_workbook_is_judged_by_its_cells(tmp_path):
    book, plain, stated = openpyxl.Workbook(), tmp_path / "plain.xlsx", tmp_path / "stated.xlsx"
    for row in [("age", "rate"), *zip(AGES, RATES, strict=True)]:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(stated, "w") as target:
        for member in source.namelist():
            target.writestr(member, source.read(member).replace(b'"A1:B8"', b'"A1:XFD1048576"'))
    np.testing.assert_allclose(totals(fj.read_schedules(stated)), TFR)
    book.active["XFD1048576"] = 1
    book.save(plain)
    with pytest.raises(fj.InputError, match="the limit"):
        fj.read_schedules(plain)


def test_where_forgives_case_takes_ranges_and_suggests_names():
    table = fj.read_schedules("wpp2022", where={"country": "viet nam", "year": "2000-2010"})
    assert set(table["country"]) == {"Viet Nam"} and set(table["year"]) == set(range(2000, 2011))
    with pytest.raises(fj.InputError, match="Did you mean 'Viet Nam'"):
        fj.read_schedules("wpp2022", where={"country": "Vietnam"})


def test_inspect_shows_the_steps_or_where_they_end(command, file):
    code, output, _ = command("inspect", file(SCHEDULES["ages in labels"]))
    assert code == 0 and all(
        part in output for part in ("age: series", "rate: value", "per 1,000", "TFR: from 1.900")
    )
    code, output, errors = command("inspect", file("town,size\na,1\nb,2\n"))
    assert (
        code == 2
        and "Header: town, size" in output
        and "--columns" in output
        and "no ages" in errors
    )


LABELS = [
    "{0}-{1}",
    "{0} to {1} years",
    "Y{0}-{1}",
    "X{0}.{1}",
    "asfr_{0}_{1}",
    "{0} à {1} ans",
    "{0} bis unter {2} Jahre",
    "Fertility rate, women {0}-{1}",
    "{0}",
    "[{0},{2})",
]
NAMES = ["Île-de-France", "São Paulo", "Baden, Württemberg", "NA", "North Coast"]


def random_file(rng):
    """Known schedules, in a random layout, labelling, unit, separator and encoding."""
    places, years = sorted(rng.choice(NAMES, rng.integers(1, 4), replace=False)), [2018, 2019, 2020]
    # A level that changes fourfold in a year is rightly doubted.
    levels = rng.uniform(0.8, 3, (len(places), 3, 1))
    truth = (np.array(RATES) * levels * rng.uniform(0.9, 1.1, 7)).round() / 1000
    separator, per = rng.choice(list(",;\t|")), rng.choice([1, 100, 1000, 10_000])
    cells = np.char.replace(
        (truth * per).round(3).astype(str), ".", rng.choice([".", ","]) if separator != "," else "."
    )
    label = rng.choice(LABELS)
    ages, at = (
        [label.format(age, age + 4, age + 5) for age in STARTS],
        list(np.ndindex(truth.shape[:2])),
    )
    layouts = [
        [
            ["region", "year", "age", "value"],
            *(
                [places[p], years[y], age, cells[p, y, a]]
                for p, y in at
                for a, age in enumerate(ages)
            ),
        ],
        [["region", "year", *ages], *([places[p], years[y], *cells[p, y]] for p, y in at)],
        [
            ["region", "age", *years],
            *(
                [place, age, *cells[p, :, a]]
                for p, place in enumerate(places)
                for a, age in enumerate(ages)
            ),
        ],
        [
            ["", *(cell for year in years for cell in [year, *[""] * 6])],
            ["region", *ages * 3],
            *([place, *cells[p].ravel()] for p, place in enumerate(places)),
        ],
        [
            ["age", *years],
            *(
                row
                for p, place in enumerate(places)
                for row in [[place], *([age, *cells[p, :, a]] for a, age in enumerate(ages))]
            ),
        ],
    ]
    title, footer = (
        [[f"Births per {per} women"], []] * rng.integers(2),
        [[], ["Source: a survey"]] * rng.integers(2),
    )
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(
        title + layouts[rng.integers(len(layouts))] + footer
    )
    return (
        text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"])),
        places,
        truth,
    )


@pytest.mark.parametrize("count", [60, *sweep(300)])
def test_random_files_read_right_or_get_a_message(file, count):
    rng, right = np.random.default_rng(0), 0
    for _ in range(count):
        content, places, truth = random_file(rng)
        try:
            with warnings.catch_warnings(action="error"):
                table = fj.read_schedules(file(content))
        except (fj.InputError, fj.DataWarning):
            continue
        np.testing.assert_allclose(table["rate"], truth.ravel(), atol=1e-9, err_msg=repr(content))
        assert list(table["age"][:7]) == list(STARTS) and (table["age_width"] == 5).all(), content
        assert len(places) == 1 or list(table.iloc[:, 0].unique()) == places, content
        right += 1
    assert right > 2 / 3 * count
