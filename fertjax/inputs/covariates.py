"""Columns that describe a population and are no part of its schedule."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.errors import InputError
from fertjax.reading.labels import as_text, describe, spelling
from fertjax.reading.numbers import looks_missing
from fertjax.reading.options import as_list
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table
from fertjax.wording import option_name


def _as_values(table: Table) -> pd.DataFrame:
    """Each row's covariates, as numbers or as text."""
    options, columns = table.options, {}
    keys = {name.casefold() for name in (*as_list(options.by), *as_list(options.together))}
    for name in dict.fromkeys(map(table.column, as_list(options.covariates))):
        if name.casefold() in keys:
            raise InputError(f"{name} is named as a key and as a covariate: make it one of them.")
        cells = table.frame[name]
        is_category = isinstance(cells.dtype, pd.CategoricalDtype) or cells.dtype.kind == "b"
        if table.is_numeric(name) and not is_category:
            columns[name] = table.number_column(name)
        else:
            texts = {cell: spelling(as_text(cell)) for cell in cells.unique()}
            # As a category, "none" is a value.
            known = {c: t for c, t in texts.items() if t.lower() == "none" or not looks_missing(t)}
            columns[name] = cells.astype(object).map(known).to_numpy(object)
    return pd.DataFrame(columns, table.frame.index)


def _labels(keys: pd.DataFrame) -> pd.Series:
    labels = pd.Series("", keys.index, object)
    for _, column in keys.items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        labels += np.array([spelling(as_text(v)) + "\x1f" for v in values], object)[codes]
    return labels


def _by_population(covariates: pd.DataFrame, table: Table, found: Populations) -> pd.DataFrame:
    """Each population's one value of each. Those of a wide table's years are their row's."""
    shared = [name for name in found.keys if name in table.frame]
    if len(covariates) > len(table.frame):  # The reader has dropped some rows.
        covariates = covariates.loc[table.frame.index]
    groups = covariates.groupby(_labels(table.frame[shared]).to_numpy())
    wanted = _labels(found.keys[shared]).to_numpy()
    values, counts = (
        by_population.reindex(wanted).reset_index(drop=True)
        for by_population in (groups.first(), groups.nunique())
    )
    is_valid = (found.problem_texts == "") & (found.sums() > 0)
    for name in covariates:
        varying = "differs between the rows of {}, and must describe the whole population"
        missing = (
            f"is missing for {{}}: fill it in, or leave those rows out with {option_name('where')}"
        )
        faults = {varying: counts[name] > 1, missing: values[name].isna()}
        for fault, is_faulty in faults.items():
            if len(faulty := np.flatnonzero(is_faulty.to_numpy() & is_valid)):
                others = f" and {len(faulty) - 1:,} more" * (len(faulty) > 1)
                who = (describe(found.keys, faulty[0]) or "the table") + others
                raise InputError(f"{found.source}: the covariate {name} {fault.format(who)}.")
    return values


def read_with_covariates(table: Table, read: Callable[[Table], Populations]) -> Populations:
    """The schedules are read without those columns, which so cannot pass for keys or rates."""
    covariates = _as_values(table)
    rest = replace(table, frame=table.frame.drop(columns=list(covariates)))
    found = read(rest)
    return replace(found, covariates=(_by_population(covariates, rest, found)))
