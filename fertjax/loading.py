"""Open saved results. This table is the one place outside a job's folder that names it."""

from pathlib import Path
from typing import Any

import fertjax
from fertjax.errors import check_choice
from fertjax.options import Folder
from fertjax.results.runs import read_record

RESULTS = {
    "estimate": "RateEstimate",
    "orders": "OrderEstimate",
    "fit": "ScheduleFit",
    "model": "ModelFit",
    "compare": "Comparison",
    "trend": "TfrEstimate",
    "forecast": "Forecast",
    "forecast by age": "ScheduleForecast",
    "backtest": "Backtest",
    "apc": "ApcFit",
    "tabulate": "Tabulation",
}


def load(folder: Folder) -> Any:
    """Open what ``save``, ``out`` or ``--out`` wrote.

    Parameters
    ----------
    folder : path
        A run folder of this or any earlier release.

    Returns
    -------
    result
        Of the class that its job returns or saves, such as ``ScheduleFit`` or ``Backtest``.

    Examples
    --------
    >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
    >>> found.save("denmark")
    >>> fj.load("denmark")
    <RateEstimate: 1 ok>
    """
    record = read_record(folder)
    check_choice("kind of run", record.kind, RESULTS)
    result = getattr(fertjax, RESULTS[record.kind])
    return result(record, folder=Path(folder).expanduser().absolute())
