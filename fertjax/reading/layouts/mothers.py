"""A list of mothers' ages, one row for each birth, as counts by year of age."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.reading import headers
from fertjax.reading.layouts.axes import age_column, age_families, year_families
from fertjax.reading.layouts.gathering import gather, read_values
from fertjax.reading.layouts.shapes import Layout
from fertjax.reading.options import as_list
from fertjax.reading.populations import Holds, Populations
from fertjax.reading.table import Table

YOUNGEST, OLDEST = 5, 69
"""Wide enough that the list counts as uncut: the empty ages at both ends are evidence too."""


def is_list_of_ages(table: Table) -> bool:
    """Whether there are ages, and nothing that could be a rate or a count."""
    age = age_column(table)
    is_named = headers.plain(age) in headers.NAMES["age"] or "age" in (table.options.columns or {})
    if not is_named or age_families(table.frame.columns) or year_families(table):
        return False
    by = as_list(table.options.by)
    rest = set(table.frame.columns) - {age, *map(table.column, by)}
    unnamed = (name for name in rest if headers.plain(name) not in headers.IDENTIFIERS)
    measures = ("rate", "births", "exposure", "value")
    return not any(map(table.role, measures)) and not any(map(table.is_numeric, unnamed))


def tidy_list_of_ages(table: Table) -> Populations:
    """Each age's exposure is the population's number of births, so rates are shares of births."""
    age = age_column(table) or ""
    layout = Layout("one row for each birth", age, {"age": [age]})
    candidates = [name for name in table.frame.columns if name != age]
    table, found = gather(table, layout, candidates, None)
    found, _ = read_values(found, table, layout.measures)
    found = found.without(found.rows["age"].isna().to_numpy(), "missing ages")
    found = found.without_empty()
    ages, row = found.rows["age"].to_numpy(), found.rows["row"].to_numpy()
    outside = (ages < YOUNGEST) | (ages >= OLDEST)
    found = found.flagged(
        outside, lambda index: f"{table.cell(row[index], age)} is not a mother's age."
    )
    births = np.zeros((len(found.keys), OLDEST - YOUNGEST))
    np.add.at(births, (found.owner[~outside], ages[~outside].astype(int) - YOUNGEST), 1)
    owner, slot = np.indices(births.shape).reshape(2, -1)
    found = found.with_rows(
        pd.DataFrame(
            {
                "population": owner,
                "age": slot + float(YOUNGEST),
                "age_width": 1.0,
                "births": births.ravel(),
                "exposure": births.sum(axis=1)[owner],
            }
        )
    )
    remark = "From a list of ages: rates are shares of births, so tfr is 1 by construction."
    return replace(
        found, holds=Holds.SCHEDULES, remarks=(dict.fromkeys(range(len(found.keys)), remark))
    )
