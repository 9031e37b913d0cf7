"""Any table by birth order or by parity, as a long one with the column `ORDER`."""

import re
from collections import defaultdict
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.orders.labels import (
    ALL,
    HIGHEST_ORDER,
    UNKNOWN,
    Order,
    check_orders,
    order_of,
    order_within,
)
from fertjax.reading import headers, words
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.counts import multiplier
from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import as_list
from fertjax.reading.table import Table
from fertjax.wording import option_name, option_value

ORDER = "birth_order"
"""Holds each order's first number. Women have that of their next birth."""
VALUES = ("births", "rate", "exposure", "standard_error")
HFD_HEADERS = {"b": "births", "e": "exposure", "e x": "exposure", "m x": "conditional"}
Family = dict[str, Order]
"""Columns whose headers differ in their order."""


class ByOrder(NamedTuple):
    table: Table
    last: int
    """The first order that is open or a range; or else the highest."""
    is_open: bool

    @classmethod
    def of(cls, table: Table, orders: Family, labels: pd.Series) -> "ByOrder":
        """`labels` has each row's key in `orders`. Parities, which start at 0, move up by one."""
        check_orders(orders, table.name)
        known = [order for order in orders.values() if order.first >= 0]
        shift = 1 - min(known).first
        numbers = {label: order.first + shift * (order in known) for label, order in orders.items()}
        wide = [order for order in known if order.last > order.first]
        frame = table.frame.assign(**{ORDER: labels.map(numbers).to_numpy(int)})
        table = table.with_frame(frame).with_options(source=ORDER)
        return cls(table, (min(wide) if wide else max(known)).first + shift, max(known).last == inf)


def _without(table: Table, names: list[str], **roles: str) -> Table:
    """Without these columns in its frame or in its options, and with further roles."""
    options, gone = table.options, {name.casefold() for name in names}
    kept = {r: n for r in options.columns or {} if (n := table.column_for(r)) not in names}
    by = options.by and [name for name in as_list(options.by) if name.casefold() not in gone]
    where = {k: v for k, v in (options.where or {}).items() if k.casefold() not in gone}
    table = table.with_frame(table.frame.drop(columns=names))
    return table.with_options(columns=kept | roles, by=by, where=where)


def _measure_in(rest: str, first: int) -> str | None:
    """What a header says beside its order. It is empty if only that it is of an order."""
    if words.mentions(rest, ["at ?risk"]):
        return "exposure"
    if said := HFD_HEADERS.get(rest) or headers.measure_of(rest):
        return said
    if rest and not words.mentions(rest, words.BIRTH_ORDER, words.OF_ORDERS):
        return None
    return "exposure" if first == 0 else ""


def families_of(table: Table) -> dict[str, Family]:
    """By their measure. Those that start beyond 1, as ages and years do, are none."""
    named = {name: found for name in table.frame.columns if (found := order_within(name))}
    by_rest: dict[str, Family] = defaultdict(dict)
    for name, (rest, order) in named.items():
        if order.first <= HIGHEST_ORDER and (table.is_numeric(name) or not table.cells[name]):
            by_rest[re.sub(r"s\b|ren\b", "", rest)][name] = order
    families: dict[str, Family] = defaultdict(dict)
    for family in by_rest.values():
        measure = _measure_in(named[next(iter(family))][0], min(family.values()).first)
        if measure is not None and not set(families[measure].values()) & set(family.values()):
            families[measure] |= family
    return {m: f for m, f in families.items() if len(f) > 1 and min(f.values()).first <= 1}


def _are_orders(name: str, labels: list[str]) -> bool:
    """The header or the labels say so; or the labels are bare numbers, and the last is open."""
    firsts = sorted({order.first for order in map(order_of, labels) if order and order.first >= 0})
    is_said = words.mentions(" ".join([name, *labels]), words.BIRTH_ORDER, words.OF_ORDERS)
    is_bare = all(re.fullmatch(r"\d\+?", label) for label in labels) and "+" in max(labels)
    return firsts[:2] in ([0, 1], [1, 2]) and (
        is_said or is_bare or words.mentions(name, words.PARITY)
    )


