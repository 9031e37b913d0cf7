"""The result of `fit_apc`."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from fertjax.apc import respondents
from fertjax.apc.design import Design
from fertjax.apc.effects import CoefficientPosterior, prevalence
from fertjax.apc.formula import Formula, parse
from fertjax.apc.views import apc_contents
from fertjax.compute.chunks import single_threaded_blas
from fertjax.declarations import documented, takes
from fertjax.errors import InputError, check_choice
from fertjax.options import Folder, ReadingOptions
from fertjax.reading.labels import labels_of
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import with_keys
from fertjax.reading.sources import read_table
from fertjax.results.result import Result, Where

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ApcFit(Result):
    """Fitted age-period-cohort models, from ``fit_apc``. Effects are on the logit scale.

    Examples
    --------
    >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
    >>> fit
    <ApcFit: 1 ok>
    """

    _MAIN = "effects"
    _contents = staticmethod(apc_contents)
    _PLOTS = ("effects", "second_differences", "prevalence")

    def _table(self, name: str) -> pd.DataFrame:
        self._fitted(None)
        return self._record.labelled(name)

    @property
    def abic(self) -> Any:
        """Akaike's Bayesian information criterion. Lower is better.

        Returns
        -------
        float or Series
            With ``by``, a Series indexed by the keys.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> fit.abic > 0
        True
        """
        status, keys = self.status(), len(self._record.keys.columns)
        return (
            status.set_index(list(status.columns[:keys]))["abic"]
            if keys
            else float(status["abic"][0])
        )

    def effects(self) -> pd.DataFrame:
        """The effects, whose linear trend is the prior's doing.

        Returns
        -------
        DataFrame
            Keys, ``factor``, ``covariate`` (empty for a main effect), ``level``, ``estimate``,
            ``se``, ``lower``, ``upper``.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> "estimate" in fit.effects()
        True
        """
        return self._table("effects")

    def second_differences(self) -> pd.DataFrame:
        """The curvature of each effect, which the data identify whatever the linear trend.

        Returns
        -------
        DataFrame
            The columns of ``effects()``.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> len(fit.second_differences())
        17
        """
        return self._table("second_differences")

    def variances(self) -> pd.DataFrame:
        """Each smooth term's variance of first differences.

        Returns
        -------
        DataFrame
            Keys, ``factor``, ``covariate``, ``variance``; if it was sampled, with its interval.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> len(fit.variances())
        3
        """
        return self._table("variances")

    def fitted(self) -> pd.DataFrame:
        """Each cell's observed and fitted prevalence.

        Returns
        -------
        DataFrame
            Keys, the cell's age, period and covariates, its counts, and the fitted prevalence with
            ``lower`` and ``upper``.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> len(fit.fitted())
        35
        """
        return self._table("fitted")

    def models(self) -> pd.DataFrame:
        """Every candidate that was fitted, best first.

        Returns
        -------
        DataFrame
            Keys, ``model``, ``n_coefficients``, ``n_variances``, ``abic``, ``message``.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> fit.models()["model"].tolist()
        ['GAPC']
        """
        status = self._record.tables["status"]
        names = ["population", "model", "n_coefficients", "n_variances", "abic", "message"]
        rows = pd.concat(
            [self._record.tables.get("models"), status.loc[status["status"] == "invalid", names]]
        )
        return with_keys(self._record.keys, rows.sort_values("population", kind="stable"))

    def _model(self, population: int) -> tuple[Design, Formula, CoefficientPosterior]:
        tables, options = self._record.tables, self._record.options
        design, values = (
            tables[name].query(f"population == {population}") for name in ("_design", "_posterior")
        )
        status = tables["status"].iloc[population]
        matrix = values["value"].to_numpy().reshape(status["n_coefficients"], -1)
        posterior = CoefficientPosterior(
            matrix[:, 0], matrix[:, 1:], options["sampler"] != "laplace", options["level"]
        )
        return Design.from_json(design["json"].item()), parse(status["model"])[0], posterior

    @takes
    def predict(self, data: Source, **reading: Unpack[ReadingOptions]) -> pd.DataFrame:
        """The prevalence for new rows.

        Parameters
        ----------
        data : DataFrame, path or str
            With the ages, years, covariates and keys that the model used.

        Returns
        -------
        DataFrame
            The same rows with ``prevalence``, ``lower`` and ``upper``; blank where one is
            incomplete.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> fit.predict(fj.simulate_apc(women=5))["prevalence"].between(0, 1).all().item()
        True
        """
        table = read_table(data, Reading.of(reading))
        keys = self._record.keys
        options = self._record.options
        times = respondents.ages_and_periods(table, options["age"], options["period"])
        rows = pd.DataFrame({role: values for role, (_, values) in times.items()})
        row_keys = table.frame[[table.column(name) for name in keys.columns]]
        labels = labels_of(keys, in_order=True)
        known = {labels[index]: index for index in self._fitted(None)}
        result = np.full((len(rows), 3), np.nan)
        for label, members in rows.groupby(
            np.array(labels_of(row_keys, in_order=True))
        ).indices.items():
            if label not in known:
                raise InputError(f"No model was fitted for {label.replace(chr(31), ', ')}.")
            design, formula, posterior = self._model(known[label])
            population_rows = rows.iloc[members].copy()
            for name in {name for _, name in formula if name}:
                population_rows[f":{name}"] = respondents.covariate(
                    table, table.column(name), bool(design.codings[name].categories)
                )[members]
            if len(population_rows := population_rows.dropna()):
                with single_threaded_blas:
                    result[population_rows.index] = prevalence(
                        design, formula, posterior, population_rows
                    )
        return table.frame.assign(prevalence=result[:, 0], lower=result[:, 1], upper=result[:, 2])

    @documented
    def plot(
        self, kind: str = "effects", *, where: Where = None, path: Folder | None = None
    ) -> "Figure":
        """Draw the first population that ``where`` picks.

        Parameters
        ----------
        kind : str
            ``effects`` with their interactions, ``second_differences`` or ``prevalence``.

        Examples
        --------
        >>> fit = fj.fit_apc(fj.simulate_apc(), outcome="using")
        >>> figure = fit.plot("prevalence")
        """
        from fertjax.apc import plots
        from fertjax.results import figures

        check_choice("kind of plot", kind, self._PLOTS)
        return figures.saved(plots.draw(self._record, kind, self._fitted(where)[0]), path)
