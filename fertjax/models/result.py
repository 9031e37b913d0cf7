"""The result of `fit_model`."""

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from fertjax.compute.chunks import single_threaded_blas
from fertjax.compute.columns import Indices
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
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.draws import FILE_NAME, Quantities, joined_draws, posterior_tree, read_draws
from fertjax.results.result import MOST_PANELS, Where
from fertjax.results.sampled import SampledResult

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from fertjax.models.datatree import Groups

NO_CODE = "A saved run does not hold the model's code: fit again to predict."
MOST_NUMBERS = 25_000_000
"""Of the likelihoods or the draws of a tree that has both: 200 MB."""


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
            self._record.tables |= self._job.assessment(valid)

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
        for remark in self._record.options.get("_loo_remarks", ()):
            warn_of_data(remark)
        table = self._record.tables["loo"].set_index("population")
        table = table[self._usable()[table.index]].reindex(np.arange(len(self._record.keys)))
        return with_keys(self._record.keys, table.reset_index(names="population"))

    def _with_data(self, tree: "xarray.DataTree", predictions: bool = False) -> "Groups":
        """The other groups that go with a tree's posterior."""
        from fertjax.models import datatree

        posterior = tree["posterior"].to_dataset()
        chosen = posterior["population"].to_numpy()
        if self._job is None:
            assert self._folder
            return datatree.saved_groups(self._folder, chosen)
        draws = joined_draws(posterior, self._quantities())
        groups = datatree.computed_groups(self._job, chosen, draws, predictions)
        return datatree.with_coordinates(groups, posterior)

    def _has_room_for_data(self, chosen: Indices) -> bool:
        if self._job is None:
            return True
        points, sampling = self._job.points_in(chosen), self._job.sampling
        size = (
            max(points, len(chosen) * len(self._quantities().names))
            * sampling.chains
            * sampling.draws
        )
        return bool(points) and (size <= MOST_NUMBERS or len(chosen) == 1)

    @documented
    def to_datatree(self, *, where: Where = None, predictions: bool = False) -> "xarray.DataTree":
        """The draws and the data, in the layout that ArviZ reads.

        Parameters
        ----------
        predictions : bool
            Also draws new data for the fitted rows, for ArviZ's predictive checks.

        Returns
        -------
        xarray.DataTree
            With the groups ``posterior``, ``observed_data`` and ``log_likelihood``, and on request
            ``posterior_predictive``. Pick one population for ArviZ's ``loo`` and ``compare``. Many
            populations, with over 25 million likelihoods or draws, get only the ``posterior``.

        Examples
        --------
        >>> import numpyro, pandas as pd
        >>> from numpyro.distributions import Gamma, Poisson
        >>> def level(births):
        ...     numpyro.sample("births", Poisson(numpyro.sample("mu", Gamma(2, 0.1))), obs=births)
        >>> fit = fj.fit_model(level, pd.DataFrame({"births": [18, 25, 21, 17]}))
        >>> fit.to_datatree()["log_likelihood"]["births"].shape
        (4, 500, 1, 4)
        """
        if predictions and self._job is None:
            raise InputError(NO_CODE)
        tree = super().to_datatree(where=where)
        if predictions or self._has_room_for_data(self._fitted(where)):
            try:
                for name, group in self._with_data(tree, predictions).items():
                    tree[name] = group
            except InputError as error:  # The draws are still those of the model as it was.
                if predictions:
                    raise
                warn_of_data(f"The tree has only the posterior. {error}")
        return tree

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
            raise InputError(NO_CODE)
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

    def _write_files(self, folder: Path, checkpoints: Checkpoints) -> None:
        super()._write_files(folder, checkpoints)
        if (folder / FILE_NAME).exists() and self._has_room_for_data(valid := self._valid()):
            quantities = self._quantities()
            draws = read_draws(folder, quantities, valid)
            tree = posterior_tree(self._record.keys.iloc[valid], quantities, draws)
            for name, group in self._with_data(tree).items():
                group.to_netcdf(folder / FILE_NAME, "a", group=name, engine="h5netcdf")

    def _write(self, folder: runs.RunFolder, with_files: bool = True) -> None:
        self._add_loo()
        super()._write(folder, with_files)
