"""Back-test forecasts from rolling origins."""

from typing import Unpack

import pandas as pd

from fertjax.declarations import takes
from fertjax.errors import InputError
from fertjax.forecast.api import Forecaster, check_horizon
from fertjax.forecast.backtest import scores as backtest
from fertjax.forecast.options import BacktestOptions
from fertjax.forecast.panel import to_panel
from fertjax.forecast.views import backtest_contents
from fertjax.inputs.api import yearly_series
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Populations
from fertjax.results.record import Record
from fertjax.results.result import Result
from fertjax.results.saving import saving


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


def _score(
    forecaster: Forecaster, found: Populations, years: list[int], horizon: int
) -> dict[str, pd.DataFrame]:
    scored, statuses = [], []
    for origin in years:
        known = to_panel(found, until=origin)
        known.problem[(known.last_year + known.step <= origin) & (known.problem == "")] = (
            f"The series stops before the origin {origin}."
        )
        tables = forecaster.run(known, horizon)
        statuses.append(backtest.origin_status(tables["status"], found, origin))
        if "forecast" in tables:
            rows = backtest.errors(
                pd.DataFrame(tables["forecast"]),
                known,
                found.rows,
                origin,
                forecaster.sampling.level,
            )
            scored.append(rows[rows["horizon"] <= horizon])
    if not sum(map(len, scored)):
        reason = next(filter(None, statuses[0]["message"]), "No value follows within the horizon.")
        forecaster.execution.discard_checkpoints()
        raise InputError(f"No forecast of {found.source} can be checked. {reason}")
    rows = pd.concat(scored, ignore_index=True)
    return {
        "backtest": backtest.scores(rows, ["origin", "horizon"]),
        "overall": backtest.scores(rows, ["origin"]),
        "forecasts": rows[["population", "origin", "year", "tfr", "median", "lower", "upper"]],
        "status": pd.concat(statuses, ignore_index=True),
    }


@takes
def run_backtest(data: Source, **options: Unpack[BacktestOptions]) -> Backtest:
    origins, horizon = options["origins"], options["horizon"]
    forecaster = Forecaster.of(options)
    check_horizon(horizon, forecaster.sampling)
    found = yearly_series(data, Reading.of(options))
    if found.rows.empty:
        found.raise_first_problem()
    years = backtest.checked_origins(origins, found.rows["year"].to_numpy(), horizon)
    recorded = forecaster.as_options() | {"origins": years, "horizon": horizon}
    record = Record.of("backtest", recorded, found)
    with saving(options["out"], record, backtest_contents) as destination:
        if not destination.is_complete:
            execution = forecaster.execution.saving_to(destination.checkpoints)
            record.tables = _score(forecaster.on(execution), found, years, horizon)
    return Backtest(record)


@takes
def backtest_tfr(data: Source, **options: Unpack[BacktestOptions]) -> pd.DataFrame:
    """Forecast the TFR from past years, and score that against what happened.

    Each origin's fit sees that year and earlier ones only.

    Parameters
    ----------
    data : DataFrame, path or str
        A table, a file in any format that fertjax reads, or the name of a bundled data set.

    Returns
    -------
    DataFrame
        ``origin``, ``horizon``, ``n``; ``mae``, the median's mean absolute error; ``frozen_mae``,
        that of keeping the last value; ``coverage``; and ``interval_score``, the band's width plus
        a penalty for misses.

    Examples
    --------
    >>> scores = fj.backtest_tfr("india", origins=[2001], horizon=5, out="run")
    >>> len(scores)
    5
    """
    return run_backtest(data, **options).table()
