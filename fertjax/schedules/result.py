"""The result of `fit_schedules`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from fertjax.compute.chunks import Columns, Tables
from fertjax.errors import InputError, check_choice
from fertjax.options import Folder
from fertjax.reading.labels import describe
from fertjax.results.draws import posterior_tree, read_draws, write_draws
from fertjax.results.record import Record
from fertjax.results.result import MOST_PANELS, Result, Where
from fertjax.results.running import Execution, Indices
from fertjax.results.saving import saving
from fertjax.schedules.bands import CREDIBLE, PREDICTIVE
from fertjax.schedules.batches import ScheduleSource
from fertjax.schedules.fitting import FitJob
from fertjax.schedules.views import fit_contents

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Posterior:
    """Gives the draws of any populations: those it holds, or else the same ones made again."""

    job: FitJob
    source: ScheduleSource
    execution: Execution
    held: Columns | None

    def draws(self, populations: Indices) -> np.ndarray:
        job = replace(self.job, bands=(), with_draws=True)
        held = self.held or self.execution.run(job, self.source.cases, populations)["draws"]
        return held["values"][np.searchsorted(held["population"], populations)]

    def bands(self, name: str, populations: Indices) -> pd.DataFrame:
        if not len(populations):
            values = ("observed", *CREDIBLE, *PREDICTIVE) if name == "rates" else CREDIBLE
            empty = dict.fromkeys(("age", "age_width", *values), np.zeros(0))
            return pd.DataFrame({"population": populations} | empty)
        job = replace(self.job, bands=(name,), with_draws=False)

        def from_held(chunk: Indices) -> Tables:
            return job.bands_from(self.source.cases(chunk), self.draws(chunk))

        if self.held:
            return pd.DataFrame(self.execution.run(from_held, np.asarray, populations)[name])
        return pd.DataFrame(self.execution.run(job, self.source.cases, populations)[name])


class ScheduleFit(Result):
    """Fitted schedules. Bands and draws are computed when first asked for."""

    _MAIN = "summary"
    _contents = staticmethod(fit_contents)
    _PLOTS = ("fit", "traces", "histograms")

    def __init__(
        self, record: Record, posterior: Posterior | None = None, folder: Path | None = None
    ) -> None:
        super().__init__(record)
        self._posterior, self._folder = posterior, folder

    @classmethod
    def _opened(cls, record: Record, folder: Path) -> Self:
        return cls(record, folder=folder)

    def save(self, folder: Folder, *, keep_draws: bool = False) -> None:
        """Write a run folder, which `fertjax.load` opens; with `keep_draws`, draws.nc too."""
        self._bands("rates")
        record = replace(self._record, options=self._record.options | {"keep_draws": keep_draws})
        chunks = np.array_split(self._valid(), len(self._valid()) // 512 + 1)
        blocks = ({"population": chunk, "values": self._draws(chunk)} for chunk in chunks)
        with saving(folder, record, self._contents, reuse=False):
            self._complete(Path(folder).expanduser(), blocks if keep_draws else None)

    def summary(self) -> pd.DataFrame:
        """Keys, parameter, ml, mean, median, mode, sd, lower, upper, ess, r_hat."""
        return self._record.labelled("summary")

    def rates(self) -> pd.DataFrame:
        """Observed and fitted rates per woman, with credible and predictive bands."""
        self._bands("rates")
        return self._record.labelled("rates")

    def single_year_rates(self) -> pd.DataFrame:
        """The fitted rate and its credible band for each single year of age in the fitted range."""
        self._bands("single_year_rates")
        return self._record.labelled("single_year_rates")

    def shared(self) -> pd.DataFrame:
        """For a pooled fit: each parameter's mean and sd across populations, and correlations."""
        if "shared" not in self._record.tables:
            raise InputError("Only a fit with pool=True has shared parameters.")
        return self._record.labelled("shared")

    def to_datatree(self, *, where: Where = None) -> "xarray.DataTree":
        """The draws of the fitted populations, or of those that `where` picks, for ArviZ."""
        chosen = self._fitted(where)
        return posterior_tree(self._record.keys.iloc[chosen], self._names(), self._draws(chosen))

    def plot(
        self, kind: str = "fit", *, where: Where = None, path: Folder | None = None
    ) -> "Figure":
        """`fit`: observed against predicted, for up to 12 populations. `traces` or
        `histograms`: the draws of one. `path` saves it as PNG, SVG or PDF.
        """
        from fertjax.results import draw_plots, figures
        from fertjax.schedules import plots

        check_choice("kind of plot", kind, self._PLOTS)
        chosen = self._fitted(where)
        if kind == "fit":
            shown = chosen[:MOST_PANELS]
            rates = self._record.tables.get("rates")
            rates = self._live().bands("rates", shown) if rates is None else rates
            figure = plots.fits(self._record, rates, shown, len(chosen))
        else:
            draw = draw_plots.traces if kind == "traces" else draw_plots.histograms
            title = describe(self._record.keys, chosen[0])
            figure = draw(
                list(map(plots.with_unit, self._names())), self._draws(chosen[:1])[0], title
            )
        return figures.saved(figure, path)

    def _names(self) -> list[str]:
        return list(self._record.tables["summary"]["parameter"].unique())

    def _live(self) -> Posterior:
        if self._posterior is None:
            raise InputError("That was not saved with this run: fit again with single_years.")
        return self._posterior

    def _draws(self, populations: Indices) -> np.ndarray:
        if self._folder:
            return read_draws(self._folder, self._names(), populations)
        return self._live().draws(populations)

    def _bands(self, name: str) -> None:
        if name not in self._record.tables:
            self._record.tables[name] = self._live().bands(name, self._valid())

    def _complete(self, folder: Path, draws: Iterable[Columns] | None) -> None:
        """Add what a run folder needs beyond the fit's own tables."""
        self._bands("rates")
        if draws is not None and len(self._valid()):
            shape = (self._record.options["chains"], self._record.options["draws"])
            write_draws(folder, self._record.keys.iloc[self._valid()], self._names(), shape, draws)
