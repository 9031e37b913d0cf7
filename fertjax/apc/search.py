"""Which formulas to try."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, product

from fertjax.apc.candidates import Candidates
from fertjax.apc.formula import FACTORS, INTERCEPT, Formula

MOST_COVARIATES_IN_FULL = 2
"""One covariate gives 35 candidates, two give 187 and three 1,193."""


def _subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    return chain.from_iterable(combinations(names, size) for size in range(len(names) + 1))


def all_formulas(covariates: Sequence[str]) -> Iterator[Formula]:
    """A covariate interacts with a factor only where both have their main effects."""
    for fixed in _subsets(covariates):
        choices = [(), *(("", *names) for names in _subsets(fixed))]
        for chosen in product(choices, repeat=len(FACTORS)):
            parts = zip(f"G{FACTORS}", (("", *fixed), *chosen), strict=True)
            yield frozenset((letter, name) for letter, names in parts for name in names)


def widest(covariates: Sequence[str]) -> Formula:
    return frozenset(product(f"G{FACTORS}", ("", *covariates)))


def _neighbours(formula: Formula, covariates: Sequence[str]) -> Iterator[Formula]:
    """One term more, or one less together with the interactions that rest on it."""
    for letter, name in sorted(widest(covariates) - {INTERCEPT}):
        if (letter, name) not in formula:
            yield formula | {(letter, name), (letter, ""), ("G", name)}
        elif letter == "G":
            yield frozenset(term for term in formula if term[1] != name)
        else:
            yield frozenset(t for t in formula if t[0] != letter or (name and t[1] != name))


def first_formulas(covariates: Sequence[str]) -> list[Formula]:
    """Those that a search tries whatever the data are."""
    return list(all_formulas(covariates if len(covariates) <= MOST_COVARIATES_IN_FULL else []))


def search(candidates: Candidates, covariates: Sequence[str]) -> None:
    """Fit all formulas; or, as in the paper, the factors, then each covariate alone, then steps."""
    base = candidates.fit(first_formulas(covariates))[0]
    if len(covariates) <= MOST_COVARIATES_IN_FULL:
        return
    current = base.formula
    for name in covariates:
        alone = (base.formula | {("G", name), (letter, name)} for letter, _ in sorted(base.formula))
        best = candidates.fit(alone)[0]
        current |= best.formula if best.abic < base.abic else set()
    while (
        better := candidates.fit([current, *candidates.fitted, *_neighbours(current, covariates)])[
            0
        ].formula
    ) != current:
        current = better
