"""The result of `forecast_tfr`."""

from typing import TYPE_CHECKING

import pandas as pd

from fertjax.declarations import documented
from fertjax.engine.summaries import REPORTED
from fertjax.errors import InputError
from fertjax.forecast.scenarios.result import WithScenarios
from fertjax.forecast.views import forecast_contents
from fertjax.options import Folder
from fertjax.reading.populations import with_keys
from fertjax.results.result import Where
from fertjax.wording import option_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(WithScenarios):
    """Forecasts of the TFR, from ``forecast_tfr``. ``status()`` says which model ran.

    Examples
    --------
    >>> ahead = fj.forecast_tfr("india", horizon=5)
    >>> ahead
    <Forecast: 1 ok>
    """

    _MAIN = "forecast"
    _contents = staticmethod(forecast_contents)
    _PLOTS = ("forecast",)

    def forecast(self) -> pd.DataFrame:
        """The TFR in each year ahead.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``mean``, ``median``, ``mode``, and the highest-density band from
            ``lower`` to ``upper``.

        Examples
        --------
        >>> ahead = fj.forecast_tfr("india", horizon=5)
        >>> ahead.forecast()["median"].between(1.9, 2.5).all().item()
        True
        """
        return self._table_or_empty(
            "forecast", ("year", "mean", "median", "mode", "lower", "upper")
        )

    def summary(self) -> pd.DataFrame:
        """The model's parameters. Those of a pooled model have no keys.

        Returns
        -------
        DataFrame
            The columns of ``ScheduleFit.summary()``.

        Examples
        --------
        >>> ahead = fj.forecast_tfr("india", horizon=5)
        >>> ahead.summary()["parameter"].tolist()
        ['ar1', 'ma1', 'sigma2']
        """
        of_series = self._table_or_empty("summary", ("parameter", "ml", *REPORTED))
        if "shared" not in self._record.tables:
            return of_series
        shared = self._record.labelled("shared")
        return (
            pd.concat([of_series, shared], ignore_index=True)
            if len(of_series)
            else shared.reindex(columns=[*self._record.keys.columns, *shared.columns])
        )

    def paths(self) -> pd.DataFrame:
        """Every simulated future. A pooled model's paths of one number belong together.

        Returns
        -------
        DataFrame
            Keys, ``path``, ``year``, ``tfr``.

        Examples
        --------
        >>> ahead = fj.forecast_tfr("india", horizon=5)
        >>> ahead.paths()["path"].nunique()
        2000
        """
        self._refuse_under_a_scenario("paths")
        if self._record.options.get("plug_in"):
            raise InputError(
                f"{option_name('plug_in')} forecasts each year on its own, so it has no paths."
            )
        if "paths" in self._record.tables:
            return self._record.labelled("paths")
        if self._job is None:
            raise InputError(
                f"This run was saved without its paths: run it with {option_name('keep_paths')}."
            )
        return with_keys(self._record.keys, self._job.paths())

    @documented
    def plot(self, *, where: Where = None, path: Folder | None = None) -> "Figure":
        """Draw fan charts of up to 12 series.

        Examples
        --------
        >>> ahead = fj.forecast_tfr("india", horizon=5)
        >>> figure = ahead.plot()
        """
        from fertjax.forecast import plots

        return self._plot(plots.fans, where, path)
