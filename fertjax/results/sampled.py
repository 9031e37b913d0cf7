"""Jobs and results that have draws: held, made again on request, or read from their folder."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.compute.columns import Columns, Indices, Tables
from fertjax.declarations import documented
from fertjax.errors import InputError
from fertjax.options import Folder
from fertjax.reading import headers
from fertjax.reading.labels import as_text
from fertjax.reading.populations import Populations
from fertjax.results import clusters, contrasts, questions
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.clusters import SharedClusters
from fertjax.results.draws import Draws, Quantities, posterior_tree, read_draws, write_draws
from fertjax.results.driver import AnyResult, Frames, Job
from fertjax.results.keys import named
from fertjax.results.record import Record
from fertjax.results.result import Result, Where
from fertjax.wording import option_name, python_or_command

if TYPE_CHECKING:
    import xarray

HELD_DRAWS = 4_000_000
"""Up to this many numbers (32 MB), a result holds its draws rather than making them again."""
POPULATIONS_AT_ONCE = 96


class SampledJob(Job[AnyResult]):
    """Gives the draws of any populations: those it holds, or else the same ones made again."""

    held: Columns | None = None
    gradients: Columns | None = None
    """What each population's chains cost. Only `time_samplers` reports that."""

    def __init__(self, options: Mapping[str, Any], found: Populations, record: Record) -> None:
        if options["keep_draws"] and options["out"] is None:
            raise InputError(
                f"{option_name('keep_draws')} writes the draws to a folder: give "
                f"{option_name('out')}{python_or_command(', or use to_datatree()', '')}."
            )
        super().__init__(options, found, record)

    @abstractmethod
    def draw_again(self, populations: Indices) -> Columns:
        """The table `draws` of at least these populations."""

    def drawn_with(self, populations: Indices) -> Indices:
        """A number that populations share if their draws are made at once."""
        return populations

    def wants_draws(self, quantities: int) -> bool:
        size = len(self.found.keys) * quantities * self.options["chains"] * self.options["draws"]
        return self.options["keep_draws"] or size <= HELD_DRAWS

    def finish(self, tables: Tables) -> Frames:
        self.held, self.gradients = tables.pop("draws", None), tables.pop("gradients", None)
        frames = super().finish(tables)
        if (scores := getattr(self.found, "cluster_scores", None)) is not None:
            frames[clusters.TABLE] = scores
        return frames

    def draws(self, populations: Indices) -> Draws:
        table = self.held or self.draw_again(populations)
        return table["values"][np.searchsorted(table["population"], populations)]


