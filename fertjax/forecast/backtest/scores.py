"""Score forecasts against what happened."""

from typing import Any

import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns
from fertjax.errors import InputError, check_whole
from fertjax.forecast.panel import Panel
from fertjax.reading.populations import Populations
from fertjax.results.running import status_table


def checked_origins(origins: Any, years: np.ndarray, horizon: int) -> list[int]:
    first, last = int(years.min()), int(years.max())
    chosen = (
        [last - horizon] if origins is None else list(dict.fromkeys(np.ravel(origins).tolist()))
    )
    for origin in chosen or [None]:
        check_whole("Each origin", origin, 0)
        if not first < (origin or 0) < last:
            raise InputError(
                f"The origin {origin} must lie inside the data's years, {first} to {last}."
            )
    return chosen


def origin_status(columns: Columns, series: Populations, origin: int) -> pd.DataFrame:
    status = status_table(columns, series)
    status.insert(3, "origin", origin)
    status.insert(4, "model", status.pop("model"))
    return status


def interval_scores(true: Any, lower: Any, upper: Any, level: float) -> dict[str, Any]:
    """Gneiting and Raftery (2007): the width, plus a penalty for falling outside."""
    missed_by = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    return {
        "coverage": 1.0 * (missed_by == 0),
        "interval_score": upper - lower + 2 / (1 - level) * missed_by,
    }


def errors(
    forecast: pd.DataFrame, known: Panel, truth: pd.DataFrame, origin: int, level: float
) -> pd.DataFrame:
    """One row for each forecast that can be checked. The point forecast is the median."""
    rows = forecast.merge(
        truth[(truth["year"] > origin) & (truth["tfr"] > 0)], on=["population", "year"]
    )
    series, tfr = rows["population"].to_numpy(), rows["tfr"]
    return rows[["population", "year", "tfr", "median", "lower", "upper"]].assign(
        origin=origin,
        horizon=rows["year"] - origin,
        mae=(rows["median"] - tfr).abs(),
        frozen_mae=np.abs(known.tfr[series, known.length[series] - 1] - tfr),
        **interval_scores(tfr, rows["lower"], rows["upper"], level),
    )


def scores(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = rows.groupby(by)
    table = groups[["mae", "frozen_mae", "coverage", "interval_score"]].mean()
    table.insert(0, "n", groups.size())
    return table.reset_index()
