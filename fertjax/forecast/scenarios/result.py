"""What a forecast with scenarios can do."""

from dataclasses import replace
from typing import Self

import pandas as pd

from fertjax.errors import InputError, check_choice, warn_of_data
from fertjax.forecast.scenarios.tables import of_scenarios
from fertjax.results.record import CAUSES, Record
from fertjax.results.result import Result
from fertjax.wording import option_name

OF_THE_FORECAST_ALONE = ("cohorts", "paths", CAUSES)


class ScenarioRecord(Record):
    """Every table that users see names its scenario."""

    def labelled(self, name: str) -> pd.DataFrame:
        table = super().labelled(name)
        if "scenario" in self.keys and name != "scenarios":
            table = table.rename(columns={"scenario": "scenario_key"})
        return table.assign(scenario=self.options["scenario"])


def _record_of(record: Record, name: str, headline: str) -> ScenarioRecord:
    def rows(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["scenario"] == name].reset_index(drop=True)

    saved, tables = record.tables, {}
    for table in saved.keys() - {*map(of_scenarios, saved), *OF_THE_FORECAST_ALONE}:
        own = saved.get(of_scenarios(table))
        tables[table] = saved[table] if own is None else rows(own).drop(columns="scenario")
    tables |= {table: rows(saved[table]) for table in ("scenarios", "_assumptions")}
    tables["_own_status"] = saved["status"]
    if record.options.get("_takes_women_as_given") and (women := saved.get("women")) is not None:
        tables["women"] = women.assign(lower=women["median"], upper=women["median"])
    options = record.options | {"scenario": name, "keep_paths": False}
    account = f"The scenario {name!r}, which is an assumption. {headline} {record.account}"
    return ScenarioRecord(**vars(replace(record, options=options, account=account, tables=tables)))


class WithScenarios(Result):
    def scenarios(self) -> pd.DataFrame:
        """What the scenarios assume, and where that lies in the forecast itself.

        Returns
        -------
        DataFrame
            The keys of the series or the wholes; ``year``; ``tfr`` or ``births``; ``percentile``,
            the percentage of the forecast's paths that lie lower; and ``scenario``.

        Examples
        --------
        >>> ahead = fj.forecast_tfr("india", scenarios=["low", "high"])
        >>> (ahead.scenarios().query("scenario == 'high'")["percentile"] > 50).all().item()
        True
        """
        if "scenarios" not in self._record.tables:
            raise InputError(f"This forecast has no scenarios: give {option_name('scenarios')}.")
        return self._record.labelled("scenarios")

    def scenario(self, name: str) -> Self:
        """The forecast under one of its scenarios.

        Parameters
        ----------
        name : str
            As it stands in ``scenarios``.

        Returns
        -------
        result
            Of this same class, without ``paths()`` and ``cohorts()``. Its tables end in a column
            ``scenario``, and its ``status()`` says where the assumption lies in the forecast.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"scenario": ["slow"], "year": [2020], "tfr": [2.1]})
        >>> slow = fj.forecast_tfr("india", scenarios=table).scenario("slow").forecast()
        >>> slow.query("year == 2020")["upper"].round(3).item()
        2.1
        """
        self.scenarios()
        about, name = self._record.tables["_assumptions"].set_index("scenario"), str(name)
        check_choice("scenario", name, about.index)
        if name == self._record.options.get("scenario"):
            return self
        if about["is_doubted"][name]:
            warn_of_data(f"The scenario {name!r}: {about['headline'][name]}")
        return type(self)(_record_of(self._record, name, about["headline"][name]), self._job)

    def _refuse_under_a_scenario(self, what: str) -> None:
        if "scenario" in self._record.options:
            raise InputError(f"A scenario has no {what}: ask the forecast itself for those.")

    def _tally(self) -> str:
        name = self._record.options.get("scenario")
        return super()._tally() + ("" if name is None else ", assuming a scenario")
