"""Fit each population's survey: a given model, or the best that a search finds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from fertjax.apc import batches, doubts, effects, search
from fertjax.apc.candidates import Candidate, Candidates, fit_in_each
from fertjax.apc.design import Grid, to_cells
from fertjax.apc.formula import FACTORS, Formula, written
from fertjax.apc.sampling import Chosen, Estimate, estimates
from fertjax.compute import devices
from fertjax.compute.columns import Tables, of_population, stack_tables
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError
from fertjax.reading.findings import joined

TREND_NOTE = (
    "How the linear trend is split between age, period and cohort comes from the prior, not the "
    "data; the data do identify the second differences."
)
BLANK_STATUS = {
    "status": "invalid",
    "message": "",
    "model": "",
    "abic": np.nan,
    "n_coefficients": 0,
    "n_variances": 0,
    "ess": np.nan,
    "r_hat": np.nan,
}


class Survey(NamedTuple):
    population: int
    label: str
    problem: str
    rows: pd.DataFrame


def _invalid(survey: Survey, error: InputError) -> Tables:
    status = pd.DataFrame([BLANK_STATUS | {"message": str(error)}])
    return of_population(survey.population, {"status": status})


@contextmanager
def _noting_fault(survey: Survey, parts: list[Tables]) -> Iterator[None]:
    """A fault in one population's data becomes its status, and the others go on."""
    try:
        yield
    except InputError as error:
        parts.append(_invalid(survey, error))


@dataclass(frozen=True)
class ApcTask:
    formula: Formula | None
    """None to search."""
    covariates: list[str]
    grid: Grid
    sampling: Sampling

    def __call__(self, surveys: Sequence[Survey]) -> Tables:
        parts: list[Tables] = []
        group, held, sampling = [], 0, self.sampling
        draws = 0 if sampling.sampler == "laplace" else sampling.chains * sampling.draws
        # An accelerator fits as many populations at once as the host can hold.
        most = batches.MOST_BYTES if devices.on_accelerator() else 0
        for survey in surveys:
            with _noting_fault(survey, parts):
                group.append((survey, candidates := self._candidates(survey)))
                held += candidates.bytes_with(len(self._first_formulas), draws)
            if held > most:
                parts += self._fit(group)
                group, held = [], 0
        return stack_tables(parts + self._fit(group))

    @cached_property
    def _first_formulas(self) -> list[Formula]:
        return [self.formula] if self.formula else search.first_formulas(self.covariates)

    def _candidates(self, survey: Survey) -> Candidates:
        if survey.problem:
            raise InputError(survey.problem)
        cells, design = to_cells(survey.rows, self.covariates, self.grid)
        return Candidates(cells, design, self.formula or search.widest(self.covariates))

    def _best(self, candidates: Candidates) -> Candidate:
        if self.formula is None:
            search.search(candidates, self.covariates)
        elif not candidates.fitted:
            raise InputError(candidates.obstacle(self.formula))
        best = candidates.ranked(candidates.fitted)[0]
        if np.isnan(best.abic):
            raise InputError(best.message)
        return best

    def _fit(self, group: list[tuple[Survey, Candidates]]) -> list[Tables]:
        """If a device has no room for one of the populations, only that one is given up."""
        try:
            return self._fit_together(group)
        except InputError as error:
            if len(group) == 1:
                return [_invalid(group[0][0], error)]
        return [tables for one in group for tables in self._fit([one])]

    def _fit_together(self, group: list[tuple[Survey, Candidates]]) -> list[Tables]:
        fit_in_each([candidates for _, candidates in group], self._first_formulas)
        parts: list[Tables] = []
        surveys, chosen = [], []
        for survey, candidates in group:
            with _noting_fault(survey, parts):
                chosen.append(Chosen(survey.label, candidates, self._best(candidates)))
                surveys.append(survey)
        for place, estimate in estimates(self.sampling, chosen):
            with _noting_fault(surveys[place], parts):
                frames = self._tabulate(chosen[place], estimate)
                parts.append(of_population(surveys[place].population, frames))
        return parts

    def _described(self, candidate: Candidate) -> dict[str, object]:
        names = ("n_coefficients", "n_variances", "abic", "message")
        return {"model": written(candidate.formula, self.covariates)} | {
            n: getattr(candidate, n) for n in names
        }

    def _tabulate(self, chosen: Chosen, estimate: Estimate) -> dict[str, pd.DataFrame]:
        (_, candidates, best), (posterior, spreads, verdict) = chosen, estimate
        cells, design, formula = candidates.cells, candidates.design, best.formula
        status = BLANK_STATUS | self._described(best)
        status |= {"status": "warning" if best.message else "ok"} | verdict
        terms = [term for term in design.terms(formula) if term[0] != "G"]
        units = np.array([design.codings[name].unit if name else 1.0 for _, name in terms])
        variances = pd.DataFrame(terms, columns=["factor", "covariate"], dtype=object)
        variances[["variance", "lower", "upper"]] = spreads / units[:, None] ** 2
        columns = np.hstack([candidates.blocks[term] for term in design.terms(formula)])
        if misfit := doubts.overdispersion(cells, columns, posterior):
            status["status"] = "warning" if status["status"] == "ok" else status["status"]
        notes = [status["message"], misfit, doubts.zero_variances(terms, spreads[:, 0])]
        notes += [TREND_NOTE] * all((letter, "") in formula for letter in FACTORS)
        status["message"] = joined(*cast(list[str], notes))
        observed = cells.assign(observed=cells["yes"] / cells["trials"]).drop(columns="yes")
        ends = {letter: values.max() for letter, values in design.positions(cells).items()}
        matrix = np.column_stack([posterior.centre, posterior.spread])
        return {
            "status": pd.DataFrame([status]).assign(
                message=pd.Series([status["message"]], dtype=object)
            ),
            "models": pd.DataFrame(map(self._described, candidates.ranked(candidates.fitted))),
            "effects": effects.effects(design, formula, posterior),
            "second_differences": effects.effects(design, formula, posterior, order=2),
            "_drawn": effects.effects(design, formula, posterior, ends=ends),
            "variances": variances,
            "fitted": observed.join(effects.prevalence(design, formula, posterior, cells)),
            "_design": pd.DataFrame({"json": [design.to_json()]}),
            "_posterior": pd.DataFrame({"value": matrix.ravel()}),
        }
