"""The role of each row in a table of many indicators: pick the TFR, or the values by age."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from fertjax.errors import InputError
from fertjax.reading import headers, words
from fertjax.reading.ages import is_age, parse_age
from fertjax.reading.headers import is_tfr, measure_of
from fertjax.reading.layouts import axes
from fertjax.reading.layouts.keys import codes_of, fill_merged_cells
from fertjax.reading.layouts.selection import MOST_LABELS, selected_labels
from fertjax.reading.table import Table


def _has_remarks(table: Table, name: str) -> bool:
    """Whether a column is mostly blank, and the rows can be told apart without it.

    Merged cells leave a column mostly blank too, but then only its labels tell the rows apart.
    """
    sample = table.sample
    if (sample[name].isna() | (sample[name] == "")).mean() <= 0.5:
        return False
    axis = (axes.year_column(table), axes.age_column(table))
    others = [n for n in sample if n != name and (n in axis or not table.is_numeric(n))]
    return bool(others) and not sample.duplicated(others).any()


def _label_columns(table: Table) -> Iterator[tuple[str, list[str]]]:
    """Columns of words, with those of their labels that `where` keeps."""
    for name in table.frame.columns:
        is_text = table.frame[name].dtype.kind not in "biuf" and not headers.year_of(name)
        is_text = is_text and headers.plain(name) not in headers.ANNOTATIONS | {"source", "method"}
        labels = selected_labels(table, name) if is_text and not table.is_numeric(name) else []
        if 0 < len(labels) <= MOST_LABELS and not _has_remarks(table, name):
            yield name, labels


def _keep(table: Table, name: str, kept: Iterable[str], what: Iterable[str]) -> Table:
    table = fill_merged_cells(
        table, [column for column, _ in _label_columns(table)], codes_of(table.frame[name])
    )
    column = table.frame[name]
    chosen, notes = column.isin(list(kept)).to_numpy(), table.notes.copy()
    if others := column[~chosen].nunique():
        picked = headers.listed(map(repr, filter(None, what)), 3) or "ages"
        notes.append(f"{picked} picked from {name}, and {others:,} other indicators left out")
    return replace(table, frame=table.frame[chosen], notes=notes, unpicked=(table, name))


def pick_tfr(table: Table) -> Table | None:
    """The rows that are labelled as the TFR, unless they are the totals of a column of ages."""
    for name, labels in _label_columns(table):
        found = [label for label in labels if is_tfr(label)]
        are_totals = len(found) < len(labels) and all(is_age(x) or x in found for x in labels)
        if found and not (are_totals and headers.plain(name) in headers.NAMES["age"]):
            # The DHS gives one for ages 15 to 44 beside the usual one.
            found = [label for label in found if not re.search(r"15\D{1,4}44", label)] or found
            return _keep(table, name, found, found)
    return None


def refuse_other_indicators(table: Table) -> None:
    for _, labels in _label_columns(table):
        others = [label for label in labels if measure_of(label) in (None, "births")]
        if len(others) > len(labels) / 2:
            raise InputError(
                f"{table.name} holds other indicators ({headers.listed(others, 4)}), and none "
                "that is labelled as the total fertility rate."
            )


def _stays_with_ages(label: str, is_rare: bool) -> bool:
    """Totals and unknown ages do. So does what may be a mistyped age, which must not vanish."""
    may_be_age = measure_of(label) == "" and (is_rare or not re.fullmatch(r"\D+", label))
    return may_be_age or parse_age(label).kind != "unreadable"


def _are_names(
    table: Table, name: str, labels: list[str], families: dict[str, axes.Family]
) -> bool:
    """A word that says nothing of ages or births counts against its number, as in "District 15"."""
    if "" in families or any(map(measure_of, families)):
        return False
    ages = {label: age for family in families.values() for label, age in family.items()}
    stems = {re.sub(r"\d+", "0", label) for label in ages}
    if any(re.sub(r"\d+", "0", label) in stems for label in labels if label not in ages):
        return True
    are_bare = all(parse_age(age).kind == "exact" for age in ages.values())
    return are_bare and (len(ages) < len(labels) or not axes.has_fertility_over(table, name, ages))


def _pick_ages(table: Table, name: str, labels: list[str], bare: str) -> Table | None:
    """The rows by age, with their ages where their labels were."""
    found = axes.age_families(labels)
    chosen = axes.choose_families(found, bare)
    families = {rest: found[rest] for rest in chosen.get(bare) or found if chosen}
    ages = {label: age for family in families.values() for label, age in family.items()}
    if not ages or _are_names(table, name, labels, families):
        return None
    kept = list(ages)
    if "" in families and len(ages) < len(labels):
        counts = table.frame[name].value_counts()
        is_rare = counts < counts.reindex(kept).median() / 2
        kept += [label for label in labels if _stays_with_ages(label, is_rare.get(label, True))]
    if list(families) == [""] and all(map(is_age, ages)) and set(kept) >= set(labels):
        return table
    table = _keep(table, name, kept, families)
    cells = table.frame[name].astype(object)
    columns = {name: cells.map(lambda label: ages.get(label, label))}
    if len(families) > 1:
        kinds = {label: rest for rest, family in families.items() for label in family}
        columns[f"{name} without age"] = cells.map(kinds)
    wanted = (table.options.where or {}).items()
    where = {key: value for key, value in wanted if key.casefold() != name.casefold()}
    roles = {**(table.options.columns or {}), "age": name}
    return table.with_frame(table.frame.assign(**columns)).with_options(where=where, columns=roles)


def _measure_column(table: Table) -> tuple[str, dict[str, str | None]] | None:
    """A column that says what each row measures, and the measure of each of its labels."""
    for name, labels in _label_columns(table):
        measures = {label: measure_of(label) for label in labels}
        named = [x for x in labels if measures[x] != "" or words.mentions(x, words.COUNT)]
        is_clear = len(named) > len(labels) / 2 or words.mentions(" ".join(labels), words.ASFR)
        kinds = set() if any(map(is_age, labels)) else set(measures.values())
        if is_clear and len(kinds) > 1 and kinds & {"rate", "births"}:
            return name, measures
    return None


def pick_values_by_age(table: Table, bare: str) -> Table:
    """The rows that hold the measure `bare`, or else births and women."""
    age = axes.age_column(table, bare)
    if age or not axes.age_families(table.frame.columns):
        columns = [(n, labels) for n, labels in _label_columns(table) if age in (n, None)]
        table = next(filter(None, (_pick_ages(table, *column, bare) for column in columns)), table)
    name, measures = _measure_column(table) or ("", {})
    kept = [label for label, measure in measures.items() if measure == bare]
    totals = [x for x in measures if measures[x] == "" and parse_age(x).kind == "total"]
    return _keep(table, name, kept + totals, kept) if kept else table


def has_counts_in_rows(table: Table) -> bool:
    """Whether some rows are births and others women, and none are rates."""
    _, measures = _measure_column(table) or ("", {})
    return {"births", "exposure"} <= set(measures.values()) and "rate" not in measures.values()
