"""Fill a run folder: claim it, resume or compute, and complete it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fertjax.options import Folder
from fertjax.results import runs
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.page import write_report
from fertjax.results.record import Record
from fertjax.results.views import Contents


@dataclass(frozen=True)
class Destination:
    folder: Path | None = None
    checkpoints: Checkpoints | None = None
    is_complete: bool = False
    """If so, the record already has its tables, and nothing needs computing."""


@contextmanager
def saving(
    out: Folder | None, record: Record, contents: Callable[[Record], Contents], reuse: bool = True
) -> Iterator[Destination]:
    """Hold the folder while the block fills `record.tables`; then write them and the report."""
    if out is None:
        yield Destination()
        return
    folder = Path(out).expanduser()
    with runs.claimed(folder, record) as was_complete:
        checkpoints = Checkpoints(folder)
        if was_complete and reuse:
            record.tables = runs.read_record(folder).tables
        yield Destination(folder, checkpoints, was_complete and reuse)
        runs.write_tables(folder, record)
        write_report(folder, record, contents(record))
        runs.write_manifest(folder, record, sorted(record.tables))
        checkpoints.clear()
