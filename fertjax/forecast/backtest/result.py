"""The saved result of a back-test."""

import pandas as pd

from fertjax.forecast.views import backtest_contents
from fertjax.results.result import Result


class Backtest(Result):
    """A saved back-test, from ``load``.

    Examples
    --------
    >>> scores = fj.backtest_tfr("india", origins=[2001], horizon=5, out="run")
    >>> fj.load("run")
    <Backtest: 1 ok>
    """

    _MAIN = "overall"
    _contents = staticmethod(backtest_contents)

    def table(self) -> pd.DataFrame:
        """The scores by origin and horizon.

        Returns
        -------
        DataFrame
            What ``backtest_tfr`` or ``backtest_schedules`` returned.

        Examples
        --------
        >>> scores = fj.backtest_tfr("india", origins=[2001], horizon=5, out="run")
        >>> fj.load("run").table().equals(scores)
        True
        """
        return self._record.labelled("backtest")

    def overall(self) -> pd.DataFrame:
        """The scores over all horizons.

        Returns
        -------
        DataFrame
            The columns of ``table()`` without ``horizon``. By age, also ``cohorts``,
            ``cohort_error`` and ``cohort_coverage``, of the cohorts aged 30 at the origin.

        Examples
        --------
        >>> scores = fj.backtest_tfr("india", origins=[2001], horizon=5, out="run")
        >>> len(fj.load("run").overall())
        1
        """
        return self._record.labelled("overall")

    def forecasts(self) -> pd.DataFrame:
        """Each forecast that was scored, beside what happened.

        Returns
        -------
        DataFrame
            Keys, ``origin``, ``year``, ``tfr``, ``median``, ``lower``, ``upper``; by age, the
            rates' scores too.

        Examples
        --------
        >>> scores = fj.backtest_tfr("india", origins=[2001], horizon=5, out="run")
        >>> fj.load("run").forecasts()["year"].tolist()
        [2002, 2003, 2004, 2005, 2006]
        """
        return self._record.labelled("forecasts")
