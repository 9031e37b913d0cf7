"""Pick the TFR, or the rates by age, from a table of many indicators."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.ages import age_within, is_age, parse_age
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.numbers import looks_numeric
from fertjax.reading.table import Table

MOST_LABELS = 3000
Family = dict[str, str]
"""Labels that differ in their age alone, each with that age."""


def is_tfr(label: str) -> bool:
    return words.mentions(label, words.TFR) and not words.mentions(label, words.NOT_THE_TFR)


def is_other(label: str) -> bool:
    return not is_tfr(label) and words.mentions(label, words.OTHER_INDICATOR)


def families(labels: Iterable[str]) -> dict[str, Family]:
    """By the words around the age. A family must reach over the ages of childbearing."""
    found: dict[str, Family] = defaultdict(dict)
    for label in labels:
        if not is_tfr(label) and (parts := age_within(label)):
            found[parts[0]][label] = parts[1]

    def is_schedule(family: Family) -> bool:
        ages = [parse_age(age) for age in family.values()]
        core = [age for age in ages if 15 <= age.start < 45]
        return (
            len(core) >= (3 if any(age.kind == "range" for age in core) else 5)
            and max(age.start for age in core) >= 25
        )

    return {rest: family for rest, family in found.items() if is_schedule(family)}


def measure_of(rest: str) -> str | None:
    """What a family with these words holds; None for anything but fertility."""
    if words.mentions(
        re.sub(r"(?i)live.births|number of births", "", rest), words.OTHER_INDICATOR, words.SHARES
    ):
        return None
    for measure, names in (
        ("rate", (*words.AGE_RATE, "per 1")),
        ("births", words.BIRTHS),
        ("exposure", words.WOMEN),
    ):
        if words.mentions(rest, names):
            return measure
    return ""


def _label_columns(table: Table) -> Iterator[tuple[str, list[str]]]:
    """Columns of words, with those of their labels that `where` keeps."""
    for name, column in table.frame.items():
        head = (as_text(value) for value in column.iloc[:20])
        if column.dtype.kind in "biuf" or all(not cell or looks_numeric(cell) for cell in head):
            continue
        labels = pd.DataFrame({name: column.unique()})
        if len(labels) <= MOST_LABELS:
            own = {
                k: v
                for k, v in (table.options.where or {}).items()
                if k.casefold() == name.casefold()
            }
            yield name, list(map(as_text, labels[name][selected_rows(labels, own, table.name)]))


def _keep(table: Table, name: str, kept: Iterable[str], what: str) -> None:
    column = table.frame[name]
    chosen = column.isin(list(kept)).to_numpy()
    if others := column[~chosen].nunique():
        table.notes.append(f"{what} picked from {name}, and {others:,} other indicators left out")
    table.frame = table.frame[chosen].copy()


def pick_tfr(table: Table) -> bool:
    """Keep the rows that are labelled as the TFR. Says whether there are any."""
    columns = list(_label_columns(table))
    for name, labels in columns:
        found = [label for label in labels if is_tfr(label)]
        if found and (
            len(found) == len(labels)
            or not all(is_age(x) or x in found for x in labels)
            or not table.role("age")
        ):
            # The DHS gives one for ages 15 to 44 beside the usual one.
            found = [label for label in found if not re.search(r"15\D{1,4}44", label)] or found
            _keep(table, name, found, headers.listed(map(repr, found), 3))
            return True
    return False


def refuse_other_indicators(table: Table) -> None:
    for name, labels in _label_columns(table):
        others = [label for label in labels if is_other(label)]
        if (
            len(others) > len(labels) / 2
            and not any(map(is_tfr, labels))
            and headers.plain(name) not in headers.ANNOTATIONS | {"source", "method"}
        ):
            raise InputError(
                f"{table.name} holds other indicators ({headers.listed(others, 4)}), and none "
                "that is labelled as the total fertility rate."
            )


def pick_age_rates(table: Table) -> None:
    """Keep the rows of rates by age, and leave their ages where their labels were."""
    named = table.role("age")
    for name, labels in _label_columns(table):
        if named and name != named:
            _pick_beside_ages(table, name, labels)
            continue
        plain = [label for label in labels if is_age(label)]
        rest = [label for label in labels if parse_age(label).kind == "unreadable"]
        if len(plain) >= 3:
            is_mixed = any(is_tfr(label) or is_other(label) for label in labels)
            # A label with a digit in it may be an age with a slip, which must not vanish.
            if rest and is_mixed and not any(re.search(r"\d", x) and not is_other(x) for x in rest):
                _keep(table, name, plain, "ages")
                return _name_age_column(table, name)
            continue
        found = {
            words_: family
            for words_, family in families(labels).items()
            if measure_of(words_) == "rate"
            or (measure_of(words_) is not None and len(family) == len(labels))
        }
        if found:
            ages = {label: age for family in found.values() for label, age in family.items()}
            kinds = {label: words_ for words_, family in found.items() for label in family}
            _keep(table, name, ages, headers.listed(map(repr, found), 3))
            own = table.frame[name].astype(object)
            if len(found) > 1:
                table.frame[f"{name} without age"] = own.map(kinds)
            table.frame[name] = own.map(ages)
            where = {
                k: v
                for k, v in (table.options.where or {}).items()
                if k.casefold() != name.casefold()
            }
            table.options = table.options.changed(where=where)
            return _name_age_column(table, name)
    return None


def _pick_beside_ages(table: Table, name: str, labels: list[str]) -> None:
    """Ages have their own column, and this one may say what is measured at each."""
    rates = [
        x
        for x in labels
        if words.mentions(x, ("age.specific fertility", "asfr", "fertility rates? by age"))
        and measure_of(x)
    ]
    if rates and any(is_other(x) or is_tfr(x) or measure_of(x) != "rate" for x in labels):
        _keep(table, name, rates, headers.listed(map(repr, rates), 3))


def _name_age_column(table: Table, name: str) -> None:
    table.options = table.options.changed(columns={**(table.options.columns or {}), "age": name})
