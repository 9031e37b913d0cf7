"""Jobs and results that have draws: held, made again on request, or read from their folder."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fertjax.compute.columns import Columns, Indices, Tables
from fertjax.declarations import documented
from fertjax.errors import InputError
from fertjax.options import Folder
from fertjax.reading.populations import Populations
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.draws import Draws, Quantities, posterior_tree, read_draws, write_draws
from fertjax.results.driver import AnyResult, Frames, Job
from fertjax.results.record import Record
from fertjax.results.result import Result, Where

if TYPE_CHECKING:
    import xarray

HELD_DRAWS = 4_000_000
"""Up to this many numbers (32 MB), a result holds its draws rather than making them again."""
POPULATIONS_AT_ONCE = 256


class SampledJob(Job[AnyResult]):
    """Gives the draws of any populations: those it holds, or else the same ones made again."""

    held: Columns | None = None

    def __init__(self, options: Mapping[str, Any], found: Populations, record: Record) -> None:
        if options["keep_draws"] and options["out"] is None:
            raise InputError(
                "keep_draws writes the draws to a folder: give out, or use to_datatree()."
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
        self.held = tables.pop("draws", None)
        return super().finish(tables)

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

    def _quantities(self) -> Quantities:
        return Quantities(list(self._record.tables["summary"]["parameter"].unique()))

    def _draws(self, populations: Indices) -> Draws:
        if self._job:
            return self._job.draws(populations)
        assert self._folder
        return read_draws(self._folder, self._quantities(), populations)

    def _batches(self, populations: Indices) -> list[Indices]:
        """Few enough for their draws to fit in memory, and whole sets that are drawn at once."""
        sets = self._job.drawn_with(populations) if self._job else populations
        _, own, sizes = np.unique(sets, return_inverse=True, return_counts=True)
        batch = ((np.cumsum(sizes) - sizes) // POPULATIONS_AT_ONCE)[own]
        return [populations[batch == number] for number in np.unique(batch)]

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
