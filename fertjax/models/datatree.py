"""The groups of a model's data that ArviZ reads, beside the posterior."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray

from fertjax.compute.columns import Indices
from fertjax.models.fitting import places_in
from fertjax.models.points import PointBatch, Values
from fertjax.models.questions import latent_of
from fertjax.models.tracing import by_form
from fertjax.results.draws import DIMS, FILE_NAME, Draws, variable_name

if TYPE_CHECKING:
    from fertjax.models.api import ModelJob

Groups = dict[str, xarray.Dataset]
OBSERVED, LIKELIHOOD, PREDICTED = "observed_data", "log_likelihood", "posterior_predictive"


def _dataset(each: list[Values], draws: tuple[int, ...]) -> xarray.Dataset:
    """NaN beyond a population's own points. `draws` is their shape, and empty for the data."""
    found = xarray.Dataset()
    for site in dict.fromkeys(site for values in each for site in values):
        shape = np.max([values[site].shape for values in each if site in values], axis=0)
        joined = np.full((len(each), *shape.astype(int)), np.nan)
        for row, of_population in (
            (row, values[site]) for row, values in enumerate(each) if site in values
        ):
            joined[row, ...][tuple(map(slice, of_population.shape))] = of_population
        if draws:
            joined = np.moveaxis(joined, -1, 0).reshape(*draws, *joined.shape[:-1])
        name, first = variable_name(site), DIMS[-1 - len(draws) :]
        axes = {
            f"{name}_dim_{n}": np.arange(size) for n, size in enumerate(joined.shape[len(first) :])
        }
        found[name] = xarray.DataArray(joined, axes, (*first, *axes))
    return found


def _without_blank_points(groups: Groups) -> Groups:
    """ArviZ takes no NaN, so a point goes if none of these populations has it."""
    likelihoods, kept = groups[LIKELIHOOD].isel(chain=0, draw=0).notnull(), {}
    for is_given in likelihoods.data_vars.values():
        for dim in is_given.dims[1:]:
            kept[dim] = is_given.any([other for other in is_given.dims if other != dim]).to_numpy()
    return {
        name: dataset.isel(kept, missing_dims="ignore")
        for name, dataset in groups.items()
        if dataset
    }


def computed_groups(
    job: "ModelJob", populations: Indices, draws: Draws, predictions: bool
) -> Groups:
    found: dict[str, dict[int, Values]] = defaultdict(dict)
    for form, cases in by_form(job.cases(populations)).items():
        chosen = [case.population for case in cases]
        latent = places_in(latent_of(job.tracer.sites(form)), job.outputs)
        batch = PointBatch(
            job.tracer, job.points, cases, draws[np.searchsorted(populations, chosen)][:, latent]
        )
        unless_masked = (
            {
                name: np.where(of_site.any(axis=-1, keepdims=True), of_site, np.nan)
                for name, of_site in values.items()
            }
            for values in batch.likelihoods()
        )
        answers = {OBSERVED: batch.observed(), LIKELIHOOD: unless_masked}
        answers |= {PREDICTED: batch.replicated(job.sampling.seed)} if predictions else {}
        for group, values in answers.items():
            found[group].update(zip(chosen, values, strict=True))
    return _without_blank_points(
        {
            group: _dataset(
                [by_population[index] for index in populations],
                () if group == OBSERVED else draws.shape[2:],
            )
            for group, by_population in found.items()
        }
    )


def saved_groups(folder: Path, populations: Indices) -> Groups:
    with xarray.open_datatree(folder / FILE_NAME, engine="h5netcdf") as saved:
        names = [name for name in (OBSERVED, LIKELIHOOD) if name in saved.children]
        groups = {
            name: saved[name].to_dataset().sel(population=populations).load() for name in names
        }
    return _without_blank_points(groups) if groups else {}


def with_coordinates(groups: Groups, posterior: xarray.Dataset) -> Groups:
    """The chains, draws, populations and keys of the posterior."""

    def shared(group: xarray.Dataset) -> dict[str, xarray.Variable]:
        dims, free = (
            set(DIMS) & set(group.dims),
            (name for name in posterior.coords if name not in group),
        )
        return {
            str(name): posterior[name].variable
            for name in free
            if set(posterior[name].dims) <= dims
        }

    return {name: group.assign_coords(shared(group)) for name, group in groups.items()}
