"""The result of `estimate_tfr`."""

from typing import TYPE_CHECKING

import pandas as pd

from fertjax.declarations import documented
from fertjax.options import Folder
from fertjax.results.result import Result, Where
from fertjax.trend.views import trend_contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TfrEstimate(Result):
    """Trends of the TFR, from ``estimate_tfr``.

    Examples
    --------
    >>> trend = fj.estimate_tfr(fj.read_series("india").assign(source="SRS"), trusted="SRS")
    >>> trend
    <TfrEstimate: 1 ok>
    """

    _MAIN = "tfr"
    _contents = staticmethod(trend_contents)
    _PLOTS = ("trend",)

    def tfr(self) -> pd.DataFrame:
        """The TFR in each calendar year, from the first figure's to the last one's.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``mean``, ``median``, and the interval from ``lower`` to ``upper``.

        Examples
        --------
        >>> trend = fj.estimate_tfr(fj.read_series("india").assign(source="SRS"), trusted="SRS")
        >>> trend.tfr()["median"].round(1).iloc[-1].item()
        2.4
        """
        return self._table_or_empty("tfr", ("year", "mean", "median", "lower", "upper"))

    def sources(self) -> pd.DataFrame:
        """Each source's bias and noise, as shares of the TFR.

        Returns
        -------
        DataFrame
            Keys; the columns that name the source; its ``kind``; whether it is ``trusted``; the
            number of its ``figures``; their mean ``bias``, which is -0.2 if they are a fifth too
            low, with its interval from ``lower`` to ``upper``; the ``drift`` of that bias in ten
            years; and ``noise``, the sd of one figure around it.

        Examples
        --------
        >>> trend = fj.estimate_tfr(fj.read_series("india").assign(source="SRS"), trusted="SRS")
        >>> trend.sources()["kind"].item()
        'sample registration, direct'
        """
        return self._record.labelled("sources")

    @documented
    def plot(self, *, where: Where = None, path: Folder | None = None) -> "Figure":
        """Draw the figures by source around the trend, for up to 12 populations.

        Examples
        --------
        >>> trend = fj.estimate_tfr(fj.read_series("india").assign(source="SRS"), trusted="SRS")
        >>> figure = trend.plot()
        """
        from fertjax.trend import plots

        return self._plot(plots.trends, where, path)
