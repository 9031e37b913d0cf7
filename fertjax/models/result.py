"""The result of `fit_model`."""

from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.chunks import single_threaded_blas
from fertjax.declarations import documented, takes
from fertjax.engine.model import element_names
from fertjax.errors import InputError, check_choice, warn_of_data
from fertjax.models.views import labels_of, model_contents, outputs_of
from fertjax.options import Folder, TableOptions
from fertjax.reading.labels import describe
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import with_keys
from fertjax.reading.sources import read_table
from fertjax.results import questions, runs
from fertjax.results.draws import Quantities
from fertjax.results.result import MOST_PANELS, Where
from fertjax.results.sampled import SampledResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ModelFit(SampledResult):
    """The posteriors of your own model, from ``fit_model``.

    Examples
    --------
    >>> import numpyro, pandas as pd
    >>> from numpyro.distributions import Gamma, Poisson
    >>> def level(births):
    ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
    >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
    >>> fit
    <ModelFit: 1 ok>
    """

    _contents = staticmethod(model_contents)
    _PLOTS = ("intervals", "traces", "histograms")

    def summary(self) -> pd.DataFrame:
        """The posterior of each latent and deterministic site.

        Returns
        -------
        DataFrame
            Keys; ``parameter``, such as ``slope``, ``beta[0]`` or ``effect[North]``; ``mean``,
            ``median``, ``mode``, ``sd``, ``lower``, ``upper``, ``ess``, ``r_hat``, ``ess_tail``,
            ``mcse_mean``, ``mcse_sd``.

        Examples
        --------
        >>> import numpyro, pandas as pd
        >>> from numpyro.distributions import Gamma, Poisson
        >>> def level(births):
        ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
        >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
        >>> fit.summary()["parameter"].tolist()
        ['mu']
        """
        return self._record.labelled("summary")

    def _add_loo(self) -> None:
        if "loo" not in self._record.tables and self._job and len(valid := self._valid()):
            table = self._job.loo(valid)
            self._record.tables |= {} if table is None else {"loo": table}

    def loo(self) -> pd.DataFrame:
        """How well the model predicts each population's data, leaving out one point at a time.

        Returns
        -------
        DataFrame
            Keys; ``elpd``, the expected log predictive density by PSIS-LOO, where higher is better;
            its standard error ``se``; and the largest ``pareto_k``. Above 0.7, the ``elpd`` is too
            uncertain to use. Populations that failed have blanks.

        Examples
        --------
        >>> import numpyro, pandas as pd
        >>> from numpyro.distributions import Gamma, Poisson
        >>> def level(births):
        ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
        >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
        >>> -12 < fit.loo()["elpd"].item() < -11
        True
        """
        self._add_loo()
        if "loo" not in self._record.tables:
            raise InputError(
                "loo needs a fitted model with an observed site, or with a factor for each row."
            )
        table = self._record.tables["loo"].set_index("population")
        table = table[self._usable()[table.index]].reindex(np.arange(len(self._record.keys)))
        return with_keys(self._record.keys, table.reset_index(names="population"))

    @takes
    def predict(
        self, rows: Source, *, site: str | None = None, **reading: Unpack[TableOptions]
    ) -> pd.DataFrame:
        """Predict the observed site for new rows, with the noise of new data.

        Parameters
        ----------
        rows : DataFrame or path
            With the columns that the prediction depends on. Without the keys, every population
            gets these rows.
        site : str, optional
            Which site to predict, if several are observed. A deterministic one has no noise.

        Returns
        -------
        DataFrame
            The rows, and then ``mean``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import numpyro, pandas as pd
        >>> from numpyro.distributions import Gamma, Poisson
        >>> def level(births):
        ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
        >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
        >>> fit.predict(pd.DataFrame({"year": [2030]}))["mean"].between(19, 22).item()
        True
        """
        from fertjax.models.prediction import predict

        if self._job is None:
            raise InputError("A saved run does not hold the model's code: fit again to predict.")
        table = read_table(rows, Reading.of(reading))
        table = table.with_frame(
            table.frame[selected_rows(table.frame, reading["where"], table.name)]
        )
        with single_threaded_blas:
            predicted, involved = predict(self._job, table, site, self._batches, self._usable())
        if doubts := questions.doubts_about(self._record, involved, "so their rows are blank"):
            warn_of_data(" ".join(doubts))
        return predicted

    @documented
    def plot(
        self, kind: str = "intervals", *, where: Where = None, path: Folder | None = None
    ) -> "Figure":
        """Draw the first 12 parameters.

        Parameters
        ----------
        kind : str
            ``intervals``, across the populations; or ``traces`` or ``histograms``, of the first.

        Examples
        --------
        >>> import numpyro, pandas as pd
        >>> from numpyro.distributions import Gamma, Poisson
        >>> def level(births):
        ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
        >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
        >>> figure = fit.plot("traces")
        """
        from fertjax.models import plots
        from fertjax.results import draw_plots, figures

        check_choice("kind of plot", kind, self._PLOTS)
        chosen = self._fitted(where)
        if kind == "intervals":
            return figures.saved(plots.intervals(self._record, chosen), path)
        draws = self._draws(chosen[:1])[0]
        shown = np.flatnonzero(np.isfinite(draws).any(axis=(1, 2)))[:MOST_PANELS]
        names = np.array(self._quantities().names)[shown].tolist()
        draw = draw_plots.traces if kind == "traces" else draw_plots.histograms
        return figures.saved(
            draw(names, draws[shown], describe(self._record.keys, chosen[0])), path
        )

    def _quantities(self) -> Quantities:
        outputs, labels = outputs_of(self._record), labels_of(self._record)
        return Quantities(element_names(outputs, labels), outputs=outputs, labels=labels)

    def _write(self, folder: runs.RunFolder, with_files: bool = True) -> None:
        self._add_loo()
        super()._write(folder, with_files)