def order_column(table: Table) -> str | None:
    if "order" in (table.options.columns or {}):
        return table.column_for("order")
    for name, labels in table.cells.items():
        if (
            1 < len(labels) <= HIGHEST_ORDER
            and not order_within(name)
            and _are_orders(name, labels)
        ):
            return name
    return None


def from_column(table: Table, name: str) -> ByOrder:
    where = (table.options.where or {}).items()
    wanted = {key: value for key, value in where if key.casefold() == name.casefold()}
    table = table.with_frame(table.frame[selected_rows(table.frame, wanted, table.name)])
    codes, values = pd.factorize(table.frame[name], use_na_sentinel=False)
    labels = pd.Series(np.array([as_text(value) for value in values], object)[codes])
    if (labels == "").mean() > 0.5:  # Merged cells.
        labels = labels.where(labels != "").ffill().fillna("")
    orders = {}
    for row, label in labels.drop_duplicates().items():
        if (order := order_of(label)) is None:
            raise InputError(
                f"{table.name}: {table.cell(row, name)} is not a birth order. Write it like 1, "
                "5+, unknown or total."
            )
        orders[label] = order
    is_parity = words.mentions(" ".join([name, *orders]), words.PARITY)
    if Order(0, 0) in orders.values() and not is_parity:
        raise InputError(
            f"{name} in {table.name} starts at 0, and birth orders at 1. If it counts the mother's "
            "earlier children, name it parity. If 0 is a code, write unknown or total in its place."
        )
    values_named = set(map(table.role, VALUES))
    codes_of_it = [
        other
        for other in table.frame.columns.difference([name, *filter(None, values_named)])
        if len(table.cells[other]) in (len(values), len(values) - 1)
        and combine(len(codes), [codes, codes_of(table.frame[other])]).max() + 1 == len(values)
    ]
    return ByOrder.of(_without(table, [name, *codes_of_it]), orders, labels)


def _beside(table: Table, family: Family, measure: str) -> Family:
    """The columns of the family's total, and of its unknown order."""
    found: Family = {}
    for name in filter(table.is_numeric, table.frame.columns.drop(list(family))):
        said, order = headers.measure_of(name), order_of(name)
        if order == UNKNOWN and said in ("", measure):
            found[name] = UNKNOWN
        elif (order is None and said == measure) or (order == ALL and said in ("", measure)):
            found[name] = ALL
    totals = [name for name, order in found.items() if order == ALL]
    return {name: order for name, order in found.items() if name not in totals[1:]}


def from_across(table: Table, family: Family, measure: str, unused: list[str]) -> ByOrder:
    """`unused` are columns of other measures."""
    family = family | _beside(table, family, measure)
    first = next(iter(family))
    header = f"{measure} (thousands)" if multiplier(first) == 1000 else measure
    rest = _without(table, list({*family, *unused}))
    frame = pd.concat([rest.frame.assign(**{header: table.frame[name]}) for name in family])
    stacked = replace(rest, frame=frame, caption=f"{table.caption} {first}")
    stacked = stacked.with_frame(frame, f"{measure} in {headers.listed(family, 8)}")
    labels = pd.Series(np.repeat(list(family), len(table.frame)))
    return ByOrder.of(_without(stacked, [], **{measure: header}), family, labels)


def _with_women_in_every_row(table: Table) -> Table:
    """Rows of unknown order seldom repeat the women, and would be left out for that."""
    if not (women := table.role("exposure")):
        return table
    cells = table.frame[women].reset_index(drop=True)
    if not (is_blank := cells.isna() | (cells == "")).any():
        return table
    others = table.frame.columns.difference([ORDER, *filter(None, map(table.role, VALUES))])
    same = combine(len(cells), (codes_of(table.frame[name]) for name in others))
    filled = cells.mask(is_blank).groupby(same).transform("first")
    filled = cells.mask(is_blank & filled.notna(), filled)
    return table.with_frame(table.frame.assign(**{women: filled.array}))


