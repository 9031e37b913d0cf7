"""Any table of fertility by age to tidy schedules."""

import re

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import headers
from fertjax.reading.ages import parse_age
from fertjax.reading.labels import as_text, labels_of
from fertjax.reading.layouts import agencies, counts, hidden, indicators
from fertjax.reading.layouts.gathering import gather, read_values
from fertjax.reading.layouts.intervals import settle_exact_ages, settle_intervals
from fertjax.reading.layouts.keys import codes_of
from fertjax.reading.layouts.open_groups import settle_open_groups
from fertjax.reading.layouts.shapes import Layout, find_layout, is_numeric
from fertjax.reading.layouts.units import refuse_what_are_no_rates, to_per_woman
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table


def _read_ages(found: Populations, table: Table, layout: Layout, width: str | None) -> None:
    row = found.rows["row"].to_numpy()
    if layout.age is None:
        codes, texts = (
            found.rows["column"].to_numpy(),
            layout.ages or next(iter(layout.measures.values())),
        )
    else:
        codes, values = pd.factorize(table.frame[layout.age], use_na_sentinel=False)
        codes, texts = codes[row], [as_text(value) for value in values]
    labels = [parse_age(text) for text in texts]
    kinds = np.array([label.kind for label in labels])
    unreadable, is_total = (
        (kinds == "unreadable")[codes],
        np.isin(kinds, ("total", "unknown"))[codes],
    )
    start, end = np.array([label[1:] for label in labels])[codes].T
    if width:
        stated = table.numbers([width]).values[row, 0]
        # The Human Fertility Collection marks open groups with -99 and 99.
        stated = np.select(
            [stated == -99, stated == 99, stated > 0], [-np.inf, np.inf, stated], np.nan
        )
        end = np.where(np.isnan(end), start + np.where(stated < 0, 1, stated), end)
        start = np.where(stated < 0, -np.inf, start)
    found.rows = found.rows.assign(start=start, end=end)
    has_value = found.rows[list(layout.measures)].notna().any(axis=1).to_numpy()
    is_total |= unreadable & found.rows_of_sums  # Such a row has the sum of the ages too.
    found.flag(
        unreadable & has_value & ~is_total,
        lambda index: (
            f"{table.cell(row[index], layout.age or '')} is not an age: "
            "write it like 15, 15-19 or 50+."
        ),
    )
    of_unknown_age = found.rows[(kinds == "unknown")[codes]]
    found.leave_out(is_total | unreadable, "totals and other rows without an age")
    settle_exact_ages(found)
    counts.share_out_unknown_ages(found, of_unknown_age)
    agencies.narrow_footnoted_groups(found, table.caption)


def _standard_error_column(table: Table, layout: Layout) -> str | None:
    name, is_named = table.role("standard_error"), "standard_error" in (table.options.columns or {})
    if not (name and layout.name.startswith("long") and is_numeric(table.frame[name])):
        if is_named:
            raise InputError(f"{table.name}: standard errors must be numbers, in a long table.")
        return None
    return name if is_named or not table.role("effective_exposure") else None


def _read_standard_errors(found: Populations, table: Table, name: str) -> None:
    """As shares of their rates, which frees them of the rates' unit."""
    row, published = found.rows["row"].to_numpy(), table.role("rate")
    if "rate" not in found.rows and not published:
        found.doubt_each(
            True,
            f"{name} was not used, since it is unclear in what unit it is: add the rates.",
        )
        return
    rate = (
        found.rows["rate"]
        if "rate" in found.rows
        else table.numbers([published or ""]).values[row, 0]
    )
    errors = table.numbers([name])
    is_faulty = (errors.unreadable | (errors.values < 0))[row, 0]
    found.flag(is_faulty, lambda index: f"{table.cell(row[index], name)} is not a standard error.")
    found.rows = found.rows.assign(
        standard_error=errors.values[row, 0] / np.where(rate > 0, rate, np.nan)
    )
    found.roles[name] = "standard_error"
    found.notes.append(f"standard errors in {name}")


