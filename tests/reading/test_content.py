"""Roles found from the cells, numbers that are left over, and births joined to their women."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.reading.test_layouts import AGES, RATES, STARTS, TFR, VALUES, across, lines
from tests.support import totals

INNER_AGES, INNER_VALUES = ",".join(AGES[1:5]), ",".join(map(str, RATES[1:5]))
READ = {
    "unknown headers": "paikka,luokka,arvo\n" + lines("A,{age},{rate}"),
    "bare ages, not first": "id,k,v\n" + lines("x,{age},{rate}", STARTS),
    "bounds beside the rate": "2018,val,upper,lower\n" + lines("{age},{rate},{rate}5,{rate}"),
    "counts beside the rate": "age,a,b\n" + lines("{age},{births},{rate}1"),
    "measures in rows": "age,measure,value\n"
    + lines("{age},Live births,{births}")
    + lines("{age},Female population,40000"),
    "blocks of numbers and rates": f",Number{',' * 7}Rate\narea,{across('{}-{}')},"
    f"{across('{}-{}')}\nA,{','.join(str(int(40 * rate)) for rate in RATES)},{VALUES}\n",
    "years inside headers": "age,asfr_2019,asfr_2020\n" + lines("{age},{rate},{rate}"),
    "row names, as R writes them": '"2019" "2020"\n' + lines('"{age}" {rate} {rate}'),
    "the corner names the ages": f"Age,{across('{}-{}')}\n2020,{VALUES}\n",
    "the corner names the years": "Year,2019,2020\n" + lines("{age},{rate},{rate}", STARTS),
    "footnotes' digits": f"area,Under 201,{','.join(AGES[1:6])},45-49²\nA,{VALUES}\n",
    "numbered columns": f"area,{across('{}-{}')}\n1,2,3,4,5,6,7,8\nA,{VALUES}\n",
    "ages as codes and as labels": "AGE,Age,Value\n"
    + lines("{age},{rate}", [f"A{age[:2]},{age}" for age in AGES]),
    "a total that agrees": f"area,{across('{}-{}')},TFR\nA,{VALUES},1900\n",
    "the general fertility rate": f"area,All ages,{across('{}-{}')}\nA,54.3,{VALUES}\n",
}
READ["unknown counts"] = "koodi,luokka,s,w\n" + "".join(
    f"7,{age},{int(rate * women)},{1000 * women}\n"
    for age, rate, women in zip(AGES, RATES, (41, 44, 42, 47, 45, 43, 40), strict=True)
)


@pytest.mark.parametrize("kind", READ)
def test_the_cells_decide(kind, file):
    np.testing.assert_allclose(totals(fj.read_schedules(file(READ[kind]))), TFR, atol=4e-4)


SERIES = {
    "unknown headers": "id,paikka,vuosiluku,arvo\n{n},A,{year},{tfr}\n",
    "among other measures": "t,income,fecundidad,rain\n{year},3{n}000.5,{tfr},{n}.25\n",
    "a word for totals": "year,age,value\n{year},Total,{tfr}\n",
}


@pytest.mark.parametrize("kind", SERIES)
def test_the_cells_of_a_series_decide(kind, file):
    header, row = SERIES[kind].splitlines(keepends=True)
    rows = (row.format(n=n + 1, year=2019 + n, tfr=tfr) for n, tfr in enumerate([1.9, 1.8, 1.7]))
    table = fj.read_series(file(header + "".join(rows)))
    assert table[["year", "tfr"]].to_numpy().tolist() == [[2019, 1.9], [2020, 1.8], [2021, 1.7]]


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (fj.read_schedules, "age,Lower Saxony,Hesse\n" + lines("{age},{rate},{rate}5")),
        (fj.read_schedules, "age,Women,Men\n" + lines("{age},{rate}5,{rate}5")),
        (fj.read_schedules, f"birth_rank,{across('{}-{}')}\n1,{VALUES}\n2,{VALUES}\n"),
        (fj.read_schedules, "Per 100 women\nage,A,B\n" + lines("{age},{rate}e-1,{rate}e-1")),
        (fj.read_series, "year,Women,Men\n2019,1.7,1.5\n"),
        (fj.read_series, "pais,anio,v\nPeru,1990,3.5\nPeru,1995,3\nChile,1992,2.5\nChile,1997,2\n"),
    ],
)
def test_no_population_is_lost_or_merged(read, text, file):
    assert read(file(text)).iloc[:, 0].nunique() == 2


def test_where_picks_ages_among_other_rows(file):
    path = file("age,rate\n" + lines("{age},{rate}") + "Mean age,29\n")
    assert list(fj.read_schedules(path, where={"age": AGES[:5]})["age"]) == list(STARTS[:5])


def test_a_labelled_tfr_can_be_per_thousand(file):
    assert list(fj.read_series(file("year,TFR\n2019,1699\n2020,1675\n"))["tfr"]) == [1.699, 1.675]


def test_codes_that_could_be_ages_leave_a_series_alone():
    table = pd.DataFrame({"unit": np.repeat(range(10, 50), 2), "year": [2019, 2020] * 40, "f": 1.5})
    assert len(fj.read_series(table)) == 80


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"area,Teens,{INNER_AGES}\nA,20,{INNER_VALUES}\n", "'Teens', in column B"),
        (f"area,{INNER_AGES},Older\nA,{INNER_VALUES},20\n", "'Older', in column F"),
        (
            "age,2019,2020\n" + lines("{age},{rate},{rate}", ["Teens", *AGES[1:]]),
            "'Teens', in row 2",
        ),
        (f"area,{INNER_AGES},TFR\nA,{INNER_VALUES},1.9\n", "add up to 1.7.*'TFR' gives 1.9"),
        ("age,rate\n" + lines("{age},{rate}") + "Total,450\n", "1.9.*'Total' gives 2.25"),
        ("age,births,women\n" + lines("{age},{births},40000") + "All,17000,\n", "'All' gives"),
        ("age,2019,2020,2021 first estimate\n" + lines("{age},{rate},{rate},{rate}"), "column D"),
        (f"area,{across('{}-{}')}\nA,{VALUES}\nSource: us\nB,{VALUES}\n", "rows 4 have numbers"),
        ("age,rate\n" + lines("{age},{rate}").replace("20.0", "np"), "Suppressed"),
        ("age,rate\n" + lines("{age},{rate}").replace("20.0", "F"), "Suppressed"),
    ],
)
def test_numbers_that_are_not_accounted_for_are_doubts(text, words, file):
    with pytest.warns(fj.DataWarning, match=words):
        fj.read_schedules(file(text))


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (fj.read_schedules, "a,b,v\n" + "".join(lines(x + ",{age},{rate}") for x in AGES), "both"),
        (fj.read_schedules, "age,count\n" + lines("{age},{rate:.0f}"), "counts, and no exposure"),
        (
            fj.read_schedules,
            "age,p,q\n" + lines("{age},{rate:.0f},1{rate:03.0f}"),
            "{'births'.*{'rate'",
        ),
        (fj.read_series, "town,tfr\na,2.1\nb,1.9\n", "TFRs of one year, add a column year"),
        (fj.read_series, "year,k,p,q\n2019,a,1.5,2.5\n2020,a,1.6,2.4\n", "'tfr': 'p'.*'tfr': 'q'"),
        (fj.read_series, "k,2001,2002,2003\na,1.5,1.6,1.7\nk,2004,2005,2006\nb,2,2,2\n", "row 3"),
    ],
)
def test_a_refusal_names_its_cause(read, text, words, file):
    with pytest.raises(fj.InputError, match=words):
        read(file(text))


@pytest.mark.parametrize("column", ["q", "D", "d", 4, "4"])
def test_a_column_by_its_name_letter_or_position(column, file):
    path = file(",age,p,q\n" + lines(",{age},{rate}5,{rate}"))
    np.testing.assert_allclose(totals(fj.read_schedules(path, columns={"rate": column})), TFR)


def counts(name, values, **keys):
    return pd.DataFrame({**keys, "age": AGES, name: values})


BIRTHS, WOMEN = 40 * np.array(RATES), np.full(7, 40_000)
BY_SEX = pd.concat(
    [counts("births", 0.45 * BIRTHS, sex="F"), counts("births", 0.55 * BIRTHS, sex="M")]
)
PEOPLE = pd.concat([counts("population", WOMEN, sex="F"), counts("population", 2 * WOMEN, sex="M")])
JOINED = {
    "both by sex": (BY_SEX, PEOPLE),
    "births by sex": (BY_SEX, counts("women", WOMEN)),
    "with their total": (pd.concat([BY_SEX, counts("births", BIRTHS, sex="Total")]), PEOPLE),
    "people by sex": (counts("births", BIRTHS), PEOPLE),
    "one table": (BY_SEX.merge(PEOPLE), None),
    "single ages": (counts("births", BIRTHS), pd.DataFrame({"age": range(100), "women": 8000})),
    "other names": (
        counts("births", BIRTHS, year=2020),
        pd.concat([counts("women", WOMEN, aika=2020), counts("women", 2 * WOMEN, aika=2021)]),
    ),
}


@pytest.mark.parametrize("kind", JOINED)
def test_all_births_are_divided_by_the_women(kind):
    births, women = JOINED[kind]
    np.testing.assert_allclose(totals(fj.read_schedules(births, exposure=women)), [TFR])


def test_the_births_of_fathers_are_divided_by_men():
    later = counts("births", np.roll(BIRTHS, 1), sex="M")
    found = fj.read_schedules(
        pd.concat([counts("births", BIRTHS, sex="F"), later]), exposure=PEOPLE
    )
    np.testing.assert_allclose(totals(found), [TFR, TFR / 2])


@pytest.mark.parametrize(
    ("births", "women", "words"),
    [
        (BY_SEX[:7], PEOPLE, "of one sex"),
        (BY_SEX.assign(sex=[1] * 7 + [2] * 7), PEOPLE.assign(sex=[1] * 7 + [2] * 7), "halved"),
        (BY_SEX.assign(sex=["town"] * 7 + ["land"] * 7), counts("women", WOMEN), "all the women"),
    ],
)
def test_births_that_may_have_other_women_are_doubts(births, women, words):
    with pytest.warns(fj.DataWarning, match=words):
        fj.read_schedules(births, exposure=women)


def test_columns_reach_the_exposure_file():
    women = counts("a", 2 * WOMEN + np.arange(7)).assign(b=WOMEN)
    found = fj.read_schedules(counts("n", BIRTHS), exposure=women, columns={"exposure": "C"})
    np.testing.assert_allclose(totals(found), [TFR])


def test_inspect_marks_the_grid_and_ends_with_options_that_work(command, file):
    table = "age,rate\n" + lines("{age},{rate}") + "Total,380\n"
    _, output, _ = command("inspect", file(f"Rates\n{table}\nBirths\n{table.replace('.', '')}"))
    rows = [line.split() for line in output.splitlines()]
    assert rows[1:4] == [["row", "role", "A", "B"], ["age", "rate"], ["1", "text", "Rates"]]
    assert [rows[n][1] for n in (4, 5, 12)] == ["header", "values", "total"]
    assert (
        "--cells A2:B10  (1 schedule; TFR from 1.900 to 1.900)" in output.split("Options to try")[1]
    )
