"""Any table of fertility by age to tidy schedules."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading import content, headers, words
from fertjax.reading.ages import parse_age, with_shared_bounds
from fertjax.reading.gate.checks import checked
from fertjax.reading.labels import as_text
from fertjax.reading.layouts import accounting, agencies, counts, hidden, joining
from fertjax.reading.layouts.gathering import gather, other_keys, read_values
from fertjax.reading.layouts.indicators import has_counts_in_rows, pick_values_by_age
from fertjax.reading.layouts.intervals import settle_exact_ages, settle_intervals
from fertjax.reading.layouts.open_groups import settle_open_groups
from fertjax.reading.layouts.shapes import NO_WOMEN, Layout, find_layout
from fertjax.reading.layouts.units import refuse_what_are_no_rates, to_per_woman
from fertjax.reading.options import as_list
from fertjax.reading.populations import Holds, Populations
from fertjax.reading.table import Table

HIGHEST_PARITY = 30
MOST_LEFT_OUT = 0.005
"""Of the births. Offices seldom give the women of the youngest and oldest ages."""


def _read_ages(found: Populations, table: Table, layout: Layout, width: str | None) -> Populations:
    row = found.rows["row"].to_numpy()
    if layout.age is None:
        codes, texts = found.rows["column"].to_numpy(), layout.ages
    else:
        codes, values = pd.factorize(table.frame[layout.age], use_na_sentinel=False)
        codes, texts = codes[row], [as_text(value) for value in values]
    labels = with_shared_bounds([parse_age(text) for text in texts])
    # A row of another indicator, such as the mean age, is no more an age than a total is.
    is_other = [headers.measure_of(text) is None and not re.search(r"\d", text) for text in texts]
    kinds = np.where(is_other, "total", [label.kind for label in labels])
    unreadable = (kinds == "unreadable")[codes]
    is_total = np.isin(kinds, ("total", "unknown"))[codes]
    start, end = np.array([label[1:] for label in labels])[codes].T
    if width:
        stated = table.numbers([width]).values[row, 0]
        # The Human Fertility Collection marks open groups with -99 and 99.
        stated = np.select(
            [stated == -99, stated == 99, stated > 0], [-np.inf, np.inf, stated], np.nan
        )
        end = np.where(np.isnan(end), start + np.where(stated < 0, 1, stated), end)
        start = np.where(stated < 0, -np.inf, start)
    found = found.with_columns(start=start, end=end)
    has_value = found.rows[list(layout.measures)].notna().any(axis=1).to_numpy()
    is_total |= unreadable & found.rows_of_sums  # Such a row has the sum of the ages too.
    found = found.flagged(
        unreadable & has_value & ~is_total,
        lambda index: (
            f"{table.cell(row[index], layout.age or '')} is not an age: "
            "write it like 15, 15-19 or 50+."
        ),
    )
    of_unknown_age = found.rows[(kinds == "unknown")[codes]]
    found = found.without(is_total | unreadable, "totals and other rows without an age")
    found = settle_exact_ages(found)
    found = counts.share_out_unknown_ages(found, of_unknown_age)
    return agencies.narrow_footnoted_groups(found, table.caption)


def _standard_error_column(table: Table, layout: Layout) -> str | None:
    name, is_named = table.role("standard_error"), "standard_error" in (table.options.columns or {})
    if not (name and layout.name.startswith("long") and table.is_numeric(name)):
        if is_named:
            raise InputError(f"{table.name}: standard errors must be numbers, in a long table.")
        return None
    return name if is_named or not table.role("effective_exposure") else None


def _read_standard_errors(found: Populations, table: Table, name: str) -> Populations:
    """As shares of their rates, which frees them of the rates' unit."""
    row, published = found.rows["row"].to_numpy(), table.role("rate")
    if "rate" not in found.rows and not published:
        return found.doubted(
            True, f"{name} was not used, since it is unclear in what unit it is: add the rates."
        )
    rate = (
        found.rows["rate"]
        if "rate" in found.rows
        else table.numbers([published or ""]).values[row, 0]
    )
    errors = table.numbers([name])
    is_faulty = (errors.unreadable | (errors.values < 0))[row, 0]
    found = found.flagged(
        is_faulty, lambda index: f"{table.cell(row[index], name)} is not a standard error."
    )
    found = found.with_columns(
        standard_error=errors.values[row, 0] / np.where(rate > 0, rate, np.nan)
    )
    found = replace(found, roles={**found.roles, name: "standard_error"})
    return found.with_notes(f"standard errors in {name}")


