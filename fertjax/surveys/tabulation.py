"""Tabulate birth histories."""

from typing import Unpack

import pandas as pd

from fertjax.declarations import only, takes
from fertjax.reading.options import Reading, Source
from fertjax.reading.plausibility import check_schedules
from fertjax.reading.sources import read_table
from fertjax.results.record import Record
from fertjax.results.result import Result
from fertjax.surveys.birth_histories import tabulate
from fertjax.surveys.options import RateDefinition, TabulateOptions
from fertjax.surveys.variables import needed_columns
from fertjax.surveys.views import tabulate_contents


class Tabulation(Result):
    """A saved tabulation."""

    _MAIN = "totals"
    _contents = staticmethod(tabulate_contents)

    def table(self) -> pd.DataFrame:
        """What `tabulate_births` returned."""
        return self._record.labelled("schedules")

    def totals(self) -> pd.DataFrame:
        """Keys, women, tfr, tfr_se, gfr, gfr_se, design_effect."""
        return self._record.labelled("totals")


@takes
def run_tabulation(data: Source, **options: Unpack[TabulateOptions]) -> Tabulation:
    reading = Reading.of(options)
    found, totals = tabulate(
        read_table(data, reading, needed_columns(reading, options["all_women_factor"])),
        options["window"],
        options["age_width"],
        options["all_women_factor"],
    )
    check_schedules(found)
    found.warn()
    messages = [found.doubts.get(index, "") for index in range(len(totals))]
    status = totals[["population"]].assign(
        status=["warning" if text else "ok" for text in messages], message=messages
    )
    record = Record.of("tabulate", only(RateDefinition, options), found)
    record.tables = {"schedules": found.rows, "totals": totals, "status": status}
    result = Tabulation(record)
    if (out := options["out"]) is not None:
        result.save(out)
    return result


@takes
def tabulate_births(data: Source, **options: Unpack[TabulateOptions]) -> pd.DataFrame:
    """A DHS women's file to keys, age, age_width, births, exposure, rate, se, effective_exposure.

    `window` counts months before the interview. `attrs["totals"]` lists each group's TFR and
    general fertility rate, with standard errors. `fit_schedules` takes the table as it is.
    """
    result = run_tabulation(data, **options)
    table = result.table()
    table.attrs = {"account": result.account, "totals": result.totals().to_dict("records")}
    return table