def births_by_order(table: Table, of_women: list[str], has_women: bool) -> ByOrder:
    """`of_women` are its columns of women by parity. `has_women` says if any women are known."""
    table = _without(table, of_women)
    if name := order_column(table):
        found = from_column(table, name)
        return found._replace(table=_with_women_in_every_row(found.table))
    families, has_women = families_of(table), has_women or bool(table.role("exposure"))
    preferred = ("births", "", "rate") if has_women else ("rate", "", "births")
    measure = next((each for each in preferred if each in families), None)
    if measure is None and "conditional" in families:
        raise InputError(
            f"{table.name} has conditional rates, of the women of each parity. Give births by "
            f"order, or rates of all women, with those women as {option_name('at_risk')}."
        )
    if measure is None:
        raise InputError(
            f"{table.name} has no birth orders among its columns "
            f"({headers.listed(table.frame.columns)}). Name their column with "
            f"{option_value(columns={'order': ...})}, or head a column for each, such as births_1."
        )
    family = families.pop(measure)
    if not measure:
        is_small = np.nanmax(table.numbers(list(family), rows=table.sample).values) < 1
        is_rate = is_small or table.options.per or words.mentions(table.caption, words.ASFR)
        measure = "rate" if is_rate or not has_women else "births"
    other = table.role("rate" if measure == "births" else "births")
    unused = [*(name for each in families.values() for name in each), *filter(None, [other])]
    return from_across(table, family, measure, unused)


def women_columns(table: Table, wanted: str | None) -> list[str]:
    """Those of women by parity: the ones that `wanted` names or starts, or else the usual ones."""
    names = list(table.frame.columns)
    if wanted is not None:
        exact = [name for name in names if name.casefold() == wanted.casefold()]
        numbered = re.compile(rf"{re.escape(wanted)}[\W_]*\d.*", re.IGNORECASE)
        return exact or list(filter(numbered.fullmatch, names))
    if across := families_of(table).get("exposure"):
        return list(across)
    usual = r"at ?risk|(?:women|exposure).*parity|parity.*(?:women|exposure)"
    return [name for name in names if words.mentions(name, [usual]) and table.is_numeric(name)][:1]


def women_beside_births(table: Table, names: list[str]) -> ByOrder:
    """`names` are the columns of women by parity."""
    of_births = [name for family in families_of(table).values() for name in family]
    others = {*of_births, *map(table.role, VALUES)} - {None, *names}
    others |= {n for n in table.frame if order_of(n) in (ALL, UNKNOWN) and table.is_numeric(n)}
    table = _without(table, list(filter(None, others)))
    if len(names) > 1:
        return women_across(table, {name: order_of(name) or UNKNOWN for name in names})
    if not (name := order_column(table.with_frame(table.frame.drop(columns=names)))):
        raise InputError(
            f"{option_name('at_risk')} names one column, {names[0]}, and {table.name} has no "
            "column of orders. Give the start that the headers of all parities share."
        )
    return from_column(_without(table, [], exposure=names[0]), name)


def _check_childless(table: Table, orders: list[Order], text: str) -> None:
    if Order(0, 0) not in orders and words.mentions(text, words.PARITY):
        raise InputError(
            f"The women of {table.name} start at parity 1. First births need those of parity 0: "
            "add them; or, if the numbers are those of their next birth, call them orders."
        )


def women_across(table: Table, family: Family) -> ByOrder:
    _check_childless(table, list(family.values()), " ".join(family))
    return from_across(table, family, "exposure", [])


def women_of_file(table: Table) -> ByOrder:
    families = families_of(table)
    if family := families.get("exposure") or families.get(""):
        return women_across(table, family)
    if not (name := order_column(table)):
        raise InputError(
            f"{table.name} has no parities among its columns "
            f"({headers.listed(table.frame.columns)}). It needs a column parity, from 0; or a "
            "column for each, such as women_0."
        )
    _check_childless(table, [order_of(label) or UNKNOWN for label in table.cells[name]], name)
    if of_parity := women_columns(table.with_frame(table.frame.drop(columns=name)), None):
        table = _without(table, [], exposure=of_parity[0])
    return from_column(table, name)
