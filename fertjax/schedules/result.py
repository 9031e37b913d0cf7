"""The result of `fit_schedules`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.compute.columns import Indices
from fertjax.declarations import documented
from fertjax.errors import InputError, check_choice
from fertjax.options import Folder
from fertjax.reading.labels import describe
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.result import MOST_PANELS, Where
from fertjax.results.sampled import SampledResult
from fertjax.schedules.views import fit_contents
from fertjax.wording import option_name, option_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScheduleFit(SampledResult):
    """Fitted curves, from ``fit_schedules``. Bands and draws are computed when first asked for.

    Examples
    --------
    >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
    >>> fit
    <ScheduleFit: 1 ok>
    """

    _contents = staticmethod(fit_contents)
    _PLOTS = ("fit", "traces", "histograms")

    def summary(self) -> pd.DataFrame:
        """The posterior of each parameter, of the TFR and of the mean age.

        Returns
        -------
        DataFrame
            Keys, ``parameter``, ``ml`` (the maximum-likelihood estimate), ``mean``, ``median``,
            ``mode``, ``sd``, and the highest-density interval from ``lower`` to ``upper``. ``ess``
            and ``ess_tail`` are the numbers of independent draws that the chains are worth, in the
            middle and in the tails; ``r_hat`` is near 1 if the chains agree; ``mcse_mean`` and
            ``mcse_sd`` are the Monte Carlo errors of ``mean`` and ``sd``.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> bool((fit.summary()["ess_tail"] >= 400).all())
        True
        """
        return self._record.labelled("summary")

    def rates(self) -> pd.DataFrame:
        """Observed and fitted rates per woman, at the observed ages.

        Returns
        -------
        DataFrame
            Keys, ``age``, ``age_width``, ``observed``, ``fitted``; the curve's band from ``lower``
            to ``upper``; and a new observation's, from ``predictive_lower`` to
            ``predictive_upper``.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> len(fit.rates())
        9
        """
        return self._bands("rates")

    def single_year_rates(self) -> pd.DataFrame:
        """The curve at each single year of age in the fitted range.

        Returns
        -------
        DataFrame
            Keys, ``age``, ``age_width``, ``fitted``, ``lower``, ``upper``.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> len(fit.single_year_rates())
        45
        """
        return self._bands("single_year_rates")

    def shared(self) -> pd.DataFrame:
        """What the populations of a fit with ``pool=True`` have in common.

        Returns
        -------
        DataFrame
            ``parameter``, for each curve parameter's mean and sd across populations and any
            correlations; then the columns of ``summary()`` from ``mean`` on.

        Examples
        --------
        >>> regions = {"region": ["amhara", "oromia", "tigray"]}
        >>> fit = fj.fit_schedules("ethiopia2011", where=regions, pool=True, draws=50, warmup=50)
        >>> fit.shared()["parameter"].tolist()[:3]
        ['a_mean', 'b_mean', 'c_mean']
        """
        if "shared" not in self._record.tables:
            raise InputError(f"Only a fit with {option_value(pool=True)} has shared parameters.")
        return self._record.labelled("shared")

    @documented
    def plot(
        self, kind: str = "fit", *, where: Where = None, path: Folder | None = None
    ) -> "Figure":
        """Draw the fits, or the draws of one.

        Parameters
        ----------
        kind : str
            ``fit``, for up to 12 populations; or ``traces`` or ``histograms``, for the first.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> figure = fit.plot("traces")
        """
        from fertjax.results import draw_plots, figures
        from fertjax.schedules import plots

        check_choice("kind of plot", kind, self._PLOTS)
        chosen = self._fitted(where)
        if kind == "fit":
            shown = chosen[:MOST_PANELS]
            record = replace(self._record, tables=self._record.tables | self._missing_bands(shown))
            return figures.saved(plots.fits(record, shown, len(chosen)), path)
        draw = draw_plots.traces if kind == "traces" else draw_plots.histograms
        names = [plots.with_unit(name) for name in self._quantities().names]
        title = describe(self._record.keys, chosen[0])
        return figures.saved(draw(names, self._draws(chosen[:1])[0], title), path)

    def _bands(self, name: str) -> pd.DataFrame:
        if name not in self._record.tables:
            if self._job is None:
                raise InputError(
                    "That was not saved with this run: fit again with "
                    f"{option_name('single_years')}."
                )
            self._record.tables[name] = self._job.bands(name, self._valid())
        return self._record.labelled(name)

    def _missing_bands(self, populations: Indices) -> dict[str, pd.DataFrame]:
        """Those that figures need, and that were not computed with the fit."""
        needed = self._job.saved_bands() if self._job else []
        missing = (name for name in needed if name not in self._record.tables)
        return {name: self._job.bands(name, populations) for name in missing}

    def _write_files(self, folder: Path, checkpoints: Checkpoints) -> None:
        self._record.tables |= self._missing_bands(self._valid())
        super()._write_files(folder, checkpoints)
