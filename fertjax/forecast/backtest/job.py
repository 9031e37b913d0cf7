"""The back-test of any forecast: from each origin, forecast and score; then average."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.compute.columns import Columns, stack_tables
from fertjax.errors import InputError, check_whole
from fertjax.forecast.backtest.result import Backtest
from fertjax.forecast.backtest.scores import TFR_SCORES
from fertjax.forecast.status import after_message
from fertjax.reading.populations import Populations
from fertjax.results.driver import Frames, Job, status_tables, with_readers_messages
from fertjax.results.execution import Execution
from fertjax.results.record import Record

SHOWN = ("population", "origin", "year", "tfr", "median", "lower", "upper")


class Scored(NamedTuple):
    """The forecasts from one origin."""

    status: Columns
    years: pd.DataFrame | None = None
    """A row of scores for each forecast that can be checked."""
    overall: Mapping[str, float] = {}
    """Scores that belong to no single year."""


def _checked_origins(origins: Any, years: np.ndarray, horizon: int) -> list[int]:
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


class BacktestJob(Job[Backtest]):
    result = Backtest
    further_scores: tuple[str, ...] = ()
    """Beyond those of the TFR."""
    last_scores: tuple[str, ...] = ()
    """These follow the scores that belong to no single year."""

    def __init__(
        self, options: Mapping[str, Any], series: Populations, record: Record, years: np.ndarray
    ) -> None:
        self.origins = _checked_origins(options["origins"], years, options["horizon"])
        record.options["origins"] = self.origins
        super().__init__(options, series, record)

    @abstractmethod
    def score(self, origin: int, execution: Execution) -> Scored:
        """Forecast with the years up to `origin` alone, and score that on the later ones."""

    def compute(self, execution: Execution) -> dict[int, Scored]:
        return {origin: self.score(origin, execution) for origin in self.origins}

    def finish(self, tables: dict[int, Scored]) -> Frames:
        statuses, parts = [], []
        for origin, (status, years, _) in tables.items():
            status = after_message(status, "origin", origin)
            statuses.append(with_readers_messages(status, self.found))
            if years is not None and len(years):
                parts.append(years.assign(origin=origin, horizon=years["year"] - origin))
        if not parts:
            reason = next(
                filter(None, statuses[0]["message"]), "No value follows within the horizon."
            )
            raise InputError(f"No forecast of {self.found.source} can be checked. {reason}")
        rows = pd.concat(parts, ignore_index=True)
        overall = pd.DataFrame([scored.overall for scored in tables.values()], self.origins)
        overall = self._averaged(rows, ["origin"]).join(overall, "origin")
        last = list(self.last_scores)
        return {
            "backtest": self._averaged(rows, ["origin", "horizon"]),
            "overall": overall[[*overall.columns.drop(last), *last]],
            "forecasts": rows[[*SHOWN, *self.further_scores, *last]],
        } | status_tables(stack_tables([{"status": status} for status in statuses])["status"])

    def _averaged(self, rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        groups = rows.groupby(by)
        table = groups[[*TFR_SCORES, *self.further_scores, *self.last_scores]].mean()
        table.insert(0, "n", groups.size())
        return table.reset_index()
