"""Tabulate birth histories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fertjax.declarations import only, takes
from fertjax.reading.options import Reading, Source
from fertjax.results.driver import Job, run_job
from fertjax.results.execution import Execution
from fertjax.results.record import Record
from fertjax.results.result import Result
from fertjax.surveys.birth_histories import tabulate, with_doubts_about_ages
from fertjax.surveys.options import RateDefinition, TabulateOptions
from fertjax.surveys.several import read_women
from fertjax.surveys.views import tabulate_contents


class Tabulation(Result):
    """A saved tabulation, from ``load``.

    Examples
    --------
    >>> import pandas as pd
    >>> women = pd.DataFrame({"v005": 1, "v008": 1400, "v011": list(range(801, 1220)) * 5})
    >>> women["b3_01"] = (1399 - women.index % 199).where(women.index % 4 == 0)
    >>> table = fj.tabulate_births(women, out="run")
    >>> fj.load("run")
    <Tabulation: 1 ok>
    """

    _MAIN = "totals"
    _contents = staticmethod(tabulate_contents)

    def table(self) -> pd.DataFrame:
        """The rates by age.

        Returns
        -------
        DataFrame
            What ``tabulate_births`` returned.

        Examples
        --------
        >>> import pandas as pd
        >>> women = pd.DataFrame({"v005": 1, "v008": 1400, "v011": list(range(801, 1220)) * 5})
        >>> women["b3_01"] = (1399 - women.index % 199).where(women.index % 4 == 0)
        >>> table = fj.tabulate_births(women, out="run")
        >>> len(fj.load("run").table())
        7
        """
        return self._record.labelled("schedules")

    def totals(self) -> pd.DataFrame:
        """The TFR and the general fertility rate, with their standard errors.

        Returns
        -------
        DataFrame
            Keys, ``women``, ``tfr``, ``tfr_se``, ``gfr``, ``gfr_se``, ``design_effect``;
            and without ``years``, the ``date`` of the window's middle.

        Examples
        --------
        >>> import pandas as pd
        >>> women = pd.DataFrame({"v005": 1, "v008": 1400, "v011": list(range(801, 1220)) * 5})
        >>> women["b3_01"] = (1399 - women.index % 199).where(women.index % 4 == 0)
        >>> table = fj.tabulate_births(women, out="run")
        >>> fj.load("run").totals()["women"].item()
        2095
        """
        return self._record.labelled("totals")


class TabulateJob(Job[Tabulation]):
    result = Tabulation

    def __init__(self, data: Source | Sequence[Source], options: TabulateOptions) -> None:
        reading, factor = Reading.of(options), options["all_women_factor"]
        rates = tabulate(
            read_women(data, reading, factor), options["window"], options["age_width"], factor
        )
        found, self.totals = with_doubts_about_ages(rates), rates.totals
        replace(found, doubts={**found.doubts, **found.problems}).warn()
        if options["year_width"] > 1:
            found = found.with_columns(year_width=options["year_width"])
        record = Record.of("tabulate", only(RateDefinition, options), found)
        super().__init__(options, found, record)

    def compute(self, execution: Execution) -> dict[str, Any]:
        problems = self.found.problem_texts
        verdicts = {
            "status": np.where(problems == "", "ok", "invalid").astype(object),
            "message": problems,
        }
        status = {"population": np.arange(len(problems))} | verdicts
        return {"schedules": self.found.rows, "totals": self.totals, "status": status}


@takes
def run_tabulation(
    data: Source | Sequence[Source], **options: Unpack[TabulateOptions]
) -> Tabulation:
    return run_job(TabulateJob(data, options))


@takes
def tabulate_births(
    data: Source | Sequence[Source], **options: Unpack[TabulateOptions]
) -> pd.DataFrame:
    """Turn a survey's birth histories into weighted births, exposure and rates by age.

    Parameters
    ----------
    data : DataFrame, path, str, or a list of them
        One row for each woman: a DHS women's file, MICS's ``wm`` with its ``bh`` as ``births``, or
        any table whose roles ``columns`` names. With ``years``, the surveys of a list add up to one
        trend; without it, each has its own rates under the key ``survey``.

    Returns
    -------
    DataFrame
        Keys, ``age``, ``age_width``, ``births``, ``exposure``, ``rate``, its design-based ``se``,
        and ``effective_exposure``. ``attrs["totals"]`` lists each group's TFR and general fertility
        rate, with standard errors. ``years`` adds the key ``year``, and a year without the oldest
        ages has no TFR. Longer periods add a last column ``year_width``. The fitting functions take
        the table as it is.

    Examples
    --------
    >>> import pandas as pd
    >>> women = pd.DataFrame({"v005": 1, "v008": 1400, "v011": list(range(801, 1220)) * 5})
    >>> women["b3_01"] = (1399 - women.index % 199).where(women.index % 4 == 0)
    >>> len(fj.tabulate_births(women))
    7
    """
    result = run_tabulation(data, **options)
    table = result.table()
    table.attrs = {"account": result.account, "totals": result.totals().to_dict("records")}
    return table
