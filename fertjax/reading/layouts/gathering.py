"""A long or wide table to one row for each value, numbered by population."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.reading import headers
from fertjax.reading.layouts.axes import year_column
from fertjax.reading.layouts.keys import (
    codes_of,
    fill_merged_cells,
    find_keys,
    is_minor,
    number_populations,
    unify_spellings,
)
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.layouts.shapes import Layout
from fertjax.reading.numbers import Numbers
from fertjax.reading.populations import Populations, Spare
from fertjax.reading.table import Table


def gather(
    table: Table, layout: Layout, candidates: list[str], slot: str | None
) -> tuple[Table, Populations]:
    """The table with its keys mended; and a row for each value, with its `row` and `column` there.

    `slot` is the column whose values a population has once each: its ages, or its years.
    """
    slots = codes_of(table.frame[slot]) if slot else np.zeros(len(table.frame), int)
    year = year_column(table)
    table = fill_merged_cells(
        table, candidates, codes_of(table.frame[year]) if year and not slot else slots
    )
    table = unify_spellings(table, candidates, slots)
    keys = find_keys(table, candidates, slots, year)
    where, width = dict(table.options.where or {}), len(layout.columns)
    columns = np.arange(width)
    if layout.across:
        name, values = layout.across
        name = f"{name} across" if name in keys else name
        on_headers = {key: where.pop(key) for key in list(where) if key.casefold() == name}
        columns = columns[selected_rows(pd.DataFrame({name: values}), on_headers, table.name)]
    chosen = np.flatnonzero(selected_rows(table.frame, where, table.name))
    row, column = np.repeat(chosen, len(columns)), np.tile(columns, len(chosen))
    if layout.across:
        named = table.frame[keys].iloc[row].assign(**{name: np.array(values)[column]})
        owner, distinct = number_populations(named, table.is_text)
    else:
        owner, distinct = number_populations(table.frame[keys].iloc[chosen], table.is_text)
        owner = np.repeat(owner, width)
    notes = [
        layout.name,
        f"keys {headers.listed(distinct.columns) or 'none'}",
        *table.notes,
        *layout.notes,
    ]
    if ignored := [candidate for candidate in candidates if candidate not in keys]:
        notes.append(f"not used: {headers.listed(ignored, 8)}")
    rows = pd.DataFrame({"population": owner, "row": row, "column": column})
    roles = {**layout.others, **dict.fromkeys(keys, "key")}
    roles |= {slot: "age" if layout.age else "year"} if slot else {}
    roles |= {name: measure for measure, names in layout.measures.items() for name in names}
    context = " ".join([table.caption, *table.frame.columns[:60]])
    found = Populations(distinct, rows, table.name, notes, roles=roles, context=context)
    found = replace(
        found,
        fills_ages=table.options.fills_ages,
        is_selection=bool(table.options.where),
        period_widths=layout.period_widths,
    )
    of_time = distinct.columns[-1] if layout.across and layout.across[0] == "year" else year
    found = replace(found, year_key=str(of_time) if of_time in distinct else "")
    for doubt in (*table.doubts, *layout.doubts):
        found = found.doubted(True, doubt)
    return table, found


def other_keys(table: Table, found: Populations, candidates: list[str]) -> Spare:
    """A column of words that was passed over may be the key that tells repeated rows apart."""
    names = [name for name in candidates if name not in found.keys.columns]
    worded = [n for n in names if not (table.is_numeric(n) or is_minor(n, table.sample[n]))]
    keys = [
        name
        for name in candidates
        if name in (*found.keys.columns, *worded) and not is_minor(name, table.sample[name])
    ]
    return Spare(names, [{"by": keys}] if worded and table.options.by is None else [])


def _exceeds(counts: Numbers) -> bool:
    births, exposure = np.hsplit(counts.values, 2)
    return bool((births > exposure).any())


def read_values(
    found: Populations, table: Table, measures: dict[str, list[str]]
) -> tuple[Populations, str | None]:
    """Add a column for each measure, and flag cells that are not numbers.

    Also returns the decimal mark, if it was given or only the values' sizes showed it.
    """
    decimal = table.options.decimal
    row, column = found.rows["row"].to_numpy(), found.rows["column"].to_numpy()
    names = [name for columns in measures.values() for name in columns]
    parsed = table.numbers(names, counts=bool({"births", "exposure"} & set(measures)))
    if decimal is None and list(measures) == ["births", "exposure"] and _exceeds(parsed):
        # 41.200 women, in a file that shows its decimal mark nowhere else.
        other = table.with_options(decimal=",").numbers(names, counts=True)
        if not _exceeds(other) and other.unreadable.sum() == parsed.unreadable.sum():
            parsed, decimal = other, ","
            found = found.with_notes("points in the counts taken to mark thousands")
    for measure, columns in measures.items():
        position = names.index(columns[0]) + column

        def complaint(index: int, position: np.ndarray = position) -> str:
            return table.not_a_number(row[index], names[position[index]])

        found = found.flagged(parsed.unreadable[row, position], complaint)
        found = found.with_columns(**{measure: parsed.values[row, position]})
    return found, decimal
