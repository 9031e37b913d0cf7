"""Choose an ARIMA's order."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.declarations import documented, takes
from fertjax.errors import InputError, check_whole
from fertjax.forecast.arima import identification
from fertjax.forecast.arima.groups import ArimaSettings
from fertjax.forecast.arima.selection import SelectionTask, checked_order, ranked
from fertjax.forecast.forecaster import arima_settings
from fertjax.forecast.options import OrderOptions
from fertjax.forecast.panel import to_panel
from fertjax.inputs.api import yearly_series
from fertjax.options import Folder, ReadingOptions
from fertjax.reading.labels import describe
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import with_keys
from fertjax.results.execution import Execution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LAGS_SHOWN = 1000


@takes
def compare_arima(
    data: Source,
    *,
    orders: Sequence[Sequence[int]] | None = None,
    intercept: bool = True,
    log: bool = False,
    **options: Unpack[OrderOptions],
) -> pd.DataFrame:
    """Rank ARIMA orders by AIC, within each number of differences.

    Parameters
    ----------
    orders : sequence of (p, d, q), optional
        Without it, the KPSS test chooses d, and p and q run from 0 to 2.
    intercept : bool
        Whether the differences have a mean.
    log : bool
        Whether to fit the logarithm.

    Returns
    -------
    DataFrame
        Keys, ``p``, ``d``, ``q``, ``log_likelihood``, ``aic``, ``bic``, ``rank``, the estimates,
        and ``message``.

    Examples
    --------
    >>> fj.compare_arima("india", orders=[(0, 1, 0), (1, 1, 1)])["rank"].tolist()
    [1.0, 2.0]
    """
    settings = arima_settings(options["likelihood"], intercept, log, options["search"])
    if orders is not None and not len(orders):
        raise InputError("orders must hold at least one order, such as (0, 2, 1).")
    task = SelectionTask(None if orders is None else tuple(map(checked_order, orders)), settings)
    execution = Execution.of(options)
    found = yearly_series(data, Reading.of(options))
    panel = to_panel(found)
    tables = execution.run(task, partial(take, panel), panel.population)
    return with_keys(found.keys, ranked(tables["comparison"]))


class Identification:
    """Differences, KPSS tests and autocorrelations, from ``identify_arima``.

    Examples
    --------
    >>> evidence = fj.identify_arima("india")
    >>> len(evidence.kpss())
    3
    """

    def __init__(self, data: Source, d: int | None, lags: int, log: bool, reading: Reading) -> None:
        found = yearly_series(data, reading)
        self._keys, self._panel, self._log = found.keys, to_panel(found), log
        self._values = ArimaSettings(log=log).scaled(self._panel)
        self._d = identification.differences_needed(self._values)
        self._d[:] = self._d if d is None else d
        by_d = np.array(
            [identification.difference(self._values, n) for n in range(self._d.max() + 1)]
        )
        self._differenced = by_d[self._d, self._panel.population]
        self._acf, self._pacf = identification.autocorrelations(self._differenced, lags)

    def kpss(self) -> pd.DataFrame:
        """The KPSS test of stationarity after 0, 1 and 2 differences.

        Returns
        -------
        DataFrame
            Keys, ``d``, the statistic ``kpss``, ``stationary`` at 5%, and ``chosen``.

        Examples
        --------
        >>> evidence = fj.identify_arima("india")
        >>> evidence.kpss()["stationary"].tolist()[0]
        False
        """
        tries = np.arange(identification.MOST_DIFFERENCES + 1)
        tests = np.column_stack(
            [
                identification.kpss(identification.difference(self._values, d))
                for d in tries.tolist()
            ]
        )
        series, d = np.indices(tests.shape).reshape(2, -1)
        columns = {"population": series, "d": d, "kpss": tests.ravel()}
        columns |= {
            "stationary": tests.ravel() <= identification.KPSS_CRITICAL,
            "chosen": d == self._d[series],
        }
        return with_keys(self._keys, pd.DataFrame(columns))

    def correlations(self) -> pd.DataFrame:
        """The autocorrelations of the differences.

        Returns
        -------
        DataFrame
            Keys, ``d``, ``lag``, ``acf``, ``pacf``, and the ``bound`` that white noise stays within
            95% of the time.

        Examples
        --------
        >>> evidence = fj.identify_arima("india")
        >>> len(evidence.correlations())
        15
        """
        series, lag = np.indices(self._acf.shape).reshape(2, -1)
        count = identification.centred(self._differenced)[1][series]
        columns = {"population": series, "d": self._d[series], "lag": lag + 1}
        columns |= {
            "acf": self._acf.ravel(),
            "pacf": self._pacf.ravel(),
            "bound": 1.96 / np.sqrt(count.clip(1)),
        }
        return with_keys(self._keys, pd.DataFrame(columns)[lag + 1 < count])

    @documented
    def plot(self, *, where: Any = None, path: Folder | None = None) -> "Figure":
        """Draw the first chosen series, its differences, and their ACF and PACF.

        Examples
        --------
        >>> evidence = fj.identify_arima("india")
        >>> figure = evidence.plot()
        """
        from fertjax.forecast import plots
        from fertjax.results import figures

        row, panel = int(np.argmax(selected_rows(self._keys, where, "The result"))), self._panel
        years = panel.last_year[row] + panel.step[row] * (
            np.arange(panel.tfr.shape[1]) + 1 - panel.length[row]
        )
        figure = plots.identification(
            pd.Series(panel.tfr[row], years),
            pd.Series(self._differenced[row], years + self._d[row] * panel.step[row]),
            {"ACF": self._acf[row], "PACF": self._pacf[row]},
            f"Differences of order {self._d[row]}" + (" of the log" if self._log else ""),
            describe(self._keys, row),
        )
        return figures.saved(figure, path)


@takes
def identify_arima(
    data: Source,
    *,
    d: int | None = None,
    lags: int = 15,
    log: bool = False,
    **reading: Unpack[ReadingOptions],
) -> Identification:
    """Box and Jenkins' evidence on an ARIMA's order.

    Parameters
    ----------
    d : int, optional
        The number of differences. Without it, the KPSS test chooses for each series.
    lags : int
        How many autocorrelations to compute.
    log : bool
        Whether to take the logarithm first.

    Returns
    -------
    Identification
        With ``kpss()``, ``correlations()`` and ``plot()``.

    Examples
    --------
    >>> evidence = fj.identify_arima("india")
    >>> evidence.kpss().query("chosen")["d"].item()
    1
    """
    check_whole("lags", lags, 1, MOST_LAGS_SHOWN)
    if d is not None:
        checked_order((0, d, 0))
    return Identification(data, d, lags, log, Reading.of(reading))
