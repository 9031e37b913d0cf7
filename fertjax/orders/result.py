"""The result of `estimate_orders`."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fertjax.declarations import documented
from fertjax.engine.model import Axis
from fertjax.errors import InputError, check_choice
from fertjax.options import Folder
from fertjax.orders.measures import ALL, OF_COHORT, Measures
from fertjax.orders.tables import BORN, with_cohorts
from fertjax.orders.views import orders_contents
from fertjax.rates.prior import AGES
from fertjax.reading import headers
from fertjax.reading.labels import as_text
from fertjax.results import contrasts, questions
from fertjax.results.draws import Quantities
from fertjax.results.result import Where
from fertjax.results.sampled import SampledResult

if TYPE_CHECKING:
    import matplotlib.figure

NO_COHORTS = "The years cover no cohort from age 15 to 49, which takes 35 of them."


class OrderEstimate(SampledResult):
    """Fertility by birth order, from ``estimate_orders``.

    Its draws have a variable for each parameter, and ``rate``, at ages 10 to 54. Those that start
    with ``cohort_`` are of the women who reach 15 in the population's year.

    Examples
    --------
    >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
    >>> orders
    <OrderEstimate: 40 ok>
    """

    _contents = staticmethod(orders_contents)
    _PLOTS = ("tfr", "rates")

    def rates(self) -> pd.DataFrame:
        """Each order's births to all women, at single years of age.

        Returns
        -------
        DataFrame
            Keys; ``order``, such as ``1`` or ``5+``; ``age``; ``observed``, the rate of the age's
            group; ``estimate``, the posterior mean; and the interval from ``lower`` to ``upper``.

        Examples
        --------
        >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
        >>> orders.rates()["order"].unique().tolist()
        ['1', '2', '3', '4', '5+']
        """
        return self._record.labelled("rates")

    def summary(self) -> pd.DataFrame:
        """The posterior of each year's figures, for each order and for ``all``.

        Returns
        -------
        DataFrame
            Keys, ``order``, ``parameter``, ``mean``, ``median``, ``sd``, ``lower``, ``upper``,
            ``ess``, ``r_hat``, ``ess_tail``, ``mcse_mean``, ``mcse_sd``. The parameters are
            ``tfr``, ``mean_age`` and ``tempo_adjusted_tfr``. Women by parity add
            ``life_table_tfr``; ``progression``, to each order but the open one; and
            ``childlessness``, under the order ``all``.

        Examples
        --------
        >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
        >>> len(orders.summary().query("year == 2020 and order == 'all'"))
        5
        """
        return self._record.labelled("summary")

    def cohorts(self) -> pd.DataFrame:
        """The figures of the cohorts that the years cover from age 15 to 49.

        Returns
        -------
        DataFrame
            The keys other than the year; ``cohort``, the women's year of birth; and then the
            columns of ``summary()``. The parameters are ``completed_fertility``, ``mean_age``,
            ``progression`` and ``childlessness``. With fewer than 35 years it has no rows.

        Examples
        --------
        >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
        >>> orders.cohorts()["cohort"].unique().tolist()
        [1970, 1971, 1972, 1973, 1974, 1975]
        """
        if "cohorts" in self._record.tables:
            return self._record.labelled("cohorts")
        none = pd.DataFrame({"population": [], "cohort": []}, dtype=int)
        return with_cohorts(self._record, self._record.tables["summary"].head(0), none)

    def contrast(self, key: str, against: Any, *, cohorts: bool = False) -> pd.DataFrame:
        """Compare each population with the one that has this value and the same other keys.

        Populations that failed or are in doubt are named in a ``DataWarning``.

        Parameters
        ----------
        key : str
            A key, such as a place or the year; or ``cohort``.
        against : any
            One value of that key.
        cohorts : bool
            Compare the figures of ``cohorts()``, as the key ``cohort`` always does.

        Returns
        -------
        DataFrame
            Keys; ``order``; ``parameter``; ``difference``, the posterior mean of the population's
            value less the other's; its interval from ``lower`` to ``upper``; and
            ``probability_higher``.

        Examples
        --------
        >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
        >>> change = orders.contrast("year", against=2000).query("year == 2020 and order == 'all'")
        >>> change.set_index("parameter")["probability_higher"]["tfr"].item()
        0.0
        """
        if not cohorts and str(key).casefold() != "cohort":
            return super().contrast(key, against)
        if BORN not in self._record.tables:
            raise InputError(NO_COHORTS)
        born = self._record.tables[BORN]
        keys = with_cohorts(self._record, born[["population"]], born)
        key = headers.find_column(key, keys.columns, "The table of cohorts")

        def of_cohorts() -> tuple[pd.DataFrame, list[str]]:
            among, partner = born["population"].to_numpy(), np.full(len(self._record.keys), -1)
            partner[among] = np.append(among, -1)[contrasts.partners(keys, key, against)]
            table, doubts = self._by_order(among, partner, of_cohorts=True)
            return with_cohorts(self._record, table, born), doubts

        about = key, as_text(against) if np.isscalar(against) else repr(against)
        return questions.answer(self._record, "cohort_contrast", about, of_cohorts)

    @documented
    def plot(
        self, kind: str = "tfr", *, where: Where = None, path: Folder | None = None
    ) -> "matplotlib.figure.Figure":
        """Draw the TFR beside the adjusted one, and the orders' parts, for up to 6 places.

        Parameters
        ----------
        kind : str
            ``tfr``; or ``rates``, for each order's rates by age in up to 12 populations.

        Examples
        --------
        >>> orders = fj.estimate_orders("two_regions", where={"region": "North"})
        >>> figure = orders.plot(path="orders.png")
        """
        from fertjax.orders import plots
        from fertjax.results.figures import saved

        check_choice("kind of plot", kind, self._PLOTS)
        if kind == "rates":
            return self._plot(plots.rates, where, path)
        return saved(plots.totals_and_parts(self._record, self._fitted(where)), path)

    @property
    def _measures(self) -> Measures:
        return Measures(*(self._record.options[name] for name in Measures._fields))

    def _quantities(self) -> Quantities:
        figures, orders = self._measures.figures, self._measures.orders
        axes = Axis("order", [*orders, ALL]), Axis("closed_order", orders[:-1])
        labels: dict[str, list[Axis]] = {}
        for name, group in groupby(figures, lambda figure: figure.name):
            of_name = [figure.order for figure in group]
            labels[name] = [axis for axis in axes if axis.labels == of_name]
        labels["rate"] = [Axis("birth_order", orders), Axis("age", AGES.tolist())]
        outputs = [
            (name, tuple(len(x.labels) for x in of_name)) for name, of_name in labels.items()
        ]
        return Quantities([], outputs=outputs, labels=labels)

    def _contrast(self, key: str, against: Any) -> tuple[pd.DataFrame, list[str]]:
        partner = contrasts.partners(self._record.keys, key, against)
        return self._by_order(np.arange(len(partner)), partner, of_cohorts=False)

    def _by_order(
        self, among: np.ndarray, partner: np.ndarray, of_cohorts: bool
    ) -> tuple[pd.DataFrame, list[str]]:
        every = self._measures.figures
        figures = [figure for figure in every if figure.name.startswith(OF_COHORT) == of_cohorts]
        names = [f"{order} {name.removeprefix(OF_COHORT)}" for order, name in figures]
        table, doubts = self._differences(among, partner, names, every.index(figures[0]))
        table.insert(1, "order", table["parameter"].str.split().str[0])
        return table.assign(parameter=table["parameter"].str.split().str[1]), doubts
