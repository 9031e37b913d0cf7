"""Fit one population's survey: a given model, or the best that a search finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.apc import bayes, doubts, effects, search
from fertjax.apc.candidates import Candidate, Candidates
from fertjax.apc.design import Grid, to_cells
from fertjax.apc.effects import CoefficientPosterior
from fertjax.apc.formula import FACTORS, Formula, written
from fertjax.compute.batching import for_one, take
from fertjax.compute.columns import Tables, of_population, stack_tables
from fertjax.engine.attempts import Outcome, Subset, until_settled
from fertjax.engine.nuts import NUTS_THIN
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Request, reduce
from fertjax.engine.samplers import Run
from fertjax.engine.settings import Sampling
from fertjax.engine.short_chains import EFFORTS
from fertjax.engine.verdict import judge
from fertjax.errors import InputError

TREND_NOTE = (
    "How the linear trend is split between age, period and cohort comes from the prior, not the "
    "data; the data do identify the second differences."
)
RUN_LENGTHS = (1, 3)
"""Multiples of the usual thinning, tried in turn until the chains pass."""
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


@dataclass(frozen=True)
class ApcTask:
    formula: Formula | None
    """None to search."""
    covariates: list[str]
    grid: Grid
    sampling: Sampling

    def __call__(self, surveys: Sequence[Survey]) -> Tables:
        parts = []
        for survey in surveys:
            try:
                if survey.problem:
                    raise InputError(survey.problem)
                frames = self._fit(survey)
            except InputError as error:
                frames = {"status": pd.DataFrame([BLANK_STATUS | {"message": str(error)}])}
            parts.append(of_population(survey.population, frames))
        return stack_tables(parts)

    def _described(self, candidate: Candidate) -> dict[str, object]:
        names = ("n_coefficients", "n_variances", "abic", "message")
        return {"model": written(candidate.formula, self.covariates)} | {
            n: getattr(candidate, n) for n in names
        }

    def _sampled(
        self, survey: Survey, candidates: Candidates, best: Candidate
    ) -> tuple[CoefficientPosterior, np.ndarray, dict[str, object]]:
        """The coefficients' posterior, each variance's median and interval, and the verdict."""
        sampling, problem = self.sampling, candidates.problem(best.formula)
        key, request = random_keys(sampling.seed, [survey.label])[0], Request(sampling.level)
        # The problem is padded with variances and coefficients that the model does not have.
        used = np.r_[: best.n_variances, problem.member.shape[1] + np.arange(best.n_coefficients)]

        def attempt(effort: Any, rows: Subset) -> Outcome:
            run = for_one(sampler, (sampling.for_compiler,), problem, best.fit, key, effort)
            run = take(run._replace(draws=run.draws[used]), None)
            return rows, reduce(run, sampling.sampler, request)

        sampler: Callable[..., Run]
        efforts: list[Any]
        if sampling.sampler == "hamiltonian":
            sampler, efforts = bayes.hamiltonian, [e.given(sampling) for e in EFFORTS[1:]]
        else:
            sampler, efforts = bayes.nuts, [n * (sampling.thin or NUTS_THIN) for n in RUN_LENGTHS]
        attempts = (partial(attempt, effort) for effort in efforts)
        draws, summary, checks, *_ = until_settled(attempts, 1, sampling, request)
        verdicts = judge(checks, self.sampling)
        if best.message:
            verdicts.doubt(0, best.message)
        verdict = verdicts._asdict() | {"ess": checks.ess, "r_hat": checks.r_hat}
        spreads = np.vstack([summary.median, summary.lower, summary.upper]).T[: best.n_variances]
        sample = draws[0, best.n_variances :].reshape(best.n_coefficients, -1)
        centre = sample.mean(axis=1)
        posterior = CoefficientPosterior(centre, sample - centre[:, None], True, sampling.level)
        return posterior, spreads, {name: value[0] for name, value in verdict.items()}

    def _fit(self, survey: Survey) -> dict[str, pd.DataFrame]:
        cells, design = to_cells(survey.rows, self.covariates, self.grid)
        candidates = Candidates(cells, design, self.formula or search.widest(self.covariates))
        if self.formula is None:
            search.search(candidates, self.covariates)
        elif not candidates.fit([self.formula]):
            raise InputError(candidates.obstacle(self.formula))
        ranking = candidates.ranked(candidates.fitted)
        best, formula = ranking[0], ranking[0].formula
        if np.isnan(best.abic):
            raise InputError(best.message)
        status = (
            BLANK_STATUS | self._described(best) | {"status": "warning" if best.message else "ok"}
        )
        terms = [term for term in design.terms(formula) if term[0] != "G"]
        if self.sampling.sampler != "laplace":
            posterior, spreads, verdict = self._sampled(survey, candidates, best)
            status |= verdict
        else:
            size = best.n_coefficients
            posterior = CoefficientPosterior(
                best.fit.coefficients[:size],
                best.fit.root[:size, :size],
                False,
                self.sampling.level,
            )
            spreads = np.outer(best.fit.sigmas[: len(terms)] ** 2, [1, np.nan, np.nan])
        units = np.array([design.codings[name].unit if name else 1.0 for _, name in terms])
        variances = pd.DataFrame(terms, columns=["factor", "covariate"], dtype=object)
        variances[["variance", "lower", "upper"]] = spreads / units[:, None] ** 2
        columns = np.hstack([candidates.blocks[term] for term in design.terms(formula)])
        if misfit := doubts.overdispersion(cells, columns, posterior):
            status["status"] = "warning" if status["status"] == "ok" else status["status"]
        notes = [status["message"], misfit, doubts.zero_variances(terms, spreads[:, 0])]
        notes += [TREND_NOTE] * all((letter, "") in formula for letter in FACTORS)
        status["message"] = " ".join(str(note) for note in notes if note)
        observed = cells.assign(observed=cells["yes"] / cells["trials"]).drop(columns="yes")
        ends = {letter: values.max() for letter, values in design.positions(cells).items()}
        matrix = np.column_stack([posterior.centre, posterior.spread])
        return {
            "status": pd.DataFrame([status]),
            "models": pd.DataFrame(map(self._described, ranking)),
            "effects": effects.effects(design, formula, posterior),
            "second_differences": effects.effects(design, formula, posterior, order=2),
            "_drawn": effects.effects(design, formula, posterior, ends=ends),
            "variances": variances,
            "fitted": observed.join(effects.prevalence(design, formula, posterior, cells)),
            "_design": pd.DataFrame({"json": [design.to_json()]}),
            "_posterior": pd.DataFrame({"value": matrix.ravel()}),
        }
