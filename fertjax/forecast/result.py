"""The result of `forecast_tfr`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fertjax.engine.summaries import REPORTED
from fertjax.errors import InputError
from fertjax.forecast.views import forecast_contents
from fertjax.options import Folder
from fertjax.reading.populations import with_keys
from fertjax.results.record import Record
from fertjax.results.result import MOST_PANELS, Result, Where

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(Result):
    """Forecasts. The column `model` of `status()` says which model ran for each series."""

    _MAIN = "forecast"
    _contents = staticmethod(forecast_contents)
    _PLOTS = ("forecast",)

    def __init__(self, record: Record, paths: Callable[[], pd.DataFrame] | None = None) -> None:
        super().__init__(record)
        self._paths = paths

    def forecast(self) -> pd.DataFrame:
        """Keys, year, mean, median, mode, and the highest-density band from lower to upper."""
        return self._table_or_empty(
            "forecast", ("year", "mean", "median", "mode", "lower", "upper")
        )

    def summary(self) -> pd.DataFrame:
        """The parameters. Those of the pooled model belong to all series, and have no keys."""
        own = self._table_or_empty("summary", ("parameter", "ml", *REPORTED))
        if "shared" not in self._record.tables:
            return own
        shared = self._record.labelled("shared")
        return (
            pd.concat([own, shared], ignore_index=True)
            if len(own)
            else shared.reindex(columns=[*self._record.keys.columns, *shared.columns])
        )

    def paths(self) -> pd.DataFrame:
        """Keys, path, year, tfr. Paths of one number share the pooled model's parameters."""
        if self._record.options.get("plug_in"):
            raise InputError("plug_in forecasts each year on its own, so it has no paths.")
        if "paths" in self._record.tables:
            return self._record.labelled("paths")
        if self._paths is None:
            raise InputError("This run was saved without its paths: run it with keep_paths.")
        return with_keys(self._record.keys, self._paths())

    def plot(self, *, where: Where = None, path: Folder | None = None) -> "Figure":
        """Fan charts of up to 12 series. `path` saves them as PNG, SVG or PDF."""
        from fertjax.forecast import plots
        from fertjax.results import figures

        chosen: np.ndarray = self._fitted(where)
        return figures.saved(plots.fans(self._record, chosen[:MOST_PANELS], len(chosen)), path)
