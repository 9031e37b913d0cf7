"""Every layout of one table gives the same births and women; and a faulty one is told."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.orders import grid
from fertjax.orders.labels import ALL, UNKNOWN, order_of
from fertjax.reading.options import Reading
from tests.orders.tables import BIRTHS, ORDERS, PARITIES, in_groups, long, wide
from tests.support import shared

WIDE = wide(12_000, years=range(2005, 2009))
LONG, KEYS = long(WIDE), ["year", "age"]
WOMEN = WIDE[KEYS].assign(women=WIDE[PARITIES].sum(axis=1))
ALL_WOMEN = LONG.drop(columns="women_of_parity")
EXPECTED = WIDE[BIRTHS].to_numpy().reshape(4, 35, 5), WIDE[PARITIES].to_numpy().reshape(4, 35, 5)
WORDS = ["First", "Second", "Third", "Fourth", "Fifth and higher"]


def read(table, at_risk=None, exposure=None, **options):
    reading = Reading(uses_hidden_counts=True, by_order=True, **options)
    return grid.read(table, reading, None, exposure, at_risk)[:2]


def told(table, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.DataWarning)
        found, orders = read(table, **options)
    return {**found.doubts, **found.problems}, orders


def births_of(orders):
    return np.dstack([cases.rate * cases.exposure for cases in orders.of_all_women()])[:, 5:40]


def women_of(orders):
    return np.dstack([cases.exposure for cases in orders.of_women_at_risk()])[:, 5:40]


def headed(names, table=WIDE, columns=BIRTHS):
    return table[KEYS + columns].set_axis(KEYS + list(names), axis=1)


def relabelled(labels, name="order", table=ALL_WOMEN):
    table = table.assign(order=table["order"].map(dict(zip(ORDERS, labels, strict=True))))
    return table.rename(columns={"order": name})


def with_rows(table, label, births):
    more = WOMEN.assign(order=label, births=births)
    return pd.concat([table, more], ignore_index=True)


def rates(per=1.0):
    return (per * WIDE[BIRTHS].div(WOMEN["women"], axis=0)).assign(**WIDE[KEYS])


@pytest.mark.parametrize(
    ("label", "order"),
    [
        *((label, (1, 1)) for label in ("1", "1st", "First birth", "B1", "order_1", "1. Kind")),
        *((label, (5, np.inf)) for label in ("5+", "5p", "GE5", "≥5", ">4", "5th and later")),
        ("fifth or more", (5, np.inf)),
        ("E4px", (4, np.inf)),
        ("6th and 7th child", (6, 7)),
        ("Childless", (0, 0)),
        ("Not stated", UNKNOWN),
        ("All orders", ALL),
        ("Married", None),
    ],
)
def test_labels(label, order):
    assert order_of(label) == order


LAYOUTS = {
    "long": lambda: (ALL_WOMEN, {}),
    "words": lambda: (relabelled(WORDS, "Live birth order"), {}),
    "Eurostat's": lambda: (relabelled([*"1234", "GE5"], "ord_brth"), {}),
    "a header that says nothing": lambda: (relabelled(ORDERS, "k"), {}),
    "a named column": lambda: (relabelled(range(1, 6), "k"), {"columns": {"order": "k"}}),
    "the mother's parity": lambda: (relabelled([*"0123", "4+"], "parity"), {}),
    "a code beside the label": lambda: (ALL_WOMEN.assign(code=np.resize(list("abcde"), 700)), {}),
    "keys that are named": lambda: (ALL_WOMEN, {"by": ["year", "order"]}),
    "a total": lambda: (with_rows(ALL_WOMEN, "Total", WIDE[BIRTHS].sum(axis=1)), {}),
    "no rows for zeros": lambda: (ALL_WOMEN.query("births > 0 or order == '1'"), {}),
    "shuffled": lambda: (ALL_WOMEN.sample(frac=1, random_state=0), {}),
    "across": lambda: (WIDE[KEYS + BIRTHS].merge(WOMEN), {}),
    "bare numbers across": lambda: (headed(ORDERS).merge(WOMEN), {}),
    "words across": lambda: (headed(f"{x} births" for x in WORDS), {"exposure": WOMEN}),
    "the HFD's births": lambda: (
        headed(["B1", "B2", "B3", "B4", "B5p"]).assign(Total=WIDE[BIRTHS].sum(axis=1)),
        {"exposure": WOMEN},
    ),
    "the HFD's rates": lambda: (
        headed(["ASFR1", "ASFR2", "ASFR3", "ASFR4", "ASFR5p"], rates()),
        {"exposure": WOMEN},
    ),
    "rates per 1,000": lambda: (
        headed([f"rate_{x}" for x in ORDERS], rates(1000)).merge(WOMEN),
        {},
    ),
    "years across": lambda: (
        ALL_WOMEN.pivot(index=["order", "age"], columns="year", values="births").reset_index(),
        {"exposure": WOMEN},
    ),
    "ages across": lambda: (
        ALL_WOMEN.pivot(index=["order", "year"], columns="age", values="births").reset_index(),
        {"exposure": WOMEN},
    ),
}


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_births(layout, as_text, file):
    table, options = LAYOUTS[layout]()
    found, orders = read(file(table.to_csv(index=False)) if as_text else table, **options)
    assert found.keys.to_dict("list") == {"year": [2005, 2006, 2007, 2008]} and orders.women is None
    np.testing.assert_allclose(births_of(orders), EXPECTED[0], atol=1e-6)


BY_PARITY = LONG[KEYS].assign(parity=np.resize([*"0123", "4+"], 700), women=LONG["women_of_parity"])
AT_RISK = {
    "a column": lambda: (LONG, "women_of_parity"),
    "a column with a usual name": lambda: (LONG, None),
    "a column, and no other women": lambda: (LONG.drop(columns="women"), "women_of_parity"),
    "the column women": lambda: (ALL_WOMEN.assign(women=LONG["women_of_parity"]), "women"),
    "columns": lambda: (WIDE, None),
    "thousands": lambda: (
        WIDE[KEYS + BIRTHS].join((WIDE[PARITIES] / 1000).add_suffix(" (thousands)")),
        None,
    ),
    "the start of columns": lambda: (WIDE.rename(columns=lambda n: n.replace("women", "n")), "n"),
    "a long table": lambda: (ALL_WOMEN, BY_PARITY),
    "a table, and no other women": lambda: (WIDE[KEYS + BIRTHS], BY_PARITY),
    "a table by order": lambda: (ALL_WOMEN, LONG.drop(columns=["births", "women"])),
    "the HFD's": lambda: (ALL_WOMEN, headed(["E0x", "E1x", "E2x", "E3x", "E4px"], WIDE, PARITIES)),
    "shares": lambda: (ALL_WOMEN, BY_PARITY.assign(women=BY_PARITY["women"] / LONG["women"])),
}


@pytest.mark.parametrize("layout", AT_RISK)
def test_layouts_of_women_by_parity(layout, file):
    table, at_risk = AT_RISK[layout]()
    if isinstance(at_risk, pd.DataFrame):
        at_risk = str(file(at_risk.to_csv(index=False)))
    orders = read(table, at_risk)[1]
    np.testing.assert_allclose(births_of(orders), EXPECTED[0], atol=1e-6)
    np.testing.assert_allclose(women_of(orders), np.maximum(EXPECTED[1], EXPECTED[0] / 2), 1e-5)


def joined_from(values, last):
    return np.dstack([values[:, :, : last - 1], values[:, :, last - 1 :].sum(axis=2)])


@pytest.mark.parametrize("last", [2, 3, 4])
def test_the_last_order_is_the_one_asked_for_or_the_last_that_the_women_tell_apart(last):
    parities = [*map(str, range(last - 1)), *[f"{last - 1}+"] * (6 - last)]
    women = BY_PARITY.assign(parity=np.resize(parities, 700))
    women = women.groupby([*KEYS, "parity"], as_index=False).sum()
    for orders in (read(WIDE, last_order=last)[1], read(ALL_WOMEN, women)[1]):
        np.testing.assert_allclose(births_of(orders), joined_from(EXPECTED[0], last), atol=1e-6)
        np.testing.assert_allclose(orders.women[:, 5:40], joined_from(EXPECTED[1], last))


@pytest.mark.parametrize(
    ("labels", "last"), [(["5", "6", "7+"], 7), (["5", "6-7", "8+"], 6), ([*"567"], 5)]
)
def test_higher_orders_stay_apart_up_to_an_open_one_or_a_range(labels, last):
    fifth = ALL_WOMEN.query("order == '5+'")
    parts = [
        fifth.assign(order=x, births=fifth["births"] * (3 - n) / 6) for n, x in enumerate(labels)
    ]
    orders = read(pd.concat([ALL_WOMEN.query("order != '5+'"), *parts]))[1]
    assert orders.last_order == last
    np.testing.assert_allclose(joined_from(births_of(orders), 5), EXPECTED[0], atol=1e-6)


def test_women_in_groups_are_split_and_keep_their_sums():
    orders = read(ALL_WOMEN, in_groups(WIDE).drop(columns=BIRTHS))[1]
    by_group = [x.reshape(4, 7, 5, 5).sum(axis=2) for x in (orders.women[:, 5:40], EXPECTED[1])]
    np.testing.assert_allclose(*by_group, atol=1e-6)
    assert np.abs(orders.women[:, 5:40] - EXPECTED[1]).mean() < 0.004 * 12_000


@pytest.mark.parametrize("is_across", [False, True])
def test_births_of_unknown_order_are_shared_out_and_many_are_a_doubt(is_across):
    share = np.where(WIDE["year"] == 2007, 0.25, 0.02)
    unknown = WIDE[BIRTHS].sum(axis=1) * share
    table = with_rows(ALL_WOMEN, "Unknown", unknown)
    table.loc[table["order"] == "Unknown", "women"] = np.nan
    doubts, orders = told(WIDE.assign(births_unknown=unknown) if is_across else table)
    assert list(doubts) == [2] and "20% of the births are of unknown order" in doubts[2]
    np.testing.assert_allclose(births_of(orders), EXPECTED[0] * (1 + share.reshape(4, 35, 1)))


def test_orders_that_miss_their_total_are_a_doubt():
    total = WIDE[BIRTHS].sum(axis=1) / np.where(WIDE["year"] == 2006, 0.96, 1)
    for table in (WIDE.assign(births=total), with_rows(ALL_WOMEN, "All orders", total)):
        doubts, orders = told(table)
        assert list(doubts) == [1] and "add up to 96.0% of the table's own total" in doubts[1]
        np.testing.assert_allclose(births_of(orders), EXPECTED[0], atol=1e-6)


def test_a_blank_among_many_births_is_no_zero():
    for rows, ages in (("age == 27", 1), ("age > 0", 25)):
        doubts, orders = told(ALL_WOMEN.query(f"not (year == 2006 and order == '2' and {rows})"))
        assert list(doubts) == [1] and "Order 2 has no figure" in doubts[1]
        assert np.isnan(births_of(orders)[1, :, 0]).sum() >= ages


@pytest.mark.parametrize("cell", ["1O5", -5])
def test_a_faulty_number_of_women_costs_only_its_population(cell):
    is_faulty = WIDE.eval("year == 2007 and age == 30")
    doubts, orders = told(WIDE.assign(women_1=WIDE["women_1"].astype(object).mask(is_faulty, cell)))
    assert list(doubts) == [2] and orders.is_valid.tolist() == [True, True, False, True]


def test_suppressed_counts_keep_their_ranges():
    is_small = ALL_WOMEN["births"].between(1, 4)
    orders = read(ALL_WOMEN.assign(births=ALL_WOMEN["births"].astype(str).mask(is_small, "<5")))[1]
    is_small = is_small.to_numpy().reshape(4, 35, 5)
    assert (orders.hidden.below[:, 5:40] == 5 * is_small).all() and is_small.any()
    np.testing.assert_allclose(births_of(orders), EXPECTED[0] * ~is_small, atol=1e-6)


DOUBTS = {
    "was taken to have all higher ones": lambda: (ALL_WOMEN.query("order <= '3'"), {}),
    "add up to 9.% of all its women": lambda: (
        ALL_WOMEN,
        {"at_risk": BY_PARITY.query("parity < '4'")},
    ),
    "ages without women by parity": lambda: (ALL_WOMEN, {"at_risk": BY_PARITY.query("age < 30")}),
    "more births of order 1 than women": lambda: (
        ALL_WOMEN,
        {"at_risk": BY_PARITY.assign(parity=np.resize(["4+", *"3210"], 700))},
    ),
    "Negative births at age 30": lambda: (
        WIDE.assign(births_3=WIDE["births_3"].mask(WIDE["age"] == 30, -1)),
        {},
    ),
    "'1O' in row": lambda: (
        WIDE.assign(births_3=WIDE["births_3"].astype(object).mask(WIDE["age"] == 30, "1O")),
        {},
    ),
    "different women at age 30": lambda: (
        ALL_WOMEN.assign(
            women=ALL_WOMEN["women"].mask(ALL_WOMEN.eval("age == 30 and order == '2'"), 9000)
        ),
        {},
    ),
    "Order 4: The rate at age 30 is": lambda: (
        WIDE.assign(births_4=WIDE["births_4"].mask(WIDE["age"] == 30, 1200)),
        {},
    ),
    "30,000 women at age 30": lambda: (
        ALL_WOMEN,
        {
            "at_risk": BY_PARITY.assign(
                women=BY_PARITY["women"].mask(BY_PARITY.eval("age == 30 and parity == '1'"), 30_000)
            )
        },
    ),
    "Parity 0 has no figure at age 15": lambda: (
        WIDE.assign(women_0=WIDE["women_0"].mask(WIDE["age"] == 15)),
        {},
    ),
    "The last parity, 3,": lambda: (WIDE.drop(columns="women_4p"), {}),
    "Order 2 has no figure": lambda: (WIDE.assign(births_2=np.nan), {}),
    "Hardly any of its births": lambda: (
        WIDE.assign(births_unknown=20 * WIDE[BIRTHS].sum(axis=1), women=1e6),
        {},
    ),
    "which no population has": lambda: (ALL_WOMEN.assign(women=ALL_WOMEN["women"] * 1000), {}),
}


@pytest.mark.parametrize("message", DOUBTS)
def test_faults_of_populations_are_told(message):
    table, options = DOUBTS[message]()
    assert pd.Series(told(table, **options)[0]).str.contains(message).sum() == 4


ERRORS = {
    "has no birth orders": lambda: (WOMEN.assign(births=5), {}),
    "All are needed, from the first": lambda: (ALL_WOMEN, {"where": {"order": ["2", "3"]}}),
    "'3\\+' and '4' .* overlap": lambda: (relabelled(["1", "2", "3+", "4", "5+"]), {}),
    "jump from '4' to '9'": lambda: (relabelled([1, 2, 3, 4, 9]), {}),
    "starts at 0": lambda: (relabelled(range(5)), {}),
    "'twins' in row": lambda: (relabelled([*"1234", "twins"]), {}),
    "differ between the orders": lambda: (ALL_WOMEN.assign(women=LONG["women_of_parity"]), {}),
    "conditional rates": lambda: (headed(["m1x", "m2x", "m3x", "m4x", "m5px"], rates()), {}),
    "births but no exposure": lambda: (WIDE[KEYS + BIRTHS], {}),
    "has its own exposure": lambda: (ALL_WOMEN, {"exposure": 300}),
    "no file, and no column": lambda: (ALL_WOMEN, {"at_risk": "mothers"}),
    "start at parity 1": lambda: (ALL_WOMEN, {"at_risk": BY_PARITY.query("parity > '0'")}),
    "has no parities": lambda: (ALL_WOMEN, {"at_risk": WOMEN}),
    "shares no population": lambda: (ALL_WOMEN, {"at_risk": BY_PARITY.eval("year = year - 10")}),
    "only as far as the order 5": lambda: (WIDE, {"last_order": 6}),
    "is by cohort": lambda: (WIDE.rename(columns={"year": "cohort"}), {}),
}


@pytest.mark.parametrize("message", ERRORS)
def test_errors_name_their_cause(message):
    table, options = ERRORS[message]()
    with pytest.raises(fj.InputError, match=message):
        fj.estimate_orders(table, **options)


def test_the_hfds_file_of_births_reads_as_downloaded():
    path = shared("data/orders/hfd_USAbirthsRRbo.txt")
    women = pd.read_csv(shared("data/orders/hfd_counts_by_order.csv.gz")).query("country == 'USA'")
    found, orders = read(path, exposure=women[[*KEYS, "exposure"]], where={"year": "1990-2010"})
    published = pd.read_csv(shared("data/orders/hfd_published_periods.csv"))
    published = published.query("Code == 'USA' and Year >= 1990").filter(regex=r"^TFR[1-5]p?$")
    tfrs = np.column_stack([np.nansum(cases.rate, axis=1) for cases in orders.of_all_women()])
    np.testing.assert_allclose(tfrs, published, atol=0.005)
    assert not found.doubts


@pytest.mark.parametrize("job", [fj.estimate_rates, fj.fit_schedules, fj.forecast_schedules])
def test_no_other_job_takes_a_column_for_the_order(job):
    with pytest.raises(fj.InputError, match="column role 'order'"):
        job(ALL_WOMEN, columns={"order": "order"})
