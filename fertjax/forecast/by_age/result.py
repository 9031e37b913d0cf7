"""The result of `forecast_schedules`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fertjax.declarations import documented
from fertjax.errors import InputError, check_choice, warn_of_data
from fertjax.forecast.by_age.kept_paths import WithKeptPaths
from fertjax.forecast.by_age.outcomes import ENDS
from fertjax.forecast.by_age.views import schedule_forecast_contents
from fertjax.forecast.scenarios.result import WithScenarios
from fertjax.options import Folder
from fertjax.results.keys import named
from fertjax.results.result import Where
from fertjax.wording import option_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS_OF_PLOT = ("forecast", "rates", "cohorts", "births")


class ScheduleForecast(WithScenarios, WithKeptPaths):
    """Forecast rates by age, from ``forecast_schedules``.

    Examples
    --------
    >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
    >>> ahead.status()["model"].item()
    'by age, with the world'
    """

    _MAIN = "forecast"
    _contents = staticmethod(schedule_forecast_contents)

    @property
    def _PLOTS(self) -> tuple[str, ...]:  # type: ignore[override]
        return KINDS_OF_PLOT if "births" in self._record.tables else KINDS_OF_PLOT[:-1]

    def rates(self) -> pd.DataFrame:
        """The rates per woman in each year ahead, in the data's own age groups.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``age``, ``age_width``, ``median``, ``lower``, ``upper``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> len(ahead.rates())
        90
        """
        return self._table_or_empty("rates", ("year", "age", "age_width", *ENDS))

    def forecast(self) -> pd.DataFrame:
        """The TFR in each year ahead, from the paths' rates.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``mean``, ``median``, ``mode``, ``lower``, ``upper``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> len(ahead.forecast())
        10
        """
        return self._table_or_empty(
            "forecast", ("year", "mean", "median", "mode", "lower", "upper")
        )

    def aggregate(self) -> pd.DataFrame:
        """The TFR of all populations as a whole, from the sum of their paths.

        Each age is weighted by its women in the last observed year. With ``together``, there is
        one whole for each value of the other keys. A ``DataWarning`` names the populations that
        are left out, and those whose status is not ``ok``.

        Returns
        -------
        DataFrame
            The keys of the wholes, if any, and then the columns of ``forecast()``.

        Examples
        --------
        >>> two = {"country": ["Peru", "Chile"]}
        >>> ahead = fj.forecast_schedules("wpp2022", where=two, exposure=100_000)
        >>> ahead.aggregate().columns.tolist()
        ['year', 'mean', 'median', 'mode', 'lower', 'upper']
        """
        tables = self._record.tables
        if "aggregate" not in tables:
            raise InputError(
                "A sum weights the populations by their women, and this run has no forecast with "
                f"any: forecast from births and women, or give {option_name('exposure')}."
            )
        self._warn_of_members()
        return self._record.labelled("aggregate")

    def _warn_of_members(self, *counted_twice: int) -> None:
        tables = self._record.tables
        status = tables.get("_own_status", tables["status"])  # Without any doubt of a scenario.
        is_summed = status["population"].isin(tables["_summed"]["population"])
        kinds = {
            "are left out, as they are invalid, end early or lack women": ~is_summed,
            "are not ok, which carries over": is_summed & (status["status"] != "ok"),
            "look like totals of others, and so count twice (keep the parts alone, with where)": (
                status["population"].isin(counted_twice)
            ),
        }
        for what, chosen in kinds.items():
            if chosen.any():
                warn_of_data(f"These {what}: {named(self._record.keys, np.flatnonzero(chosen))}.")

    def births(self, total: bool = False) -> pd.DataFrame:
        """The number of births in each year ahead.

        The women come from ``future_women``, from future years of the exposure, or else from the
        table's own cohorts, up to 15 years ahead. The band holds the uncertainty of the rates, of
        the women and of the count itself.

        Parameters
        ----------
        total : bool
            Sum the populations on each path, into the wholes of ``aggregate()``.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``mean``, ``median``, ``lower``, ``upper``. The means of the places add
            up to their whole's.

        Examples
        --------
        >>> import pandas as pd
        >>> women = {"age": range(10, 55, 5), "year": 2022, "women": 1_300_000}
        >>> peru, women = {"country": "Peru"}, pd.DataFrame(women)
        >>> ahead = fj.forecast_schedules("wpp2022", where=peru, horizon=1, future_women=women)
        >>> ahead.births()["median"].between(550_000, 580_000).item()
        True
        """
        tables = self._record.tables
        self._check_births()
        if total:
            self._warn_of_members(*tables["_counted_twice"]["population"])
        return self._record.labelled("total_births" if total else "births")

    def _check_births(self, table: str = "births") -> None:
        tables = self._record.tables
        if "_why_no_births" in tables:
            raise InputError(tables["_why_no_births"]["message"].item())
        if table not in tables:
            self._fitted(None)
            raise InputError(f"This run was saved before fertjax gave {table}: run it again.")

    @documented
    def birth_paths(self, *, where: Where = None) -> pd.DataFrame:
        """The births of every simulated future. The paths of one number add up to their whole's.

        Returns
        -------
        DataFrame
            Keys, ``path``, ``year``, ``births``.

        Examples
        --------
        >>> peru = fj.read_schedules("wpp2022", where={"country": "Peru"})
        >>> town = peru[["year", "age"]].assign(births=2500 * peru["rate"], women=2500).round()
        >>> ahead = fj.forecast_schedules(town)
        >>> paths = ahead.birth_paths().query("year == 2030")
        >>> 0.3 < (paths["births"] < 1000).mean().item() < 0.7
        True
        """
        self._check_births()
        return self._paths("birth_paths", where)

    def women(self) -> pd.DataFrame:
        """The women who have the births, in the data's own age groups.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``age``, ``age_width``, ``median``, ``lower``, ``upper``. The band is
            the error of all the mothers together. One age alone is less certain.

        Examples
        --------
        >>> peru = fj.read_schedules("wpp2022", where={"country": "Peru"})
        >>> town = peru[["year", "age"]].assign(births=2500 * peru["rate"], women=2500).round()
        >>> ahead = fj.forecast_schedules(town)
        >>> ahead.women()["age"].min().item()
        10.0
        """
        self._check_births("women")
        return self._record.labelled("women")

    def decomposition(self) -> pd.DataFrame:
        """Why the mean births of each year ahead differ from those of the last observed year.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``change``, and its parts: ``from_women``, for their number;
            ``from_ages``, for how they are spread over the ages; and ``from_rates``.

        Examples
        --------
        >>> peru = fj.read_schedules("wpp2022", where={"country": "Peru"})
        >>> town = peru[["year", "age"]].assign(births=2500 * peru["rate"], women=2500).round()
        >>> ahead = fj.forecast_schedules(town)
        >>> gaps = ahead.decomposition().eval("change - from_women - from_ages - from_rates")
        >>> gaps.abs().max().item() < 1e-6
        True
        """
        self._check_births("women")
        if "decomposition" not in self._record.tables:
            raise InputError(
                "The change starts from the women of the last observed year: add that year to "
                f"{option_name('future_women')}."
            )
        return self._record.labelled("decomposition")

    def mean_age(self) -> pd.DataFrame:
        """The mean age at birth in each year ahead, from the paths' rates.

        Returns
        -------
        DataFrame
            Keys, ``year``, ``median``, ``lower``, ``upper``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> ahead.mean_age()["median"].between(27, 32).all().item()
        True
        """
        return self._table_or_empty("mean_age", ("year", *ENDS))

    def cohorts(self) -> pd.DataFrame:
        """The completed fertility of every cohort seen from age 15, whatever the horizon.

        Returns
        -------
        DataFrame
            Keys; ``cohort``, the women's year of birth; ``observed_to_age``; ``observed``, their
            births so far; and the completed number's ``median``, ``lower`` and ``upper``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> ahead.cohorts().query("cohort == 1991")["observed_to_age"].item()
        30
        """
        self._refuse_under_a_scenario("cohorts")
        return self._table_or_empty("cohorts", ("cohort", "observed_to_age", "observed", *ENDS))

    def summary(self) -> pd.DataFrame:
        """The parameters of the spread around the trend, which all populations share.

        Returns
        -------
        DataFrame
            ``parameter``, then the columns of ``ScheduleFit.summary()``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> ahead.summary()["parameter"].iloc[0]
        'log_sigma'
        """
        return self._table_or_empty("shared", ("parameter",))

    @documented
    def paths(self, *, where: Where = None) -> pd.DataFrame:
        """Every simulated future, for a population projection.

        Returns
        -------
        DataFrame
            Keys, ``path``, ``year``, ``age``, ``age_width``, ``rate``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> ahead.paths()["path"].nunique()
        2000
        """
        self._refuse_under_a_scenario("paths of the rates")
        return self._paths("paths", where)

    @documented
    def plot(
        self, kind: str = "forecast", *, where: Where = None, path: Folder | None = None
    ) -> "Figure":
        """Draw up to 12 populations: the largest, where their women are known.

        Parameters
        ----------
        kind : str
            ``forecast`` for the TFR, ``rates``, ``cohorts`` or ``births``.

        Examples
        --------
        >>> ahead = fj.forecast_schedules("wpp2022", where={"country": "Peru"})
        >>> figure = ahead.plot("cohorts")
        """
        from fertjax.forecast import plots as tfr_plots
        from fertjax.forecast.by_age import plots

        check_choice("kind of plot", kind, KINDS_OF_PLOT)
        if kind in ("births", "cohorts"):
            getattr(self, kind)()  # Which says why, if there are none.
        draws = tfr_plots.fans, plots.schedules, plots.cohorts, plots.births
        return self._plot(draws[KINDS_OF_PLOT.index(kind)], where, path)
