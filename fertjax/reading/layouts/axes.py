"""Where a table has its ages and its years: down a column, or across the headers.

The cells give the evidence, and a usual name adds to it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import content, headers, words
from fertjax.reading.ages import age_within, is_age, parse_age
from fertjax.reading.headers import is_of_the_source, is_of_time
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.reading.layouts.selection import selected_labels
from fertjax.reading.options import as_list
from fertjax.reading.table import Table
from fertjax.wording import option_name, option_value

ENOUGH = 3
"""The weight from which a column is taken for ages."""
Family = dict[str, str]
"""Labels that differ in their age or their year alone, each with that age or year."""


def _families(
    labels: Iterable[str], split: Callable[[str], tuple[str, str] | None]
) -> dict[str, Family]:
    """By the rest of their words, which are none for plain ages or years."""
    found: dict[str, Family] = defaultdict(dict)
    for label in labels:
        if parts := split(label):
            found[parts[0]][label] = parts[1]
    return found


def _continues(age: str, family: Family) -> bool:
    span, others = parse_age(age), [parse_age(other) for other in family.values()]
    ends = [other.end for other in others if other.kind != "exact"]
    end = max(ends + [other.start + 1 for other in others])
    return span.end == min(other.start for other in others) or span.start == end


def _understood(family: Family) -> Family:
    """Beside groups, a bare number with a word of its own is a group whose end is not known."""
    is_exact = {label: parse_age(age).kind == "exact" for label, age in family.items()}
    if sum(is_exact.values()) > 2:
        return family
    return {label: age for label, age in family.items() if not is_exact[label] or is_age(label)}


def age_families(labels: Iterable[str]) -> dict[str, Family]:
    """Those that reach over the ages of childbearing. A label that is worded differently, as open
    groups often are, joins the family whose ages it continues.
    """
    found = _families((label for label in labels if not headers.is_tfr(label)), age_within)

    def is_schedule(rest: str, family: Family) -> bool:
        if not rest:
            return content.age_evidence(list(family)) > 1
        ages = [parse_age(age) for age in family.values()]
        core = [age.start for age in ages if 15 <= age.start < 45]
        fewest = 5 if all(age.kind == "exact" for age in ages) else 3
        return len(core) >= fewest and max(core) >= 25

    whole = {rest: family for rest, family in found.items() if is_schedule(rest, family)}
    if not whole and len(found.get("", ())) > 1 and content.age_evidence(list(found[""])):
        whole = {"": found[""]}
    for rest, family in found.items():
        for name, other in whole.items() if rest not in whole else ():
            if headers.measure_of(rest) in ("", headers.measure_of(name) or "rate"):
                added = {label: age for label, age in family.items() if _continues(age, other)}
                other |= {k: v for k, v in _understood(other | added).items() if k in added}
    return whole


def year_families(table: Table) -> dict[str, Family]:
    found = _families(table.frame.columns, headers.year_within)
    return {rest: f for rest, f in found.items() if len(f) > 1 or not rest or headers.is_tfr(rest)}


def choose_families(found: dict[str, Family], bare: str) -> dict[str, list[str]]:
    """For each measure to read, the families that hold it. Counts tell more than rates do."""
    measures = {rest: headers.measure_of(rest) for rest in found}
    for wanted in (["births", "exposure"], [bare]) if bare == "rate" else ([bare],):
        chosen = {m: [rest for rest in found if measures[rest] == m] for m in wanted}
        if all(chosen.values()):
            return chosen
    unnamed = [""] if "" in found else [rest for rest in found if measures[rest] == ""]
    if bare == "tfr":
        unnamed = unnamed or [rest for rest in found if measures[rest] == "rate"]
    return {bare: unnamed} if unnamed else {}


def year_column(table: Table) -> str | None:
    named = table.role("year")
    if "year" in (table.options.columns or {}):
        return named
    free = [name for name in table.frame.columns if not is_age(name) and table.is_free(name)]
    # An estimate's own date outranks the year of its survey.
    dated = [n for n in free if words.mentions(n, words.DATE) and content.are_dates(table.cells[n])]
    if len(dated) == 1 and (not named or is_of_the_source(named)):
        return dated[0]
    if named and is_of_the_source(named):
        dated = [n for n in free if is_of_time(n) and not is_of_the_source(n)]
        named = next((n for n in dated if content.year_evidence(table.cells[n])), named)
    if named and content.year_evidence(table.cells[named]):
        return named
    if "" in year_families(table):
        return None  # A corner cell can say Year of the headers beside it.
    evidence = {n: content.year_evidence(table.cells[n]) for n in free if not headers.measure_of(n)}
    best = max(evidence, key=lambda name: evidence[name], default=None)
    return best if best and evidence[best] and (not named or evidence[best] > 1.5) else named


def ages_in(column: pd.Series) -> content.Values:
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    ages = [parse_age(as_text(label)) for label in labels]
    return np.array([age.end - 5 if age.kind == "below" else age.start for age in ages])[codes]


def has_fertility_over(table: Table, name: str, ages_of: Family | None = None) -> bool:
    others = (n for n in table.frame.columns[:60] if n != name and table.is_numeric(n))
    ages = ages_in(
        table.sample[name].astype(object).map(ages_of) if ages_of else table.sample[name]
    )
    return any(content.rises_and_falls(content.age_profile(table.values(n), ages)) for n in others)


def _weight_as_ages(table: Table, name: str, bare: str) -> int:
    """The evidence of the cells, plus 3 for a usual name or 2 for a word such as age in it.

    Bare numbers could be codes: without such a name, some column must rise and fall over them.
    """
    cells = table.cells[name]
    evidence = content.age_evidence(cells)
    if headers.plain(name) in headers.NAMES["age"] and headers.plain(name) != "x":
        labels = selected_labels(table, name) if table.options.where or not evidence else cells
        has_no_ages = all(parse_age(label).kind == "total" for label in labels)
        return 0 if has_no_ages or content.year_evidence(cells) else 3 + evidence
    if evidence == 1 and name == table.frame.columns[0] and headers.measure_of(name) != "tfr":
        return ENOUGH * has_fertility_over(table, name)
    if evidence > 1 and re.search(words.AGE_IN_HEADER, name):
        return evidence + 2
    return evidence + (evidence == 2 and (bare == "exposure" or has_fertility_over(table, name)))


def _tie_break(table: Table, name: str) -> tuple[bool, bool]:
    """Of two columns that could be ages: one that is not named as codes, and that covers the ages
    of childbearing at even steps.
    """
    starts = np.unique(ages_in(table.sample[name]))
    starts = starts[(starts >= 15) & (starts < 45)]
    is_whole = len(starts) > 0 and starts[0] == 15 and len(starts) in (6, 30)
    is_even = len(set(np.diff(starts))) == 1
    return not words.mentions(name, words.CODE), bool(is_whole and is_even)


def _determines(table: Table, name: str, other: str) -> bool:
    """Whether each value of the one column goes with a single value of the other."""
    codes = codes_of(table.sample[name]), codes_of(table.sample[other])
    return bool(combine(len(table.sample), codes).max() == codes[0].max())


def age_column(table: Table, bare: str = "rate") -> str | None:
    """None where the ages run across, or are not found."""
    if "age" in (table.options.columns or {}):
        return table.role("age")
    across, keys = age_families(table.frame.columns), as_list(table.options.by)
    names = [name for name in table.frame.columns if table.is_free(name) and name not in keys]
    names = names[:1] + [name for name in names[1:] if not (is_age(name) or headers.year_of(name))]
    weights = {name: _weight_as_ages(table, name, bare) for name in names}
    merits = {n: (weights[n], _tie_break(table, n)) for n in weights if weights[n] >= ENOUGH}
    likely = sorted(merits, key=merits.__getitem__, reverse=True)
    if not likely or (across and weights[likely[0]] <= ENOUGH):
        return None
    best = likely[0]
    for other in likely[1:]:
        if _determines(table, best, other):
            continue
        if _determines(table, other, best):
            best = other  # Single ages beside their groups.
        elif merits[other] == merits[best]:
            cures = [{"columns": {"age": name}} for name in (best, other)]
            message = (
                f"{table.name} has ages in both {best!r} and {other!r}. Choose with "
                f"{' or '.join(option_value(**cure) for cure in cures)}, or pick one table of "
                f"several with {option_name('cells')}."
            )
            raise InputError(message)
    return best
