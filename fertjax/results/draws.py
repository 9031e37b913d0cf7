"""Draws in the layout that ArviZ reads: in memory, and as netCDF."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.compute.columns import Indices
from fertjax.errors import InputError
from fertjax.reading.labels import as_text
from fertjax.results.writing import atomic

if TYPE_CHECKING:
    import xarray

Draws = Float[np.ndarray, "populations quantity chains draws"]

DIMS = ("chain", "draw", "population")
FILE_NAME = "draws.nc"


class Quantities(NamedTuple):
    """What the rows of a population's draws are: named numbers, then perhaps one vector."""

    names: Sequence[str]
    vector: str = ""
    axis: str = ""
    ticks: Sequence[float] = ()

    def variables(self) -> dict[str, tuple[tuple[str, ...], int | slice]]:
        """Each variable's dimensions and rows."""
        found: dict[str, Any] = {name: (DIMS, row) for row, name in enumerate(self.names)}
        if self.vector:
            found[self.vector] = ((*DIMS, self.axis), slice(len(self.names), None))
        return found


def _chains_first(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values, (-2, -1), (0, 1))


def _coordinates(
    keys: pd.DataFrame, quantities: Quantities, chains: int, draws: int
) -> "xarray.Dataset":
    import xarray

    coords: dict[str, object] = dict(
        zip(DIMS, (np.arange(chains), np.arange(draws), keys.index.to_numpy()), strict=True)
    )
    if quantities.vector:
        coords[quantities.axis] = np.asarray(quantities.ticks)
    taken = (*coords, *quantities.variables())
    for name, column in keys.items():
        is_number = column.dtype.kind in "if" and not column.hasnans
        values = column.to_numpy() if is_number else np.array(list(map(as_text, column)))
        safe = name.replace("/", "_")  # netCDF takes a slash for a group.
        coords[f"{safe}_key" if safe in taken else safe] = ("population", values)
    return xarray.Dataset(coords=coords)


def posterior_tree(keys: pd.DataFrame, quantities: Quantities, draws: Draws) -> "xarray.DataTree":
    """The group `posterior`: dimensions chain, draw and population; keys as coordinates."""
    import xarray

    variables = {
        name: (dims, _chains_first(draws[:, rows]))
        for name, (dims, rows) in quantities.variables().items()
    }
    return xarray.DataTree.from_dict(
        {"posterior": _coordinates(keys, quantities, *draws.shape[2:]).assign(variables)}
    )


def write_draws(
    folder: Path,
    keys: pd.DataFrame,
    quantities: Quantities,
    shape: tuple[int, int],
    blocks: Iterable[tuple[Indices, Draws]],
) -> None:
    """Block by block, since all draws may not fit in memory. Each names its populations."""
    import h5netcdf

    with atomic(folder / FILE_NAME) as scratch:
        _coordinates(keys, quantities, *shape).to_netcdf(
            scratch, group="posterior", engine="h5netcdf"
        )
        with h5netcdf.File(scratch, "a") as file:
            chunks = (*shape, min(len(keys), 16), 1)
            variables = [
                (
                    file["posterior"].create_variable(
                        name, dims, float, chunks=chunks[: len(dims)]
                    ),
                    rows,
                )
                for name, (dims, rows) in quantities.variables().items()
            ]
            for populations, values in blocks:
                places = keys.index.get_indexer(populations)
                at = slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places
                for variable, rows in variables:
                    variable[:, :, at] = _chains_first(values[:, rows])


def read_draws(
    folder: Path, quantities: Quantities, populations: Int[np.ndarray, " populations"]
) -> Draws:
    import xarray

    try:
        with xarray.open_dataset(folder / FILE_NAME, group="posterior", engine="h5netcdf") as saved:
            chosen = saved.sel(population=populations)
            parts = (chosen[name].to_numpy() for name in quantities.variables())
            joined = np.concatenate([part.reshape(*part.shape[:3], -1) for part in parts], axis=3)
            return np.moveaxis(joined, (0, 1), (-2, -1))
    except (OSError, KeyError):
        raise InputError(
            f"{folder} holds no draws. Repeat its command with --contrast or --aggregate, which "
            "save those answers; or fit again with keep_draws, for any question."
        ) from None
