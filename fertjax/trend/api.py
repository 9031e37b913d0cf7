"""Estimate one trend of the TFR from many sources."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.columns import Indices, Tables
from fertjax.declarations import only, takes
from fertjax.engine.settings import Sampling
from fertjax.options import SamplingOptions
from fertjax.reading.options import Reading, Source
from fertjax.results.driver import Frames, Job, run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record, hash_input
from fertjax.trend import prior, reading
from fertjax.trend.fitting import TrendCase, TrendTask
from fertjax.trend.options import TrendOptions
from fertjax.trend.result import TfrEstimate


class TrendJob(Job[TfrEstimate]):
    result = TfrEstimate

    def __init__(self, data: Source | Sequence[pd.DataFrame], options: TrendOptions) -> None:
        self.task = TrendTask(prior.shipped(), Sampling.of(options))
        found, self.sources, self.names = reading.read(
            data, Reading.of(options), options["trusted"]
        )
        identity = {"source": list(self.names), "trusted": options["trusted"]}
        identity |= {"their_names": hash_input(self.names)} | only(SamplingOptions, options)
        super().__init__(options, found, Record.of("trend", identity, found))

    def compute(self, execution: Execution) -> Tables:
        found = self.found
        labels, problems = found.labels, found.problem_texts

        def of(table: pd.DataFrame, population: int) -> pd.DataFrame:
            return table.iloc[
                slice(*np.searchsorted(table["population"], [population, population + 1]))
            ]

        def cases(populations: Indices) -> list[TrendCase]:
            return [
                TrendCase(n, labels[n], problems[n], of(found.rows, n), of(self.sources, n))
                for n in populations.tolist()
            ]

        return execution.run(self.task, cases, np.arange(len(found.keys)))

    def finish(self, tables: Tables) -> Frames:
        frames, rows = super().finish(tables), self.found.rows
        sources = self.sources.assign(
            figures=np.bincount(rows["source"], minlength=len(self.sources))
        )
        is_fitted = ~sources["population"].isin(list(self.found.problems))
        blank = pd.DataFrame(columns=["bias", "lower", "upper", "drift", "noise"], dtype=float)
        fitted = frames.get("sources", blank)[blank.columns].set_axis(sources.index[is_fitted])
        sources = sources.join(fitted)
        names = self.names.rename(columns=lambda name: f"{name}_key" if name in sources else name)
        frames["sources"] = pd.concat([sources.iloc[:, :1], names, sources.iloc[:, 1:]], axis=1)
        return frames | {"_figures": rows}


@takes
def estimate_tfr(
    data: Source | Sequence[pd.DataFrame], **options: Unpack[TrendOptions]
) -> TfrEstimate:
    """Estimate each population's TFR, year by year, from sources that disagree.

    Each source has a bias that can drift, and noise of its own. What is usual for its kind, such
    as a census or a DHS, is known from its name. A wild figure does not bend the trend.

    Parameters
    ----------
    data : DataFrame, path, str, or a list of tables from ``tabulate_births``
        Figures of the TFR at any dates, each with its source and perhaps its standard error.
        Schedules are summed to their TFR.

    Returns
    -------
    TfrEstimate
        With ``tfr()``, ``sources()`` and ``status()``. ``forecast_tfr`` takes it.

    Examples
    --------
    >>> trend = fj.estimate_tfr(fj.read_series("india").assign(source="SRS"), trusted="SRS")
    >>> len(trend.tfr())
    41
    """
    return run_job(TrendJob(data, options))