def _parities_column(table: Table) -> str | None:
    """Small whole numbers under such a name are the parities that a table is split by."""
    if table.options.parities:
        return table.column(table.options.parities)
    for name in table.frame.columns if table.options.looks_for_parities else ():
        is_free = table.is_free(name) and name not in as_list(table.options.by)
        if headers.PARITIES.fullmatch(headers.plain(name)) and is_free and table.is_numeric(name):
            values = table.values(name)
            if not content.is_whole(values) or np.nanmax(values) > HIGHEST_PARITY:
                return name
    return None


def _read_parities(found: Populations, table: Table, name: str, layout: Layout) -> Populations:
    """With the counts beside them, which show whether 10,900 is a total or a mean."""
    beside = [column for measure in counts.COUNTS for column in layout.measures.get(measure, ())]
    beside = [column for column in beside if column in table.frame]
    row, parsed = found.rows["row"].to_numpy(), table.numbers([name, *beside], bool(beside))
    if table.options.parities:
        found = found.flagged(
            parsed.unreadable[row, 0], lambda at: table.not_a_number(row[at], name)
        )
    found = replace(found, roles={**found.roles, name: "parities"})
    return found.with_columns(parities=parsed.values[row, 0])


def _tidy(whole: Table, bare: str) -> Populations:
    """`bare` is the measure that values are taken for when no header names it."""
    table, parities = whole, _parities_column(whole) if bare != "exposure" else None
    if parities:
        table = whole.with_frame(whole.frame.drop(columns=parities))
    layout = find_layout(table, bare)
    if NO_WOMEN in layout.measures.get("exposure", ()):
        table = table.with_frame(table.frame.assign(**{NO_WOMEN: np.nan}))
    width = table.role("age_width") if layout.age else None
    errors = _standard_error_column(table, layout)
    used = {layout.age, width, errors, *agencies.restated_cohort(table, layout.age)}
    used = used.union(layout.others, *layout.measures.values())
    candidates = [name for name in table.frame.columns if name not in used]
    table, found = gather(table, layout, candidates, layout.age)
    found, decimal = read_values(found, table, layout.measures)
    found = counts.to_persons(found, table, layout.measures)
    found = hidden.mark_hidden(found, table, layout.measures)
    found, total = accounting.with_stated_totals(found, table, layout)
    if parities and layout.age and len(layout.columns) == 1:
        found = _read_parities(found, whole.with_options(decimal=decimal), parities, layout)
    found = _read_ages(found, table, layout, width)
    if errors:
        found = _read_standard_errors(found, table, errors)
    found = found.with_used_rows(table.frame.index)
    found = found.without_columns("row", "column")
    starts, ends = found.rows["start"], found.rows["end"].fillna(found.rows["start"] + 1)
    found = replace(
        found, listed_ages=(starts[np.isfinite(starts)].min(), ends[np.isfinite(ends)].max())
    )
    is_missing = found.rows[list(layout.measures)].isna().any(axis=1)
    if "exposure" in found.rows and (spare := is_missing & found.rows["exposure"].notna()).any():
        women = found.rows[spare].eval("age = start\nage_width = end - start")
        others = replace(found, rows=women, notes=(), problems={}, doubts={})
        found = replace(found, other_women=others)
    if {"births", "exposure"} <= set(found.rows):
        births = found.rows["births"].fillna(0)
        is_notable = births > MOST_LEFT_OUT * found.sums(births)[found.owner]
        lacks_women = is_notable & found.rows["exposure"].isna()
        found = joining.doubt_ages_without_women(found, lacks_women.to_numpy(), starts.to_numpy())
    found = found.without(is_missing.to_numpy(), "missing values")
    found = found.without_empty(is_wide=not layout.name.startswith("long"))
    found = settle_intervals(found, other_keys(table, found, candidates))
    found = agencies.shift_ages_reached(
        found, table.options.age_definition, f"{table.caption} {layout.age}"
    )
    found = agencies.flag_incomplete_cohorts(found)
    rows = found.rows
    if rows.empty:
        found.raise_first_problem()
        raise InputError(f"{table.name} has no rows with both an age and a value.")
    widths = " and ".join(f"{width:g}" for width in np.unique(rows["age_width"])[:4])
    oldest = (rows["age"] + rows["age_width"]).max() - 1
    found = found.with_notes(f"ages {rows['age'].min():g} to {oldest:g} in steps of {widths}", at=2)
    found = accounting.doubt_leftovers(found, table, layout)
    if "rate" in rows:
        found = refuse_what_are_no_rates(found)
        found = to_per_woman(found, table.options.per, f"{table.caption} {layout.columns[0]}")
    else:
        found = found.with_notes(" and ".join(layout.measures))
    found = accounting.check_stated_totals(found, total)
    if {"rate", "exposure"} <= set(rows):
        births = found.rows["rate"] * found.rows["exposure"]
        found = found.with_rows(found.rows.assign(rate=births).rename(columns={"rate": "births"}))
    return found


