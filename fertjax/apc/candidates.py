"""Fit any number of formulas to one population's cells."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.apc.batches import LogitBatch, batches_of
from fertjax.apc.design import Design
from fertjax.apc.formula import FACTOR_NAMES, FACTORS, Formula, Term
from fertjax.apc.laplace import LaplaceFit, LogitProblem, fit_laplace
from fertjax.compute.batching import over_populations, take
from fertjax.compute.chunks import in_parallel
from fertjax.errors import InputError

SEPARATED_SE = 30.0
"""On the logit scale, for a unit dummy or one sd: only a diverging estimate is so uncertain."""
SEPARATED_SIGMA = 5.0
MOST_ENTRIES = 300_000_000


class Candidate(NamedTuple):
    formula: Formula
    abic: float
    n_coefficients: int
    n_variances: int
    message: str
    """Why there is no ABIC, or why to doubt it."""
    fit: LaplaceFit


def _padded(size: int, smallest: int) -> int:
    """Few sizes mean few compiled programs; large ones are padded by a quarter at most."""
    step = smallest
    while 8 * step < size or (step < size <= 8 * smallest):
        step *= 2
    return -(-size // step) * step


class Candidates:
    """Every formula is fitted to the same cells, and only once."""

    def __init__(self, cells: pd.DataFrame, design: Design, widest: Formula) -> None:
        if len(cells) * sum(map(design.width, widest)) > MOST_ENTRIES:
            raise InputError(
                f"{len(cells):,} distinct cells are too many: round the continuous covariates."
            )
        self.cells, self.design, self.blocks = cells, design, design.blocks(widest, cells)
        self.fitted: dict[Formula, Candidate] = {}
        if not 0 < cells["yes"].sum() < cells["trials"].sum() * (1 - 1e-12):
            raise InputError(
                "The outcome is the same for everyone, so there is nothing to explain."
            )
        self._check_collinearity([term for term in self.blocks if term[0] == "G"])

    def _check_collinearity(self, terms: list[Term]) -> None:
        columns = np.hstack([self.blocks[term] for term in terms])
        owners = [
            name or "the intercept"
            for term in terms
            for name in [term[1]] * self.design.width(term)
        ]
        columns = columns / np.linalg.norm(columns, axis=0)
        values, vectors = np.linalg.eigh(columns.T @ columns)
        if values[0] < 1e-10:
            names = dict.fromkeys(
                name for name, x in zip(owners, vectors[:, 0], strict=True) if abs(x) > 1e-4
            )
            raise InputError(f"These are collinear: {', '.join(names)}. Leave one covariate out.")

    def bytes_with(self, fits: int, draws: int) -> int:
        """At most, once so many formulas are fitted and the best is sampled."""
        columns = _padded(sum(block.shape[1] for block in self.blocks.values()), 48)
        return 8 * columns * (len(self.cells) + fits * columns + draws)

    def obstacle(self, formula: Formula) -> str:
        """Why the data cannot support a formula's factors; empty if they can."""
        letters = {letter for letter, _ in formula}
        for lone, what, other in (("P", "survey year", "A"), ("A", "age group", "P")):
            column = self.cells["period" if lone == "P" else "age"]
            if column.nunique() == 1 and letters & {lone, "C"}:
                return (
                    f"There is a single {what}, so there are no {FACTOR_NAMES[lone]} effects, and "
                    f"cohort cannot be told from {FACTOR_NAMES[other]}: use the model G{other}."
                )
        for letter in letters - {"G"}:
            if self.design.bases[letter].size < 2:
                return (
                    f"All of the data fall in one {FACTOR_NAMES[letter]} group: use narrower ones."
                )
        return ""

    def problem(self, formula: Formula) -> LogitProblem:
        terms = self.design.terms(formula)
        smooth = [term for term in terms if term[0] != "G"]
        owner = np.repeat(
            [smooth.index(t) if t in smooth else -1 for t in terms],
            list(map(self.design.width, terms)),
        )
        count, columns = len(self.cells), _padded(len(owner), 48)
        rows, variances = _padded(count, 80), max(columns // 6, _padded(len(smooth), 8))
        matrix, member = np.zeros((rows, columns)), np.zeros((columns, variances))
        matrix[:count, : len(owner)] = np.hstack([self.blocks[term] for term in terms])
        member[: len(owner)] = owner[:, None] == np.arange(variances)
        factor = np.zeros((len(FACTORS), variances))
        factor[[FACTORS.index(letter) for letter, _ in smooth], range(len(smooth))] = 1
        counts = (
            np.pad(self.cells[name].to_numpy(), (0, rows - count)) for name in ("yes", "trials")
        )
        return LogitProblem(
            matrix,
            next(counts),
            next(counts),
            np.pad(owner < 0, (0, columns - len(owner))) * 1.0,
            member,
            factor,
        )

    def judged(self, formula: Formula, fit: LaplaceFit) -> Candidate:
        fixed = [
            name
            for letter, name in self.design.terms(formula)
            if letter == "G"
            for _ in range(self.design.width((letter, name)))
        ]
        variances = sum(letter != "G" for letter, _ in formula)
        abic, message = float(2 * (variances + len(fixed)) - 2 * fit.log_marginal), ""
        errors = np.linalg.norm(fit.root[: len(fixed)], axis=1)
        if separated := [
            name for name, se in zip(fixed, errors, strict=True) if name and se > SEPARATED_SE
        ]:
            abic = np.nan
            message = (
                f"Perfect separation by {', '.join(dict.fromkeys(separated))}: at some values the "
                "outcome never varies, so the effect is infinite. Merge categories or leave it out."
            )
        elif not np.isfinite(abic):
            abic, message = np.nan, "The likelihood could not be computed: try a simpler model."
        elif not fit.converged:
            message = "The search for the variances had not settled, so ABIC may be a little high."
        elif fit.sigmas.max() > SEPARATED_SIGMA:
            message = (
                "Age, period or cohort separates the outcomes almost perfectly: widen the groups."
            )
        return Candidate(
            formula, abic, sum(map(self.design.width, formula)), variances, message, fit
        )

    def fit(self, formulas: Iterable[Formula]) -> list[Candidate]:
        """Those of the formulas that the data support, best first."""
        wanted = list(dict.fromkeys(formulas))
        fit_in_each([self], wanted)
        return self.ranked(formula for formula in wanted if formula in self.fitted)

    def ranked(self, formulas: Iterable[Formula]) -> list[Candidate]:
        def merit(candidate: Candidate) -> tuple[float, int, list[Term]]:
            abic = round(float(np.nan_to_num(candidate.abic, nan=np.inf)), 4)
            return abic, candidate.n_coefficients, sorted(candidate.formula)

        return sorted((self.fitted[formula] for formula in formulas), key=merit)


def fit_in_each(populations: Sequence[Candidates], formulas: Sequence[Formula]) -> None:
    """Add to each population's fits those of the formulas that its data support."""
    new = [
        (candidates, formula)
        for candidates in populations
        for formula in formulas
        if formula not in candidates.fitted and not candidates.obstacle(formula)
    ]

    def fit(batch: LogitBatch) -> None:
        fits = over_populations(fit_laplace, (), batch.problems, block=batch.block)
        for row, place in enumerate(batch.places):
            candidates, formula = new[place]
            candidates.fitted[formula] = candidates.judged(formula, take(fits, row))

    in_parallel(fit, batches_of(candidates.problem(formula) for candidates, formula in new))
