"""The result of `fit_apc`."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from fertjax.apc import respondents
from fertjax.apc.design import Design
from fertjax.apc.effects import Posterior, prevalence
from fertjax.apc.formula import Formula, parse
from fertjax.apc.views import apc_contents
from fertjax.declarations import takes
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
    """Fitted age-period-cohort models. Effects are on the logit scale."""

    _MAIN = "effects"
    _contents = staticmethod(apc_contents)
    _PLOTS = ("effects", "second_differences", "prevalence")

    def _table(self, name: str) -> pd.DataFrame:
        self._fitted(None)
        return self._record.labelled(name)

    @property
    def abic(self) -> Any:
        """A number; or, with `by`, a Series indexed by the keys."""
        status, keys = self.status(), len(self._record.keys.columns)
        return (
            status.set_index(list(status.columns[:keys]))["abic"]
            if keys
            else float(status["abic"][0])
        )

    def effects(self) -> pd.DataFrame:
        """Factor, covariate (empty for a main effect), level, estimate, se, lower, upper."""
        return self._table("effects")

    def second_differences(self) -> pd.DataFrame:
        """The curvature of each effect, which the data identify whatever the linear trend."""
        return self._table("second_differences")

    def variances(self) -> pd.DataFrame:
        """Each smooth term's variance of first differences; under NUTS, with its interval."""
        return self._table("variances")

    def fitted(self) -> pd.DataFrame:
        """Each cell's observed and fitted prevalence."""
        return self._table("fitted")

    def models(self) -> pd.DataFrame:
        """Every candidate that was fitted, best first; and a blank row where none could be."""
        status = self._record.tables["status"]
        names = ["population", "model", "n_coefficients", "n_variances", "abic", "message"]
        rows = pd.concat(
            [self._record.tables.get("models"), status.loc[status["status"] == "invalid", names]]
        )
        return with_keys(self._record.keys, rows.sort_values("population", kind="stable"))

    def _model(self, population: int) -> tuple[Design, Formula, Posterior]:
        tables, options = self._record.tables, self._record.options
        design, values = (
            tables[name].query(f"population == {population}") for name in ("_design", "_posterior")
        )
        status = tables["status"].iloc[population]
        matrix = values["value"].to_numpy().reshape(status["n_coefficients"], -1)
        posterior = Posterior(
            matrix[:, 0], matrix[:, 1:], options["sampler"] == "nuts", options["level"]
        )
        return Design.from_json(design["json"].item()), parse(status["model"])[0], posterior

    @takes
    def predict(self, data: Source, **reading: Unpack[ReadingOptions]) -> pd.DataFrame:
        """The rows of `data` with prevalence, lower and upper added; blank if incomplete."""
        table, keys, options = (
            read_table(data, Reading.of(reading)),
            self._record.keys,
            self._record.options,
        )
        times = respondents.ages_and_periods(table, options["age"], options["period"])
        rows = pd.DataFrame({role: values for role, (_, values) in times.items()})
        own_keys = table.frame[[table.column(name) for name in keys.columns]]
        known = {labels_of(keys.iloc[[index]])[0]: index for index in self._fitted(None)}
        result = np.full((len(rows), 3), np.nan)
        for label, members in rows.groupby(np.array(labels_of(own_keys))).indices.items():
            if label not in known:
                raise InputError(f"No model was fitted for {label.replace(chr(31), ', ')}.")
            design, formula, posterior = self._model(known[label])
            own = rows.iloc[members].copy()
            for name in {name for _, name in formula if name}:
                own[f":{name}"] = respondents.covariate(
                    table, table.column(name), bool(design.codings[name].categories)
                )[members]
            if len(own := own.dropna()):
                result[own.index] = prevalence(design, formula, posterior, own)
        return table.frame.assign(prevalence=result[:, 0], lower=result[:, 1], upper=result[:, 2])

    def plot(
        self, kind: str = "effects", *, where: Where = None, path: Folder | None = None
    ) -> "Figure":
        """`effects` with their interactions, `second_differences` or `prevalence`, of the first
        population that `where` picks. `path` saves the figure as PNG, SVG or PDF.
        """
        from fertjax.apc import plots
        from fertjax.results import figures

        check_choice("kind of plot", kind, self._PLOTS)
        return figures.saved(plots.draw(self._record, kind, self._fitted(where)[0]), path)
