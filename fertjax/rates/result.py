"""The result of `estimate_rates`."""

from typing import TYPE_CHECKING

import pandas as pd

from fertjax.declarations import documented
from fertjax.options import Folder
from fertjax.rates.prior import AGES
from fertjax.rates.views import estimate_contents
from fertjax.results.draws import Quantities
from fertjax.results.result import Where
from fertjax.results.sampled import SampledResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RateEstimate(SampledResult):
    """Estimated rates at single years of age, from ``estimate_rates``.

    Its draws have the variable ``rate``, at ages 10 to 54.

    Examples
    --------
    >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
    >>> found
    <RateEstimate: 1 ok>
    """

    _contents = staticmethod(estimate_contents)
    _PLOTS = ("rates",)

    def rates(self) -> pd.DataFrame:
        """One row for each population and single year of age.

        Returns
        -------
        DataFrame
            Keys; ``age``; ``observed``, the rate of the age's group; ``estimate``, the posterior
            mean; and the interval from ``lower`` to ``upper``. Rates are per woman.

        Examples
        --------
        >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> found.rates().nlargest(1, "estimate")["age"].between(28, 31).item()
        True
        """
        return self._record.labelled("rates")

    def summary(self) -> pd.DataFrame:
        """The posterior of the TFR, and of the mean and sd of the age at birth.

        Returns
        -------
        DataFrame
            Keys, ``parameter`` (``tfr``, ``mean_age``, ``sd_age``, and such as ``rate_15_19``
            for each of ``age_groups``), ``mean``, ``median``, ``sd``,
            ``lower``, ``upper``, ``ess``, ``r_hat``, ``ess_tail``, ``mcse_mean``, ``mcse_sd``. A
            TFR that exact groups fix has no diagnostics.

        Examples
        --------
        >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> found.summary()["mean"].round(1).tolist()[0]
        1.7
        """
        return self._record.labelled("summary")

    @documented
    def plot(self, *, where: Where = None, path: Folder | None = None) -> "Figure":
        """Draw the observed and estimated rates of up to 12 populations.

        Examples
        --------
        >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> figure = found.plot(path="rates.png")
        """
        from fertjax.rates import plots

        return self._plot(plots.estimates, where, path)

    def _quantities(self) -> Quantities:
        return super()._quantities()._replace(vector="rate", axis="age", ticks=AGES.tolist())
