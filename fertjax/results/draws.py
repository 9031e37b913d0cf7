"""Draws in the layout that ArviZ reads: in memory, and as netCDF."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.errors import InputError
from fertjax.reading.labels import as_text
from fertjax.results.writing import atomic

if TYPE_CHECKING:
    import xarray

Draws = Float[np.ndarray, "populations quantity chains draws"]

DIMS = ("chain", "draw", "population")
FILE_NAME = "draws.nc"


def _coordinates(
    keys: pd.DataFrame, names: Sequence[str], chains: int, draws: int
) -> "xarray.Dataset":
    import xarray

    coords: dict[str, object] = dict(
        zip(DIMS, (np.arange(chains), np.arange(draws), keys.index.to_numpy()), strict=True)
    )
    for name, column in keys.items():
        is_number = column.dtype.kind in "if" and not column.hasnans
        values = column.to_numpy() if is_number else np.array(list(map(as_text, column)))
        safe = name.replace("/", "_")  # netCDF takes a slash for a group.
        coords[f"{safe}_key" if safe in (*DIMS, *names) else safe] = ("population", values)
    return xarray.Dataset(coords=coords)


def posterior_tree(keys: pd.DataFrame, names: Sequence[str], draws: Draws) -> "xarray.DataTree":
    """The group `posterior`: dimensions chain, draw and population; keys as coordinates."""
    import xarray

    variables = {name: (DIMS, np.moveaxis(draws[:, i], 0, -1)) for i, name in enumerate(names)}
    return xarray.DataTree.from_dict(
        {"posterior": _coordinates(keys, names, *draws.shape[2:]).assign(variables)}
    )


def write_draws(
    folder: Path,
    keys: pd.DataFrame,
    names: Sequence[str],
    shape: tuple[int, int],
    blocks: Iterable[dict[str, np.ndarray]],
) -> None:
    """Block by block, in the order of `keys`, since all draws may not fit in memory."""
    import h5netcdf

    with atomic(folder / FILE_NAME) as scratch:
        _coordinates(keys, names, *shape).to_netcdf(scratch, group="posterior", engine="h5netcdf")
        with h5netcdf.File(scratch, "a") as file:
            chunks = (*shape, min(len(keys), 16))
            variables = [
                file["posterior"].create_variable(name, DIMS, float, chunks=chunks)
                for name in names
            ]
            first = 0
            for block in blocks:
                values = block["values"][np.argsort(block["population"])]
                for index, variable in enumerate(variables):
                    variable[:, :, first : first + len(values)] = np.moveaxis(
                        values[:, index], 0, -1
                    )
                first += len(values)


def read_draws(
    folder: Path, names: Sequence[str], populations: Int[np.ndarray, " populations"]
) -> Draws:
    import xarray

    try:
        with xarray.open_dataset(folder / FILE_NAME, group="posterior", engine="h5netcdf") as saved:
            chosen = saved.sel(population=populations)
            return np.stack([np.moveaxis(chosen[name].to_numpy(), -1, 0) for name in names], axis=1)
    except (OSError, KeyError):
        raise InputError(f"{folder} holds no draws: fit again with keep_draws.") from None
