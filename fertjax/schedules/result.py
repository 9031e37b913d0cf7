"""The result of `fit_schedules`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fertjax.compute.chunks import Tables
from fertjax.errors import InputError, check_choice
from fertjax.options import Folder
from fertjax.reading.labels import describe
from fertjax.results.result import MOST_PANELS, Where
from fertjax.results.running import Indices
from fertjax.results.sampled import Posterior, SampledResult
from fertjax.schedules.bands import CREDIBLE, PREDICTIVE
from fertjax.schedules.views import fit_contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _band_table(posterior: Posterior, name: str, populations: Indices) -> pd.DataFrame:
    if not len(populations):
        values = ("observed", *CREDIBLE, *PREDICTIVE) if name == "rates" else CREDIBLE
        empty = dict.fromkeys(("age", "age_width", *values), np.zeros(0))
        return pd.DataFrame({"population": populations} | empty)
    job, run = replace(posterior.job, bands=(name,), with_draws=False), posterior.execution.run

    def from_held(chunk: Indices) -> Tables:
        return job.bands_from(posterior.cases(chunk), posterior.draws(chunk))

    if posterior.held:
        return pd.DataFrame(run(from_held, np.asarray, populations)[name])
    return pd.DataFrame(run(job, posterior.cases, populations)[name])


class ScheduleFit(SampledResult):
    """Fitted schedules. Bands and draws are computed when first asked for."""

    _contents = staticmethod(fit_contents)
    _PLOTS = ("fit", "traces", "histograms")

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
            rates = _band_table(self._live(), "rates", shown) if rates is None else rates
            figure = plots.fits(self._record, rates, shown, len(chosen))
        else:
            draw = draw_plots.traces if kind == "traces" else draw_plots.histograms
            title = describe(self._record.keys, chosen[0])
            figure = draw(
                list(map(plots.with_unit, self._quantities().names)),
                self._draws(chosen[:1])[0],
                title,
            )
        return figures.saved(figure, path)

    def _live(self) -> Posterior:
        if self._posterior is None:
            raise InputError("That was not saved with this run: fit again with single_years.")
        return self._posterior

    def _bands(self, name: str) -> None:
        if name not in self._record.tables:
            self._record.tables[name] = _band_table(self._live(), name, self._valid())

    def _complete_tables(self) -> None:
        self._bands("rates")
