"""Draws in the layout that ArviZ reads: in memory, and as netCDF."""

from collections.abc import Iterable, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.compute.columns import Indices
from fertjax.errors import InputError
from fertjax.reading.labels import as_text
from fertjax.results.writing import atomic
from fertjax.wording import option_name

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
    outputs: Sequence[tuple[str, tuple[int, ...]]] = ()
    """Where the names are the elements of arrays: those arrays, with their shapes."""

    def variables(self) -> dict[str, "Variable"]:
        found, first = {}, 0
        for name, shape in self.outputs or [(name, ()) for name in self.names]:
            # netCDF takes a slash for a group.
            name = f"{name}_site" if name in DIMS else name.replace("/", "_")
            axes = tuple(f"{name}_dim_{axis}" for axis in range(len(shape)))
            found[name] = Variable((*DIMS, *axes), slice(first, first + prod(shape)), shape)
            first += prod(shape)
        if self.vector:
            found[self.vector] = Variable(
                (*DIMS, self.axis), slice(first, None), (len(self.ticks),)
            )
        return found


class Variable(NamedTuple):
    dims: tuple[str, ...]
    rows: slice
    shape: tuple[int, ...]

    def of(self, draws: Draws) -> np.ndarray:
        values = np.moveaxis(draws[:, self.rows], (-2, -1), (0, 1))
        return values.reshape(*values.shape[:3], *self.shape)


def _coordinates(
    keys: pd.DataFrame, quantities: Quantities, chains: int, draws: int
) -> "xarray.Dataset":
    import xarray

    coords: dict[str, object] = dict(
        zip(DIMS, (np.arange(chains), np.arange(draws), keys.index.to_numpy()), strict=True)
    )
    for dims, _, shape in quantities.variables().values():
        coords |= dict(zip(dims[len(DIMS) :], map(np.arange, shape), strict=True))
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

    variables = {name: (own.dims, own.of(draws)) for name, own in quantities.variables().items()}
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
            chunks, variables = (*shape, min(len(keys), 16)), []
            for name, own in quantities.variables().items():
                size = (*chunks, *[1] * len(own.shape))
                saved = file["posterior"].create_variable(name, own.dims, float, chunks=size)
                variables.append((saved, own))
            for populations, values in blocks:
                places = keys.index.get_indexer(populations)
                at = slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places
                for saved, own in variables:
                    saved[:, :, at] = own.of(values)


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
            f"{folder} holds no draws. Ask a contrast or a sum before saving, which saves its "
            f"answer; or, for any question, fit again with {option_name('keep_draws')}."
        ) from None
