"""What every result can do."""

from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.errors import InputError
from fertjax.options import Folder
from fertjax.reading.layouts.selection import selected_rows
from fertjax.reading.populations import with_keys
from fertjax.results import runs
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.page import write_report
from fertjax.results.record import Record
from fertjax.results.views import Contents

Where = Mapping[str, Any] | None

MOST_PANELS = 12
NOTEBOOK_ROWS = 12


class Result:
    _MAIN = "status"
    """The table that a notebook shows."""
    _PLOTS: tuple[str, ...] = ()
    """The kinds of plot, for the command line."""

    _contents: Callable[[Record], Contents]
    """What the report shows; a static method."""

    def __init__(self, record: Record, job: Any = None, folder: Path | None = None) -> None:
        """What is too large to hold, the job makes again; without one, it is read from `folder`."""
        self._record, self._job, self._folder = record, job, folder

    def _write(self, folder: runs.RunFolder, with_files: bool = True) -> None:
        with folder.replaced(self._record) as new:
            if with_files:
                self._write_files(new, folder.checkpoints)
            runs.write_tables(new, self._record)
            self._write_report(new)

    def _write_files(self, folder: Path, checkpoints: Checkpoints) -> None:
        """Whatever a run folder holds beyond the tables and the report."""

    def _write_report(self, folder: Path) -> Path:
        return write_report(folder, self._record, self._contents(self._record))

    @property
    def account(self) -> str:
        """One line on how the input was read.

        Returns
        -------
        str
            The layout, keys, ages and unit, and whatever was left out.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> "rates per 1,000 women" in fit.account
        True
        """
        return self._record.account

    def status(self) -> pd.DataFrame:
        """The verdict on each population.

        Returns
        -------
        DataFrame
            Keys; ``status``, which is ``ok``, ``warning``, ``failed`` or ``invalid``; ``message``,
            which says what to do; and the job's own checks, such as the worst ``ess`` and
            ``r_hat``.

        Examples
        --------
        >>> fit = fj.fit_schedules("wpp2022", where={"country": "Denmark", "year": 2012})
        >>> fit.status()["status"].tolist()
        ['ok']
        """
        return self._record.labelled("status")

    def save(self, folder: Folder) -> None:
        """Write a run folder, which ``load`` opens; with the paths, under ``keep_paths``.

        Parameters
        ----------
        folder : path
            A new or empty folder. Another run's is never overwritten.

        Examples
        --------
        >>> ahead = fj.forecast_tfr("india", horizon=5)
        >>> ahead.save("india")
        """
        with runs.claimed(folder, self._record) as claimed:
            self._write(claimed)

    def _save_again(self) -> None:
        """Bring the tables and the report of its own folder up to date, if it has one."""
        if self._folder:
            with runs.claimed(self._folder, self._record) as claimed:
                self._write(claimed, with_files=False)

    def _table_or_empty(self, name: str, columns: tuple[str, ...]) -> pd.DataFrame:
        if name in self._record.tables:
            return self._record.labelled(name)
        return pd.DataFrame(columns=[*self._record.keys.columns, *columns])

    def _valid(self) -> Int[np.ndarray, " populations"]:
        status = self._record.tables["status"]
        return np.unique(status["population"][status["status"] != "invalid"])

    def _fitted(self, where: Where) -> Int[np.ndarray, " populations"]:
        picked = np.flatnonzero(selected_rows(self._record.keys, where, "The result"))
        chosen = np.intersect1d(picked, self._valid())
        if not len(chosen):
            raise InputError("None of these populations was fitted: their statuses say why.")
        return chosen

    def _plot(self, draw: Callable[..., Any], where: Where, path: Folder | None) -> Any:
        """`draw` takes the record, the populations to show, and the number that were chosen."""
        from fertjax.results.figures import saved

        chosen = self._fitted(where)
        if len(chosen) > MOST_PANELS and (sizes := self._record.tables.get("_sizes")) is not None:
            chosen = chosen[np.argsort(-sizes["women"].to_numpy()[chosen], kind="stable")]
        return saved(draw(self._record, chosen[:MOST_PANELS], len(chosen)), path)

    def _tally(self) -> str:
        counts = self._record.tables["status"]["status"].value_counts()
        return ", ".join(f"{count:,} {status}" for status, count in counts.items())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._tally()}>"

    def _repr_html_(self) -> str:
        tables = self._record.tables
        rows = tables.get(self._MAIN, tables["status"])
        head = rows.head(NOTEBOOK_ROWS)
        head = with_keys(self._record.keys, head) if "population" in head else head
        more = f"<p>… and {len(rows) - len(head):,} more rows</p>" if len(rows) > len(head) else ""
        # The classes keep a notebook from typesetting dollar signs in labels.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{type(self).__name__}</b>: '
            f"{self._tally()}<br><small>{escape(self.account)}</small></p>"
            f"{head.to_html(index=False, na_rep='', float_format='{:.5g}'.format)}{more}</div>"
        )
