"""Run a job: claim its folder, reuse or resume what is there, compute, save and report."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from fertjax.compute.chunks import single_threaded_blas
from fertjax.compute.columns import Columns
from fertjax.errors import InputError
from fertjax.reading.findings import joined
from fertjax.reading.gate.values import doubts_about_results
from fertjax.reading.populations import Populations
from fertjax.results import runs
from fertjax.results.execution import Execution
from fertjax.results.record import CAUSES, Record
from fertjax.results.result import Result
from fertjax.results.text import printable
from fertjax.wording import cause_of

Frames = dict[str, pd.DataFrame]
AnyResult = TypeVar("AnyResult", bound=Result)


class Job(ABC, Generic[AnyResult]):
    """One call of a public function.

    A subclass checks the options and reads the input in `__init__`. What identifies the run, which
    is the input and the options that can change a result, goes into `record`.
    """

    result: type[AnyResult]

    def __init__(self, options: Mapping[str, Any], found: Populations, record: Record) -> None:
        self.found, self.record, self.execution = found, record, Execution.of(options)
        self.options = {name: value for name, value in options.items() if name != "executor"}

    @abstractmethod
    def compute(self, execution: Execution) -> Any:
        """The costly part, which gives its chunks to `execution.run`. Usually returns tables."""

    def finish(self, tables: Any) -> Frames:
        """The result's tables, from what `compute` returned."""
        frames = {name: pd.DataFrame(columns, copy=False) for name, columns in tables.items()}
        if (sizes := self.found.women) is not None:
            frames["_sizes"] = pd.DataFrame({"women": sizes})
        found = self.found.with_doubts(doubts_about_results(self.found, frames))
        return frames | status_tables(with_readers_messages(tables["status"], found))


def with_readers_messages(columns: Columns, found: Populations) -> Columns:
    """The statuses, with what the reader had to say about each population."""
    status, message = columns["status"].copy(), columns["message"].copy()
    for row, population in enumerate(columns["population"].tolist()):
        doubt, remark = found.doubts.get(population), found.remarks.get(population)
        if (doubt or remark) and status[row] != "invalid":
            message[row] = joined(message[row], doubt or "", remark or "")
            status[row] = "warning" if doubt and status[row] == "ok" else status[row]
    return columns | {"status": status, "message": message}


def status_tables(columns: Columns) -> Frames:
    """The statuses; and, if any has a message, a number for the cause of each."""
    texts = np.array([str(message) for message in columns["message"]], object)
    frames = {"status": pd.DataFrame(columns | {"message": texts})}
    if any(texts):
        causes = np.array([cause_of(message) for message in columns["message"]], object)
        frames[CAUSES] = pd.DataFrame({"cause": pd.factorize(causes)[0]})
    return frames


@single_threaded_blas
def run_job(job: Job[AnyResult]) -> AnyResult:
    record, out, execution = job.record, job.options["out"], job.execution
    job.execution = execution.here  # The result keeps the job, and may outlive a cluster.
    if out is None:
        record.tables = job.finish(job.compute(execution))
        return job.result(record, job)
    with runs.claimed(out, record) as folder:
        if folder.outdated:
            print(
                f"{printable(str(out))} holds results computed with {folder.outdated}. They are "
                "computed again, and stay until the new ones are whole.",
                file=sys.stderr,
            )
        if folder.is_complete:
            record.tables = runs.read_record(folder.path).tables
        else:
            computed = job.compute(execution.saving_to(folder.checkpoints))
            try:
                record.tables = job.finish(computed)
            except InputError:
                # The input was at fault, and its chunks would turn the corrected run away.
                folder.checkpoints.clear()
                raise
        # Draws that were saved are quicker to read than to make again.
        has_draws = folder.is_complete and job.options.get("keep_draws")
        result = job.result(record, None if has_draws else job, folder.path)
        result._write(folder, with_files=not folder.is_complete)
    return result
