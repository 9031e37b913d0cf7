"""The made-up cases again, in other words, languages and orders of columns."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.support import hadwiger, totals

FIRST = np.arange(15, 50, 5)
GROUPS = [f"{age}-{age + 4}" for age in FIRST]
RATES = np.array([20, 80, 120, 100, 40, 10, 2])
TFR = 1.86


def read(file, table, call=fj.read_schedules, **options):
    return call(file(table.to_csv(index=False)), **options)


def counts(places, place="place", age="age", labels=GROUPS):
    table = pd.DataFrame({place: places}).merge(pd.DataFrame({age: labels}), "cross")
    women = 10_000 + 1000 * (np.arange(len(table)) % 5)
    return table.assign(births=np.tile(RATES, len(places)) * women // 1000, women=women)


@pytest.mark.parametrize(
    "header", ["X{0}.{2}", "{0}–{1}", "ISF {0}/{2}"], ids=["from R", "with a dash", "French"]
)
def test_periods_across_keep_their_width(file, header):
    values = {header.format(y, y + 4, y + 5): [4 - y % 100 / 90] for y in (1975, 1980, 1985)}
    table = read(file, pd.DataFrame(values | {"région": ["Nord"]}), fj.read_series)
    assert table[["year", "year_width"]].to_numpy().tolist() == [[1975, 5], [1980, 5], [1985, 5]]


def test_so_do_those_of_schedules(file):
    wide = pd.DataFrame({"age": GROUPS, "2000-2004": RATES, "2005-2009": RATES})
    assert list(read(file, wide))[-1] == "year_width"
    assert read(file, wide, fj.read_series)["year_width"].tolist() == [5, 5]


@pytest.mark.parametrize(
    ("header", "remarks", "place"),
    [
        ("Bemerkung", ["Nur Frauen mit Wohnsitz", "", "", "Geburten geschätzt", "", ""], 0),
        ("Observación", ["", "", "mujeres", "", "nacimientos tardíos", ""], 2),
        ("About", ["", "births", "", "", "", "women"], 9),
    ],
)
def test_remarks_are_no_indicators(file, header, remarks, place):
    keys = pd.DataFrame({"Year": [1990, 2000] * 3, "Land": np.repeat(["A", "B", "C"], 2)})
    table = keys.assign(**dict(zip(GROUPS, RATES, strict=True)))
    table.insert(place, header, remarks)
    np.testing.assert_allclose(totals(read(file, table)), [TFR] * 6)


@pytest.mark.parametrize(
    ("label", "step"), [("{}-{}", 1), ("de {} a {} años", 1), ("{} bis {}", 2)]
)
def test_ages_with_both_their_bounds(file, label, step):
    ages = np.arange(14, 50, step)
    rates = hadwiger(ages + step / 2)
    table = read(file, pd.DataFrame({"fx": rates, "x": [label.format(x, x + step) for x in ages]}))
    assert totals(table).item() == pytest.approx(step * rates.sum())


@pytest.mark.parametrize("label", ["{0:02}) {1}-{2} ans", "{0} - {1} bis {2}", "{3}. {1} to {2}"])
def test_ages_after_a_sort_mark(file, label):
    labels = [label.format(n + 1, age, age + 4, "abcdefg"[n]) for n, age in enumerate(FIRST)]
    table = read(file, counts(["A", "B"], age="classe", labels=labels).iloc[:, ::-1])
    assert table["age"].unique().tolist() == FIRST.tolist()
    np.testing.assert_allclose(totals(table), TFR)


@pytest.mark.parametrize(
    ("place", "codes", "age"),
    [
        ("UF", [11, 12, 13, 14, 15, 16, 17, 21, 22, 23, 24, 25, 26], "FAIXA"),
        ("Kod", range(10, 46), "Klass"),
    ],
)
def test_codes_of_areas_are_no_ages(file, place, codes, age):
    table = counts(list(codes), place, age, FIRST)
    women = file(table[[age, "women", place]].to_csv(index=False), "women.csv")
    found = totals(read(file, table.drop(columns="women"), exposure=women))
    np.testing.assert_allclose(found, [TFR] * len(codes))


@pytest.mark.parametrize("names", ["Alter g1 g2 gs f0 f1 fs", "edad fs f0 f1 gs g2 g1"])
def test_sums_outrank_their_parts(file, names):
    table, share = counts(["A"]), np.linspace(0.8, 0.3, 7)
    parts = {"g1": table["births"] * share // 1, "f0": table["women"] * share // 1}
    parts |= {"g2": table["births"] - parts["g1"], "f1": table["women"] - parts["f0"]}
    parts |= {"gs": table["births"], "fs": table["women"], "Alter": GROUPS, "edad": GROUPS}
    assert totals(read(file, pd.DataFrame(parts)[names.split()])).item() == pytest.approx(TFR)


@pytest.mark.parametrize(
    ("header", "labels", "order"),
    [
        ("Période", ["Vers 1980", "Vers 1990", "Récent"], 1),
        ("Time", ["early", "early", "late"], -1),
    ],
)
def test_a_label_of_time_beside_the_year_is_no_key(file, header, labels, order):
    table = pd.DataFrame({"Country": np.repeat(["A", "B"], 3), header: labels * 2})
    table = table.assign(Year=[1978, 1991, 2010, 1982, 1991, 2014], TFR=[5.2, 4.4, 3.1] * 2)
    assert list(read(file, table.iloc[:, ::order], fj.read_series)) == ["Country", "year", "tfr"]


@pytest.mark.parametrize(("key", "old", "new"), [("Gemeinde", "Au", "Au (neu)"), ("kod", 12, 120)])
def test_a_place_with_another_name_among_the_women_is_named(key, old, new):
    table = counts([old, *(old * n for n in (2, 3))], key)
    women = table[["women", "age", key]].replace({key: {old: new}})
    with pytest.warns(fj.DataWarning) as caught:
        assert len(fj.read_schedules(table.drop(columns="women"), exposure=women)) == 14
    assert f"{key} '{old}'" in str(caught[0].message) and f"'{new}'" in str(caught[1].message)


def test_a_year_of_one_place_that_lacks_its_women_is_named_beside_a_whole_place():
    table = counts(["Alby", "BORG", "Cray", "Dale"]).merge(
        pd.DataFrame({"year": [2001, 2002]}), "cross"
    )
    women = table.query("place == 'Dale' or place == 'Cray' and year == 2001")
    with pytest.warns(
        fj.DataWarning, match="place 'Alby' and 'BORG, 2001', 'BORG, 2002', 'Cray, 2002'"
    ):
        fj.read_schedules(table.drop(columns="women"), exposure=women.drop(columns="births"))


def test_a_place_that_has_women_and_no_rows_of_births_is_named():
    table = counts(["A", "B", "C"])
    births, women = table.drop(columns="women"), table.drop(columns="births")
    with pytest.warns(fj.DataWarning, match="no births go with the women of place 'C'"):
        fj.read_schedules(births[:14], exposure=women)
    assert len(fj.read_schedules(births, exposure=women, where={"place": ["A", "B"]})) == 14


@pytest.mark.parametrize(
    ("key", "reached", "completed"),
    [
        ("Définition", "Âge atteint dans l'année", "Âge révolu"),
        ("Age definition", "REACH", "COMPLET"),
    ],
)
def test_each_population_has_its_own_definition_of_age(file, key, reached, completed):
    first = read(file, counts([reached, completed], key)).groupby(key)["age"].min()
    assert first.to_dict() == {reached: 14.5, completed: 15}


@pytest.mark.parametrize("labels", [["Niñas", *GROUPS], [*GROUPS, "Ältere"]])
def test_births_and_women_under_a_word_beside_the_ages_are_named(file, labels):
    table = counts(["A", "B"]).set_index(["place", "age"])
    table = table.reindex(pd.MultiIndex.from_product([["A", "B"], labels], names=["place", "age"]))
    table = table.fillna({"births": 40, "women": 11_000}).reset_index()
    with pytest.warns(fj.DataWarning, match="'(Niñas|Ältere)', in row .* not used"):
        read(file, table)
