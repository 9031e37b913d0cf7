"""Draws in the layout that ArviZ reads: in memory, and as netCDF."""

from collections.abc import Iterable, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.compute.columns import Indices
from fertjax.engine.model import Labels
from fertjax.errors import InputError
from fertjax.reading.labels import as_text
from fertjax.results.writing import atomic
from fertjax.wording import option_name

if TYPE_CHECKING:
    import xarray

Draws = Float[np.ndarray, "populations quantity chains draws"]

DIMS = ("chain", "draw", "population")
FILE_NAME = "draws.nc"


def variable_name(site: str) -> str:
    """netCDF takes a slash for a group."""
    return f"{site}_site" if site in DIMS else site.replace("/", "_")


class Quantities(NamedTuple):
    """What the rows of a population's draws are: named numbers, then perhaps one vector."""

    names: Sequence[str]
    vector: str = ""
    axis: str = ""
    ticks: Sequence[float] = ()
    outputs: Sequence[tuple[str, tuple[int, ...]]] = ()
    """Where the names are the elements of arrays: those arrays, with their shapes."""
    labels: Labels = {}

    def _axes(self, site: str, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """Each dimension's coordinate. It is named for its column, if that name is free."""
        axes, taken = dict[str, np.ndarray](), (*DIMS, *dict(self.outputs))
        for place, axis in enumerate(self.labels.get(site, [None] * len(shape))):
            is_named = axis and axis.name not in (*taken, *axes)
            dim = axis.name if axis and is_named else f"{name}_dim_{place}"
            axes[dim] = np.array(axis.labels) if axis else np.arange(shape[place])
        return axes

    def variables(self) -> dict[str, "Variable"]:
        found, first = {}, 0
        for site, shape in self.outputs or [(name, ()) for name in self.names]:
            name = variable_name(site)
            found[name] = Variable(self._axes(site, name, shape), slice(first, first + prod(shape)))
            first += prod(shape)
        if self.vector:
            found[self.vector] = Variable({self.axis: np.asarray(self.ticks)}, slice(first, None))
        return found


class Variable(NamedTuple):
    axes: dict[str, np.ndarray]
    rows: slice

    @property
    def dims(self) -> tuple[str, ...]:
        return (*DIMS, *self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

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
    for variable in quantities.variables().values():
        coords |= variable.axes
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
        name: (variable.dims, variable.of(draws))
        for name, variable in quantities.variables().items()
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
            chunks, variables = (*shape, min(len(keys), 16)), []
            for name, variable in quantities.variables().items():
                size = (*chunks, *[1] * len(variable.shape))
                saved = file["posterior"].create_variable(name, variable.dims, float, chunks=size)
                variables.append((saved, variable))
            for populations, values in blocks:
                places = keys.index.get_indexer(populations)
                at = slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places
                for saved, variable in variables:
                    saved[:, :, at] = variable.of(values)


def joined_draws(posterior: "xarray.Dataset", quantities: Quantities) -> Draws:
    parts = (posterior[name].to_numpy() for name in quantities.variables())
    joined = np.concatenate([part.reshape(*part.shape[:3], -1) for part in parts], axis=3)
    return np.moveaxis(joined, (0, 1), (-2, -1))


def read_draws(
    folder: Path, quantities: Quantities, populations: Int[np.ndarray, " populations"]
) -> Draws:
    import xarray

    try:
        with xarray.open_dataset(folder / FILE_NAME, group="posterior", engine="h5netcdf") as saved:
            return joined_draws(saved.sel(population=populations), quantities)
    except (OSError, KeyError):
        raise InputError(
            f"{folder} holds no draws. Ask a contrast or a sum before saving, which saves its "
            f"answer; or, for any question, fit again with {option_name('keep_draws')}."
        ) from None
