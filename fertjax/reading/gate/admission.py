"""The way from a user's source to checked populations."""

from functools import partial

from fertjax.reading.formats.typed_files import Needed
from fertjax.reading.gate.checks import checked
from fertjax.reading.options import Reading, Source
from fertjax.reading.populations import Populations
from fertjax.reading.second_look import Read, best_reading
from fertjax.reading.sources import Cells, read_cells
from fertjax.reading.table import Table


def _read_and_check(read: Read, table: Table) -> Populations:
    return checked(read(table))


def checked_reading(cells: Cells, options: Reading, read: Read) -> Populations:
    """A reading that fails its checks gets a second look."""
    return best_reading(cells, options, partial(_read_and_check, read))


def admit(
    source: Source, options: Reading, read: Read, needed: Needed | None = None
) -> Populations:
    """Read a source, check it, and warn of what is doubtful."""
    found = checked_reading(read_cells(source, options, needed), options, read)
    found.warn()
    return found
