"""Fit a user's model to one chunk of populations."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from fertjax.compute import blocks, devices
from fertjax.compute.batching import concatenate, take
from fertjax.compute.columns import Indices, Tables, stack_tables
from fertjax.engine import tables
from fertjax.engine.fitting import fit_batch
from fertjax.engine.model import Labels, Outputs, element_names
from fertjax.engine.reduction import Request
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError
from fertjax.models import assessment, checking
from fertjax.models.model import PaddedRows, UserModel, size_of
from fertjax.models.points import PointBatch, Points
from fertjax.models.tracing import Case, RowLayout, Tracer, by_form, stacked
from fertjax.wording import option_name


def _cure() -> str:
    return f"a non-centred form of the model, firmer priors, or a larger {option_name('thin')}"


class Batch(NamedTuple):
    """Populations that share a traced model."""

    population: Indices
    label: Shaped[np.ndarray, " populations"]
    data: PaddedRows
    is_present: Bool[np.ndarray, "populations quantity"]
    """False for the outputs of the padding."""
    varies: Bool[np.ndarray, "populations quantity"]


def places_in(outputs: Outputs, among: Outputs) -> Int[np.ndarray, " quantity"]:
    """Where each number of `outputs` stands among those of others; -1 if it is not there."""
    known = {name: place for place, name in enumerate(element_names(among))}
    return np.array([known.get(name, -1) for name in element_names(outputs)])


def padded_probe(
    tracer: Tracer, form: RowLayout, data: PaddedRows, exact: checking.Probe, size: int
) -> tuple[UserModel, PaddedRows, checking.Probe] | None:
    """The model and data at the padded length, and their values; None if the shapes forbid it."""
    with suppress(InputError):  # An array among the arguments can fit one length only.
        if data.columns and not form.fixed:
            longer = tracer.model(RowLayout(size), is_padded=True)
            if checking.masks_fit(tracer.model(form), longer, size - form.rows):
                data = checking.padded(data, form.rows, size)
                return longer, data, checking.probe_all(longer, data, exact.starts)
    return None


@dataclass(frozen=True)
class ModelTask:
    """Returns the tables `summary` and `status`, and on request `draws` and the assessment."""

    tracer: Tracer
    outputs: Outputs
    """Of the whole table: each site at its largest shape."""
    labels: Labels
    sampling: Sampling
    with_draws: bool
    points: Points | None
    """Given if the fit to the data is to be assessed."""
    is_along_rows: bool

    def _batches(
        self, form: RowLayout, cases: list[Case], problems: dict[int, str]
    ) -> Iterator[tuple[UserModel, Batch]]:
        model, data = self.tracer.model(form), stacked(self.tracer, cases)
        exact = checking.probe_all(model, data)
        population, label = (np.array(x) for x in zip(*(case[:2] for case in cases), strict=True))
        texts = checking.problems(exact, data)
        problems |= {index: text for index, text in zip(population, texts, strict=True) if text}
        is_left, varies = np.array(texts) == "", checking.varying(exact, model)
        size = checking.padded_length(form.rows)
        if is_left.any() and (padded := padded_probe(self.tracer, form, data, exact, size)):
            longer, longer_data, found = padded
            is_padded = is_left & checking.are_the_same(exact.terms, found.terms)
            is_padded &= checking.are_the_same(exact.outputs, found.outputs)
            places = places_in(longer.outputs, model.outputs)
            is_present = np.tile(places >= 0, (len(cases), 1))
            batch = Batch(
                population, label, longer_data, is_present, is_present & varies[:, places]
            )
            yield longer, take(batch, is_padded)
            is_left &= ~is_padded
        yield model, take(Batch(population, label, data, np.ones_like(varies), varies), is_left)

    def _fit(self, model: UserModel, batch: Batch, cases: dict[int, Case]) -> Tables:
        latent = size_of(model.outputs[: len(model.sites.free)])
        judged = batch.varies & (np.arange(batch.is_present.shape[1]) < latent)
        wants_draws = self.with_draws or self.points is not None
        request = Request(self.sampling.level, wants_draws, varies=batch.is_present, judged=judged)
        coordinates = [name for name, shape in model.sites.free for _ in np.ndindex(*shape)]
        found, result = fit_batch(
            model, batch.data, batch[:2], self.sampling, request, coordinates, _cure(), self.labels
        )
        if self.points and self.points.terms:
            batch_cases, columns = [cases[index] for index in batch.population], batch.data.columns
            form = batch_cases[0].form._replace(
                rows=batch_cases[0].form.rows + int(batch.data.padding[0])
            )
            points = PointBatch(
                self.tracer, self.points, batch_cases, found.draws[:, :latent], (form, columns)
            )
            result |= assessment.loo_table(points, found, batch.is_present)
            result |= assessment.prediction_table(points, self.sampling, self.is_along_rows)
        if self.with_draws:
            places = places_in(self.outputs, model.outputs)
            is_fitted = (batch.is_present[:, places] & (places >= 0))[:, :, None, None]
            values = np.where(is_fitted, found.draws[:, places], np.nan)
            result["draws"] = {"population": batch.population, "values": values}
        return result

    def __call__(self, cases: list[Case]) -> Tables:
        problems = {case.population: case.problem for case in cases if case.problem}
        valid = {case.population: case for case in cases if not case.problem}
        batches, parts, size = defaultdict(list), [], blocks.largest_block(devices.in_use())
        for form, alike in by_form(list(valid.values())).items():
            for model, batch in self._batches(form, alike, problems):
                batches[model].append(batch)
        for model, pieces in batches.items():
            batch = concatenate(pieces)
            for first in range(0, len(batch.population), size):
                parts.append(self._fit(model, take(batch, slice(first, first + size)), valid))
        invalid = np.array(list(problems), int)
        scalars = [name for name, shape in self.outputs if not shape]
        scalars = scalars or element_names(self.outputs, self.labels)
        unfitted = {
            "summary": tables.no_summary(invalid, scalars),
            "status": tables.invalid_status(invalid, list(problems.values()), []),
        }
        del unfitted["summary"]["ml"]
        return stack_tables([*parts, unfitted])
