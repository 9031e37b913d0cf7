"""Score forecasts against what happened."""

from typing import Any

import numpy as np
import pandas as pd

TFR_SCORES = ("mae", "frozen_mae", "coverage", "interval_score")


def interval_scores(true: Any, lower: Any, upper: Any, level: float) -> dict[str, Any]:
    """Gneiting and Raftery (2007): the width, plus a penalty for falling outside."""
    missed_by = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    return {
        "coverage": 1.0 * (missed_by == 0),
        "interval_score": upper - lower + 2 / (1 - level) * missed_by,
    }


def tfr_scores(forecast: pd.DataFrame, true: Any, last: Any, level: float) -> pd.DataFrame:
    """Each forecast beside the `true` TFR. It is scored by its median, and against the `last`."""
    return forecast[["population", "year", "median", "lower", "upper"]].assign(
        tfr=true,
        mae=np.abs(forecast["median"] - true),
        frozen_mae=np.abs(last - true),
        **interval_scores(true, forecast["lower"], forecast["upper"], level),
    )