def tidy_schedules(table: Table, bare: str = "rate") -> Populations:
    """Rows of population, age, age_width, then rate (per woman) or births and exposure.

    `settle_meanings` must follow, once any second table is joined.
    """
    agencies.drop_subtotals(table)
    indicators.pick_age_rates(table)
    layout = find_layout(table, bare)
    width = table.role("age_width") if layout.age else None
    errors = _standard_error_column(table, layout)
    used = {
        layout.age,
        width,
        errors,
        *layout.unused,
        *agencies.restated_cohort(table, layout.age),
    }.union(*layout.measures.values())
    candidates = [name for name in table.frame.columns if name not in used]
    slots = codes_of(table.frame[layout.age]) if layout.age else np.zeros(len(table.frame), int)
    found = gather(table, layout, candidates, slots)
    read_values(found, table, layout.measures)
    counts.to_persons(found, table, layout.measures)
    hidden.mark_hidden(found, table, layout.measures)
    _read_ages(found, table, layout, width)
    if errors:
        _read_standard_errors(found, table, errors)
    found.rows = found.rows.drop(columns=["row", "column"])
    is_missing = found.rows[list(layout.measures)].isna().any(axis=1)
    found.leave_out(is_missing.to_numpy(), "missing values")
    found.drop_empty(is_wide=not layout.name.startswith("long"))
    settle_intervals(found, [name for name in candidates if name not in found.keys.columns])
    agencies.shift_ages_reached(
        found, table.options.age_definition, f"{table.caption} {layout.age}"
    )
    agencies.flag_incomplete_cohorts(found)
    rows = found.rows
    if rows.empty:
        found.raise_first_problem()
        raise InputError(f"{table.name} has no rows with both an age and a value.")
    widths = " and ".join(f"{width:g}" for width in np.unique(rows["age_width"])[:4])
    oldest = (rows["age"] + rows["age_width"]).max() - 1
    found.notes.insert(2, f"ages {rows['age'].min():g} to {oldest:g} in steps of {widths}")
    if "rate" in rows:
        refuse_what_are_no_rates(found)
        to_per_woman(found, table.options.per)
        if "exposure" in rows:
            births = found.rows["rate"] * found.rows["exposure"]
            found.rows = found.rows.assign(rate=births).rename(columns={"rate": "births"})
    else:
        found.notes.append(" and ".join(layout.measures))
    found.notes.insert(0, f"{len(found.keys):,} schedule{'s' * (len(found.keys) != 1)}")
    return found


def with_exposure(births: Populations, exposure: Populations) -> Populations:
    """Join by age and by the exposure's keys, so one exposure can serve every birth order."""
    exposure.raise_first_problem()
    keys = [
        headers.find_column(name, births.keys.columns, births.source)
        for name in exposure.keys.columns
    ]
    # A file's ages reached are shifted only if it says so, and exposure files do not.
    left, right = (
        found.rows.assign(
            label=np.array(labels_of(named), object)[found.owner], start=np.ceil(found.rows["age"])
        )
        for found, named in ((births, births.keys[keys]), (exposure, exposure.keys))
    )
    on = ["label", "start", "age_width"]
    births.rows = left.merge(right[[*on, "exposure"]], "left", on=on).drop(columns=on[:2])
    lacking = births.rows["exposure"].isna().to_numpy()
    if lacking.all():
        raise InputError(f"{exposure.source} shares no population and age with {births.source}.")
    births.notes.append(f"exposure from {exposure.source}")
    births.notes += [
        note for note in exposure.notes if re.match(r"women counted|.* women of unk", note)
    ]
    births.context += f" {exposure.context}"
    ages = births.rows["age"].to_numpy()
    births.flag(
        lacking,
        lambda row: f"Ages without exposure were left out, the first {ages[row]:g}.",
        births.doubts,
    )
    births.leave_out(lacking, "rows without exposure")
    births.drop_empty()
    return births


def settle_meanings(found: Populations, table: Table) -> Populations:
    """What can be settled only once the births have their women."""
    settle_open_groups(found)
    hidden.settle_hidden(found, table)
    counts.doubt_births_of_several_years(found)
    if "standard_error" in found.rows:
        found.rows = found.rows.assign(
            standard_error=found.rows.pop("standard_error") * found.rates
        )
    return found