def tidy_women(table: Table) -> Populations:
    """Rows of population, age, age_width, exposure and open_side."""
    women = _tidy(pick_values_by_age(table, "exposure"), "exposure")
    return checked(replace(women, holds=Holds.WOMEN))


def _says_rates(table: Table) -> bool:
    """Whether the values beside a file of women are rates, by their header, label or title."""
    given = table.options.columns or {}
    if "births" in given or table.role("exposure"):
        return False
    numeric = [name for name in table.frame.columns if table.is_numeric(name)]
    worded = (labels for name, labels in table.cells.items() if name not in numeric)
    for texts in (numeric, [label for labels in worded for label in labels]):
        if said := set(map(headers.measure_of, texts)) & {"rate", "births"}:
            return said == {"rate"} or "rate" in given
    return "rate" in given or bool(table.options.per) or words.mentions(table.caption, words.ASFR)


def _read_women(women: Table | Populations) -> Populations:
    return tidy_women(women) if isinstance(women, Table) else women


def _with_women(table: Table, women: Table | Populations | None) -> Populations:
    """The women can be in a second table, in other rows, or in the rows of the girls alone."""
    if women is not None and women is not table and _says_rates(table):
        rates = _tidy(pick_values_by_age(table, "rate"), "rate")
        rates = rates.with_rows(rates.rows.rename(columns={"rate": "births"}))
        found = joining.with_exposure(rates, _read_women(women))
        return found.with_columns(births=found.rows["births"] * found.rows["exposure"])
    picked = pick_values_by_age(table, "rate" if women is None else "births")
    if women is None and has_counts_in_rows(picked):
        return _with_women(table, table)
    if women is not None:
        exposure = _read_women(women)
        return joining.with_exposure(_tidy(picked, "births"), exposure)
    found = _tidy(picked, "rate")
    if "births" in found.rows and joining.is_by_childs_sex(found):
        rows = found.rows[["population", "age", "age_width", "exposure"]]
        return joining.with_exposure(found, replace(found, rows=rows, problems={}))
    return found


def tidy_schedules(table: Table, women: Table | Populations | None = None) -> Populations:
    """Rows of population, age, age_width, then rate (per woman) or births and exposure."""
    table = agencies.without_subtotals(agencies.without_bookkeeping(table))
    found = replace(_with_women(table, women), holds=Holds.SCHEDULES)
    found = found.with_notes(f"{len(found.keys):,} schedule{'s' * (len(found.keys) != 1)}", at=0)
    found = settle_open_groups(found)
    found = hidden.settle_hidden(found, table)
    found = counts.doubt_births_of_several_years(found)
    if "standard_error" in found.rows:
        errors = found.rows["standard_error"] * found.rates
        found = found.without_columns("standard_error").with_columns(standard_error=errors)
    return found
