"""The numbers that were not used: the table's own totals, and leftovers that look like data."""

import numpy as np
import pandas as pd

from fertjax.reading import headers
from fertjax.reading.ages import age_within, is_age, parse_age
from fertjax.reading.content import CHILDBEARING
from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.reading.layouts.selection import selected_labels
from fertjax.reading.layouts.shapes import Layout
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.wording import option_name

USUAL_AGES = (15, 49)
MOST_GAP, ROUNDED_TFR, ROUNDED_BIRTHS = 0.03, 0.05, 10
"""An office's total can differ from ours by this share, and by its rounding."""
SAME_QUANTITY = 1.5
"""A total that is further from ours than this factor is of something else, such as the GFR."""


def _total_rows(found: Populations, table: Table, layout: Layout) -> tuple[str, np.ndarray] | None:
    """The label of the rows of totals, and the total that goes with each value."""
    whole, name = table.unpicked or (table, layout.age or "")
    labels = [x for x in selected_labels(whole, name) if headers.is_tfr(x)] if name else []
    if not labels and layout.age:
        whole, name = table, layout.age
        labels = [label for label in table.cells[name] if parse_age(label).kind == "total"]
    if not labels:
        return None
    totals = whole.frame[whole.frame[name] == labels[0]]
    keys = [key for key in found.keys if key in totals and table.frame[key].nunique() > 1]
    both = pd.concat([totals[keys], table.frame[keys]])
    theirs, ours = np.split(combine(len(both), (codes_of(both[k]) for k in keys)), [len(totals)])
    values = table.numbers(layout.columns, "births" in layout.measures, totals).values
    by_code = pd.DataFrame(values, theirs)[~pd.Index(theirs).duplicated(keep=False)]
    return labels[0], by_code.reindex(ours).to_numpy()[found.rows["row"], found.rows["column"]]


def with_stated_totals(found: Populations, table: Table, layout: Layout) -> tuple[Populations, str]:
    """With the column `stated_total`, if the table has totals; and their label."""
    names = [name for name, role in layout.others.items() if role == "total" and not layout.across]
    if names:
        label = max(names, key=headers.is_tfr)
        stated = table.numbers([label], "births" in layout.measures, table.frame).values
        return found.with_columns(stated_total=stated[found.rows["row"], 0]), label
    if rows := _total_rows(found, table, layout):
        return found.with_columns(stated_total=rows[1]), rows[0]
    return found, ""


def check_stated_totals(found: Populations, label: str) -> Populations:
    """The total can be the TFR, the sum of the rates or all the births, in any usual unit."""
    if not label:
        return found
    by_population = found.rows["stated_total"].groupby(found.owner)
    found = found.without_columns("stated_total")
    stated = by_population.max().where(by_population.nunique() == 1)
    stated = stated.reindex(range(len(found.keys))).to_numpy()
    is_tfr, has_rates = headers.is_tfr(label), "rate" in found.rows
    is_births = "births" in found.rows and not is_tfr
    if not (has_rates or is_births or {"births", "exposure"} <= set(found.rows)):
        return found
    ours = found.sums(found.rows["births"]) if is_births else found.tfr
    known = (stated > 0) & (ours > 0) & (found.sums(found.rows.get("below", 0 * found.owner)) == 0)
    if not known.any():
        return found
    per, ratio = found.per or 1, np.median(stated[known] / ours[known])
    units = np.array([1] if is_births else [1, 1000, per, per / found.rows["age_width"].median()])
    gaps = np.abs(np.log(ratio / units))
    if gaps.min() > np.log(SAME_QUANTITY) and not is_tfr:
        return found
    stated = stated / units[gaps.argmin()]
    rounding = ROUNDED_BIRTHS if is_births else ROUNDED_TFR
    differs = known & (np.abs(stated - ours) > MOST_GAP * ours + rounding)
    found = found.with_notes(
        f"{(known & ~differs).sum():,} of {known.sum():,} agree with {label!r}"
    )
    return found.doubted(
        differs,
        lambda i: (
            f"The ages add up to {ours[i]:.4g}, but the table's own {label!r} gives "
            f"{stated[i]:.4g}: check that every age is there, and read right."
        ),
    )


def _in_order(table: Table, layout: Layout) -> tuple[list[str], set[str]]:
    """The labels of the columns or rows among which the ages stand, and those of the ages."""
    if layout.age is None:
        used = {name for names in layout.measures.values() for name in names}
        spare = (n for n in table.cells if table.is_numeric(n) and not headers.is_known(n))
        return list(table.frame.columns.intersection([*used, *spare], sort=False)), used
    if table.unpicked is None or table.unpicked[1] != layout.age:
        return [], set()
    labels, ages = (
        selected_labels(table.unpicked[0], layout.age),
        set(filter(is_age, selected_labels(table, layout.age))),
    )
    return labels, {label for label in labels if (age_within(label) or ("", label))[1] in ages}


def doubt_leftovers(found: Populations, table: Table, layout: Layout) -> Populations:
    """A row or column that was not used could be an age, if it lies where one is lacking, and
    its numbers are not much larger than those of the ages.
    """
    labels, used = _in_order(table, layout)
    if not (places := [place for place, label in enumerate(labels) if label in used]):
        return found
    first, end = found.rows["age"].min(), (found.rows["age"] + found.rows["age_width"]).max()
    # A row with both births and women is an age wherever it stands.
    is_counted = bool(layout.age) and len(layout.measures) > 1
    lacks_young, lacks_old = is_counted or first > USUAL_AGES[0], is_counted or end < USUAL_AGES[1]
    beside = range(places[0] - lacks_young, places[-1] + 1 + lacks_old)
    for place, label in enumerate(labels):
        age = parse_age((age_within(label) or ("", label))[1])
        is_lacking = CHILDBEARING[0] < age.end <= first or end <= age.start < CHILDBEARING[1]
        is_unknown = age.kind != "total" and headers.measure_of(label) in ("", *layout.measures)
        if label in used or not (is_lacking or (place in beside and is_unknown)):
            continue
        rows, columns, where = table.sample, [label], f"column {table.letters(label)}"
        if layout.age and table.unpicked:
            rows = table.unpicked[0].frame[table.unpicked[0].frame[layout.age] == label]
            columns, where = layout.columns, f"row {rows.index[0]}"
        total, largest = (
            np.nanmax(table.numbers(names, False, part).values, initial=0)
            for names, part in ((columns, rows), (layout.columns, table.sample))
        )
        found = found.doubted(
            0 < total <= 1.5 * largest,
            f"{label!r}, in {where}, has numbers beside the ages that were not used. If it is an "
            "age, write it like 15-19, <20 or 45+; if not, leave it out with "
            f"{option_name('cells')}.",
        )
    return found