class SampledResult(Result):
    _MAIN = "summary"

    def save(self, folder: Folder, *, keep_draws: bool = False) -> None:
        """Write a run folder, which ``load`` opens.

        Parameters
        ----------
        folder : path
            A new or empty folder. Another run's is never overwritten.
        keep_draws : bool
            Also writes the draws, as ``draws.nc``.

        Examples
        --------
        >>> found = fj.estimate_rates("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> found.save("denmark", keep_draws=True)
        """
        record = replace(self._record, options=self._record.options | {"keep_draws": keep_draws})
        Result.save(type(self)(record, self._job, self._folder), folder)

    @documented
    def to_datatree(self, *, where: Where = None) -> "xarray.DataTree":
        """The draws, in the layout that ArviZ reads.

        Returns
        -------
        xarray.DataTree
            Its group ``posterior`` has the dimensions ``chain``, ``draw`` and ``population``.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> fit.to_datatree()["posterior"]["tfr"].shape
        (4, 500, 1)
        """
        chosen = self._fitted(where)
        keys = self._record.keys.iloc[chosen]
        return posterior_tree(keys, self._quantities(), self._draws(chosen))

    def contrast(self, key: str, against: Any) -> pd.DataFrame:
        """Compare each population with the one that has this value and the same other keys.

        Populations that failed or are in doubt are named in a ``DataWarning``.

        Parameters
        ----------
        key : str
            A key, such as a place. With the year, the contrast is the change over time.
        against : any
            One value of that key.

        Returns
        -------
        DataFrame
            Keys; ``parameter``; ``difference``, the posterior mean of the population's value less
            the other's; its interval from ``lower`` to ``upper``; and ``probability_higher``.

        Examples
        --------
        >>> found = fj.estimate_rates("wpp2022", where={"country": "Peru", "year": [2000, 2020]})
        >>> found.contrast("year", against=2000)["probability_higher"].tolist()[0]
        0.0
        """
        key = headers.find_column(key, self._record.keys.columns, "The result")
        about = key, as_text(against) if np.isscalar(against) else repr(against)
        return questions.answer(
            self._record, "contrast", about, lambda: self._contrast(key, against)
        )

    def _quantities(self) -> Quantities:
        return Quantities(list(self._record.tables["summary"]["parameter"].unique()))

    def _draws(self, populations: Indices) -> Draws:
        if self._job:
            return self._job.draws(populations)
        assert self._folder
        return read_draws(self._folder, self._quantities(), populations)

    def _usable(self) -> Bool[np.ndarray, " populations"]:
        return self._record.tables["status"]["status"].isin(["ok", "warning"]).to_numpy()

    def _batches(self, populations: Indices, rank: Indices | None = None) -> list[Indices]:
        """Few enough for their draws to fit in memory, and whole sets that are drawn at once.

        Those of a lower `rank` come first, as far as the sets allow.
        """
        sets = self._job.drawn_with(populations) if self._job else populations
        in_order = sets if rank is None else sets[np.argsort(rank, kind="stable")]
        set_numbers = pd.Index(pd.unique(in_order)).get_indexer(sets)
        sizes = np.bincount(set_numbers)
        batch = ((np.cumsum(sizes) - sizes) // POPULATIONS_AT_ONCE)[set_numbers]
        return [populations[batch == number] for number in np.unique(batch)]

    def _contrast(self, key: str, against: Any) -> tuple[pd.DataFrame, list[str]]:
        partner = contrasts.partners(self._record.keys, key, against)
        names = list(self._quantities().names)
        return self._differences(np.arange(len(partner)), partner, names)

    def _differences(
        self, among: Indices, partner: Indices, names: list[str], first: int = 0
    ) -> tuple[pd.DataFrame, list[str]]:
        """`partner` has one for every population. `names` are the draws' rows from `first` on."""
        record, usable = self._record, self._usable()
        compared = among[(partner[among] >= 0) & (partner[among] != among)]
        chosen = compared[usable[compared] & usable[partner[compared]]]
        table = contrasts.differences(
            self._batches(chosen, partner[chosen]),
            partner,
            lambda populations: self._draws(populations)[:, first : first + len(names)].astype(
                float
            ),
            names,
            record.options["level"],
            SharedClusters(record),
        )
        rows = pd.MultiIndex.from_product([compared, names], names=["population", "parameter"])
        involved = np.union1d(compared, partner[compared])
        doubts = questions.doubts_about(record, involved, "so their contrasts are blank")
        if len(alone := among[partner[among] < 0]):
            doubts.append(f"These have nothing to be compared with: {named(record.keys, alone)}.")
        return rows.to_frame(index=False).merge(table, "left"), doubts

    def _write_files(self, folder: Path, checkpoints: Checkpoints) -> None:
        options, valid = self._record.options, self._valid()
        if not (options["keep_draws"] and len(valid)):
            return
        blocks: Iterable[tuple[Indices, Draws]]
        if checkpoints.stages:
            saved = (chunk for stage in checkpoints.stages for chunk in stage.each("draws"))
            blocks = ((chunk["population"], chunk["values"]) for chunk in saved)
        else:
            blocks = ((batch, self._draws(batch)) for batch in self._batches(valid))
        shape = (options["chains"], options["draws"])
        write_draws(folder, self._record.keys.iloc[valid], self._quantities(), shape, blocks)
