"""The result of `estimate_rates`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fertjax.declarations import documented
from fertjax.errors import InputError
from fertjax.options import Folder
from fertjax.rates import aggregation
from fertjax.rates.prior import AGES
from fertjax.rates.views import estimate_contents
from fertjax.reading import headers
from fertjax.reading.options import as_list
from fertjax.reading.populations import with_keys
from fertjax.results import questions
from fertjax.results.draws import Quantities
from fertjax.results.keys import groups_of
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
            for each of ``age_groups``; and ``completeness``, with ``parities``), ``mean``,
            ``median``, ``sd``,
            ``lower``, ``upper``, ``ess``, ``r_hat``, ``ess_tail``, ``mcse_mean``, ``mcse_sd``. A
            TFR that exact groups fix has no diagnostics.

        Examples
        --------
        >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> found.summary()["mean"].round(1).tolist()[0]
        1.7
        """
        return self._record.labelled("summary")

    def effects(self) -> pd.DataFrame:
        """How the TFR differs by the keys in ``together``, and by the ``covariates``.

        Returns
        -------
        DataFrame
            Any keys that split the table into separate problems; ``term``, a key or a covariate;
            its ``value``, which is blank for a number; the ``ratio`` of the TFR, with the other
            terms held fixed; and its interval from ``lower`` to ``upper``. A number's ratio is for
            one unit of it, and a value's is to the geometric mean of its term's values.

        Examples
        --------
        >>> found = fj.estimate_rates("ethiopia2011", exposure=1000, together="region")
        >>> found.effects().nsmallest(1, "ratio")["value"].item()
        'addis_ababa'
        """
        if "effects" not in self._record.tables:
            raise InputError("Only an estimate of several places or groups together has effects.")
        return self._record.labelled("effects")

    def pf_ratios(self) -> pd.DataFrame:
        """Brass's P/F ratios, of an estimate with ``parities``.

        Returns
        -------
        DataFrame
            Keys; ``age`` and ``age_width``; ``parity``, the mean number of children ever born;
            ``cumulated``, the number that the reported rates imply; and their ``ratio``.

        Examples
        --------
        >>> import pandas as pd
        >>> census = {"age": range(15, 50, 5), "ceb": [0.28, 1.53, 2.85, 4.19, 5.21, 6.03, 6.45]}
        >>> census["rate"] = [0.111, 0.245, 0.230, 0.195, 0.147, 0.072, 0.032]
        >>> len(fj.estimate_rates(pd.DataFrame(census), parities="ceb").pf_ratios())
        7
        """
        if "pf_ratios" not in self._record.tables:
            raise InputError("Only an estimate with parities has P/F ratios.")
        return self._record.labelled("pf_ratios")

    def aggregate(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Sum the populations, with each age weighted by its women.

        A ``DataWarning`` names populations that failed and are left out, a total that stands beside
        its parts, and places that lack some years.

        Parameters
        ----------
        by : str or list of str, optional
            The keys to keep, such as the year. Without any, all populations make one sum.

        Returns
        -------
        DataFrame
            The keys in ``by``, and then the columns of ``summary()``.

        Examples
        --------
        >>> found = fj.estimate_rates("ethiopia2011", exposure=1000)
        >>> found.aggregate()["parameter"].tolist()
        ['tfr', 'mean_age', 'sd_age']
        """
        columns = self._record.keys.columns
        names = [headers.find_column(name, columns, "The result") for name in as_list(by)]
        names = list(dict.fromkeys(names))
        return questions.answer(self._record, "aggregate", names, lambda: self._aggregate(names))

    def _aggregate(self, by: list[str]) -> tuple[pd.DataFrame, list[str]]:
        record, members = self._record, np.flatnonzero(self._usable())
        if not len(members):
            raise InputError("No population was estimated, so there is nothing to sum.")
        counts, group = aggregation.counts_of(record), groups_of(record.keys, by)
        aggregation.check_counts(record, counts, members)
        aggregation.refuse_shared_women(record.keys, counts, by, members)
        doubts = questions.doubts_about(record, np.arange(len(group)), "and are left out")
        doubts += aggregation.doubts_about_members(record, counts, by, group, members)
        batches = self._batches(members, group[members])
        table = aggregation.sums(record, counts, group, batches, members, self._draws)
        return with_keys(record.keys[by], table), doubts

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
