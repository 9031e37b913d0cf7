"""Results that have draws: held, made again on request, or read from their folder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fertjax.compute.columns import Columns, Indices
from fertjax.errors import InputError
from fertjax.options import Folder
from fertjax.results.draws import Draws, Quantities, posterior_tree, read_draws, write_draws
from fertjax.results.record import Record
from fertjax.results.result import Result, Where
from fertjax.results.running import Execution
from fertjax.results.saving import Destination, saving

if TYPE_CHECKING:
    import xarray

HELD_DRAWS = 4_000_000
"""Up to this many numbers (32 MB), a result holds its draws rather than making them again."""


@dataclass(frozen=True)
class Posterior:
    """Gives the draws of any populations: those it holds, or else the same ones made again."""

    job: Any
    """Returns the table `draws`."""
    cases: Callable[[Indices], Any]
    execution: Execution
    held: Columns | None = None

    def draws(self, populations: Indices) -> Draws:
        held = self.held or self.execution.run(self.job, self.cases, populations)["draws"]
        return held["values"][np.searchsorted(held["population"], populations)]


def check_keep_draws(keep_draws: bool, out: Folder | None) -> None:
    if keep_draws and out is None:
        raise InputError("keep_draws writes the draws to a folder: give out, or use to_datatree().")


class SampledResult(Result):
    _MAIN = "summary"

    def __init__(
        self, record: Record, posterior: Posterior | None = None, folder: Path | None = None
    ) -> None:
        super().__init__(record)
        self._posterior, self._folder = posterior, folder

    @classmethod
    def _opened(cls, record: Record, folder: Path) -> Self:
        return cls(record, folder=folder)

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
        self._complete_tables()
        record = replace(self._record, options=self._record.options | {"keep_draws": keep_draws})
        chunks = np.array_split(self._valid(), len(self._valid()) // 256 + 1)
        blocks = ({"population": chunk, "values": self._draws(chunk)} for chunk in chunks)
        with saving(folder, record, self._contents, reuse=False):
            if keep_draws:
                self._write_draws(Path(folder).expanduser(), blocks)

    def to_datatree(self, *, where: Where = None) -> "xarray.DataTree":
        """The draws, in the layout that ArviZ reads.

        Parameters
        ----------
        where : mapping, optional
            Picks populations by their keys, as in ``{"year": 2012}``.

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
        if self._folder:
            return read_draws(self._folder, self._quantities(), populations)
        assert self._posterior
        return self._posterior.draws(populations)

    def _complete_tables(self) -> None:
        """Compute the tables that a run folder needs, if any were put off."""

    def _write_draws(self, folder: Path, blocks: Iterable[Columns]) -> None:
        if len(self._valid()):
            shape = (self._record.options["chains"], self._record.options["draws"])
            keys = self._record.keys.iloc[self._valid()]
            write_draws(folder, keys, self._quantities(), shape, blocks)

    def _finish(self, destination: Destination) -> None:
        """Add what the folder of a run needs beyond the tables that its job returned."""
        if destination.folder and destination.checkpoints and self._posterior:
            self._complete_tables()
            if self._record.options["keep_draws"]:
                held = self._posterior.held
                blocks = [held] if held else destination.checkpoints.stages[-1].each("draws")
                self._write_draws(destination.folder, blocks)
