"""Covariates as the columns of a regression. Those whose effects cannot be learnt are refused."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError
from fertjax.reading.labels import as_text
from fertjax.wording import option_name

MOST_CATEGORIES = 30
LEAST_NEW_VARIANCE = 1e-3
"""The share of a covariate's variance that the others must leave unexplained."""


class CodedCovariate(NamedTuple):
    values: list[str]
    unit: float | None
    """Of a number: the sd by which it was divided. None for categories."""
    columns: Float[np.ndarray, "cells values"]


def _check_covariates(columns: dict[str, Float[np.ndarray, "cells values"]]) -> None:
    """Each must vary in a way that those before it do not."""

    def is_explained(column: np.ndarray, others: list[np.ndarray]) -> bool:
        known = np.column_stack([np.ones(len(column)), *others])
        left = column - known @ np.linalg.lstsq(known, column)[0]
        return (left**2).sum() < LEAST_NEW_VARIANCE * ((column - column.mean(axis=0)) ** 2).sum()

    for position, (name, column) in enumerate(columns.items()):
        earlier = dict(list(columns.items())[:position])
        if earlier and is_explained(column, list(earlier.values())):
            twins = [twin for twin, other in earlier.items() if is_explained(column, [other])]
            raise InputError(
                f"The covariate {name} says the same as {' and '.join(twins or earlier)}, so their "
                "effects cannot be told apart: leave one out."
            )


def _coded(name: str, cells: pd.Series) -> CodedCovariate:
    if cells.nunique() < 2:
        raise InputError(
            f"The covariate {name} is {as_text(cells.iloc[0])!r} for all the populations that are "
            "estimated together, so it explains nothing: leave it out."
        )
    if cells.dtype.kind == "f":
        sd = float(cells.std(ddof=0))
        return CodedCovariate([""], sd, ((cells - cells.mean()) / sd).to_numpy()[:, None])
    codes, values = pd.factorize(cells, sort=True)
    if len(values) > MOST_CATEGORIES:
        raise InputError(
            f"The covariate {name} has {len(values):,} categories, and the limit is "
            f"{MOST_CATEGORIES}: join some, or make it a key and name it in "
            f"{option_name('together')}."
        )
    return CodedCovariate(list(values), None, np.eye(len(values))[codes])


def coded(covariates: pd.DataFrame, rows: Int[np.ndarray, " cells"]) -> dict[str, CodedCovariate]:
    found = {name: _coded(name, covariates[name].iloc[rows]) for name in covariates}
    _check_covariates({name: covariate.columns for name, covariate in found.items()})
    return found
