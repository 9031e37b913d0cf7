"""A model's data, point by point: their likelihoods, their values, and new values like them."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from fertjax.engine.foreign import NUMPYRO_LOCK, used_inputs
from fertjax.engine.randomness import child, random_keys
from fertjax.models import questions, sites
from fertjax.models.sites import Arrays
from fertjax.models.tracing import Case, RowLayout, Tracer, stacked

REPLICATION_STREAM = 202
Values = dict[str, np.ndarray]
"""By site, with the draws on the last axis."""


class Points(NamedTuple):
    terms: tuple[tuple[str, ...], ...]
    """Each site of data, and after it the factors that belong to the same points."""
    remarks: tuple[str, ...] = ()
    """How the points' likelihood differs from the model's."""


def points_of(tracer: Tracer, form: RowLayout) -> Points:
    """A factor of the data with a value for each row is data. Other factors are priors."""
    model = tracer.model(form)
    found, shapes = model.sites, dict(model.sites.terms[len(model.sites.free) :])
    terms, left_out = {name: [name] for name in found.observed}, []

    def is_of_the_data(factor: str) -> bool:
        inputs = np.zeros(model.dimensions), tracer.shapes(form)
        is_used = used_inputs(lambda *at: model.at(*at)[1][factor], *inputs)[1]
        return bool(form.fixed) or any(is_used.values())

    for name, shape in (term for term in shapes.items() if term[0] not in found.observed):
        is_by_row = shape[:1] == (form.rows,)
        if not found.observed and math.prod(shape) > 1:
            terms[name] = [name]
        elif is_by_row and is_of_the_data(name):
            alike = next((site for site in found.observed if shapes[site] == shape), name)
            terms.setdefault(alike, []).append(name)
        elif is_by_row or is_of_the_data(name):
            left_out.append(name)
    weighted = [name for names in terms.values() for name in names if name in found.weighted]
    remarks = [
        f"The factor {name} is left out of the elpd, since it is no value of each row's data."
        for name in left_out
    ]
    remarks += [
        f"The weights of {name} shape the posterior, but each point counts once in the elpd."
        for name in weighted
    ]
    return Points(tuple(map(tuple, terms.values())), tuple(remarks))


def _likelihoods(points: Points, found: Any, key: PRNGKeyArray) -> Arrays:
    """Without the weights of `handlers.scale`, as NumPyro and ArviZ have them."""

    def term(name: str) -> Array:
        return found[name]["fn"].log_prob(found[name]["value"])

    return {site: sum(map(term, factors), term(site)) for site, *factors in points.terms}


def _observed(points: Points, found: Any, key: PRNGKeyArray) -> Arrays:
    """NaN where a point is masked."""
    names = (names[0] for names in points.terms if not sites.is_factor(found[names[0]]))
    return {name: sites.unless_masked(found[name]) for name in names}


def _replicated(points: Points, found: Any, key: PRNGKeyArray) -> Arrays:
    names = (names[0] for names in points.terms if not sites.is_factor(found[names[0]]))
    return {name: sites.draw(found[name], child(key, n)) * 1.0 for n, name in enumerate(names)}


class PointBatch(NamedTuple):
    """Populations that share a traced model, and their draws of its latent sites."""

    tracer: Tracer
    points: Points
    cases: list[Case]
    draws: np.ndarray
    padded: tuple[RowLayout, Arrays] | None = None
    """The form and columns that they were fitted in, if those have more rows."""

    def _answers(self, answer: Any, draws: np.ndarray, keys: Any = None) -> Iterator[Values]:
        tracer = self.tracer
        form, columns = self.padded or (self.cases[0].form, stacked(tracer, self.cases).columns)
        with NUMPYRO_LOCK:  # It is traced once, since every chunk asks it.
            if (form, answer) not in tracer.queries:
                tracer.check_unchanged()
                tracer.queries[form, answer] = questions.about_sites(
                    tracer, form, lambda found, key: answer(self.points, found, key)
                )
        answers: Iterable[Values] = [{}] * len(self.cases)
        if answer is _likelihoods or tracer.sites(form).observed:
            answers = questions.answers(tracer.queries[form, answer], draws, columns, keys)
        for case, values in zip(self.cases, answers, strict=True):
            shapes = dict(tracer.sites(case.form).terms)
            yield {
                name: of_site[tuple(map(slice, shapes[name]))] for name, of_site in values.items()
            }

    def likelihoods(self) -> Iterator[Values]:
        """Those of a masked point are all zero."""
        return self._answers(_likelihoods, self.draws)

    def observed(self) -> Iterator[Values]:
        """Without the axis of draws. A value that moves with the parameters is no datum."""
        for values in self._answers(_observed, self.draws[:, :, :1, [0, -1]]):
            yield {
                name: of_site[..., 0]
                for name, of_site in values.items()
                if np.array_equal(of_site[..., 0], of_site[..., 1], equal_nan=True)
            }

    def replicated(self, seed: int, thin: int = 1) -> Iterator[Values]:
        keys = child(random_keys(seed, [case.label for case in self.cases]), REPLICATION_STREAM)
        return self._answers(_replicated, self.draws[..., ::thin], keys)
