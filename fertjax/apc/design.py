"""From a population's rows to cells, and from a formula to a design matrix."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.apc.bases import ROUNDING, Basis
from fertjax.apc.formula import Formula, Term, in_order
from fertjax.errors import InputError, check_between, check_whole, number_pair
from fertjax.reading.labels import as_text
from fertjax.reading.layouts.keys import codes_of, combine
from fertjax.wording import option_name

MOST_CATEGORIES, MOST_LEVELS = 50, 300
DEFAULT_WIDTH = 5.0


@dataclass(frozen=True)
class Grid:
    """The user's choices; None where the data should decide."""

    age_width: float | None = None
    period_width: float | None = None
    degree: int = 1
    ages: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for option in ("age_width", "period_width"):
            if getattr(self, option) is not None:
                check_between(option, getattr(self, option), 0)
        check_whole("degree", self.degree, 0)
        if self.degree > 3:
            raise InputError(f"degree can be at most 3, not {self.degree}.")
        if self.ages is not None:
            object.__setattr__(self, "ages", number_pair("ages", self.ages, "(15, 49)"))


class Coding(NamedTuple):
    """A covariate's columns: a dummy for each category but the first, or (x - centre)/unit."""

    name: str
    categories: list[str]
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, name: str, column: pd.Series, weights: pd.Series) -> "Coding":
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = list(column.cat.remove_unused_categories().cat.categories)
            if len(categories) > MOST_CATEGORIES:
                raise InputError(
                    f"{name} has {len(categories):,} categories: "
                    f"group them into at most {MOST_CATEGORIES}."
                )
        else:
            values = np.unique(column)
            if values.tolist() == [0, 1]:
                return cls(name, [])
            if len(values) > 2:
                centre = np.average(column, weights=weights)
                return cls(
                    name, [], centre, np.average((column - centre) ** 2, weights=weights) ** 0.5
                )
            categories = [as_text(float(value)) for value in values]
        if len(categories) < 2:
            raise InputError(
                f"The covariate {name} is constant, always {categories[0]}: leave it out."
            )
        return cls(name, categories)

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}={category}" for category in self.categories[1:]] or [self.name]

    def __call__(self, column: pd.Series) -> Float[np.ndarray, "rows columns"]:
        if not self.categories:
            if column.dtype.kind not in "biuf":
                raise InputError(
                    f"The covariate {self.name} must hold numbers, as it did in the fit."
                )
            return (column.to_numpy(float)[:, None] - self.centre) / self.unit
        codes, values = pd.factorize(column)
        texts = [as_text(value) for value in values]
        if unknown := set(texts) - set(self.categories):
            raise InputError(f"{self.name} was never {unknown.pop()!r} in the fitted data.")
        return np.eye(len(self.categories))[[self.categories.index(text) for text in texts]][
            codes, 1:
        ]


def _age_width(rows: pd.DataFrame) -> float:
    """The ages' own grouping; else the spacing of evenly spaced surveys, if it is 3 to 10 years."""
    for values, narrowest in ((rows["age"], 2), (rows["period"], 3)):
        steps = np.diff(np.unique(values))
        if len(steps) and narrowest <= steps.min() <= 10 and np.allclose(steps % steps.min(), 0):
            return float(steps.min())
    return DEFAULT_WIDTH


def _grouped(ages: np.ndarray, first: float, width: float) -> np.ndarray:
    return first + width * np.floor((ages - first) / width + ROUNDING)


@dataclass(frozen=True)
class Design:
    bases: dict[str, Basis]
    codings: dict[str, Coding]

    def to_json(self) -> str:
        return json.dumps([self.bases, self.codings])

    @classmethod
    def from_json(cls, text: str) -> "Design":
        bases, codings = json.loads(text)
        return cls(
            {k: Basis(*v) for k, v in bases.items()}, {k: Coding(*v) for k, v in codings.items()}
        )

    def positions(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """A cohort is the survey year less the first age of the respondent's group."""
        age = _grouped(rows["age"].to_numpy(), self.bases["A"].first, self.bases["A"].spacing)
        return {"A": age, "P": rows["period"].to_numpy(), "C": rows["period"].to_numpy() - age}

    def terms(self, formula: Formula) -> list[Term]:
        return in_order(formula, list(self.codings))

    def width(self, term: Term) -> int:
        letter, name = term
        return (len(self.codings[name].labels) if name else 1) * (
            self.bases[letter].size - 1 if letter != "G" else 1
        )

    def blocks(
        self, formula: Formula, rows: pd.DataFrame
    ) -> dict[Term, Float[np.ndarray, "rows columns"]]:
        """Each term's columns of the design matrix, in the order of the coefficients."""
        ones, positions = np.ones((len(rows), 1)), self.positions(rows)
        factors = {letter: basis(positions[letter]) for letter, basis in self.bases.items()} | {
            "G": ones
        }
        covariates = {
            name: self.codings[name](rows[f":{name}"]) if name else ones for _, name in formula
        }
        return {
            (letter, name): (covariates[name][:, :, None] * factors[letter][:, None, :]).reshape(
                len(rows), self.width((letter, name))
            )
            for letter, name in self.terms(formula)
        }


def _effective_weights(rows: pd.DataFrame) -> np.ndarray:
    """Rescaled so that each survey counts for Kish's effective size, (sum w)^2 / sum w^2."""
    survey = codes_of(rows["period"])
    weight = rows["weight"].to_numpy()
    trials = rows["trials"].to_numpy()
    return (
        weight
        * (np.bincount(survey, trials * weight) / np.bincount(survey, trials * weight**2))[survey]
    )


def to_cells(rows: pd.DataFrame, covariates: list[str], grid: Grid) -> tuple[pd.DataFrame, Design]:
    """Sum respondents who share an age group, a period and covariates, which loses nothing."""
    rows = rows[(rows["trials"] > 0) & (rows["weight"] > 0)]
    if rows.empty:
        raise InputError("No complete rows are left to fit.")
    width = grid.age_width or _age_width(rows)
    first_age = grid.ages[0] if grid.ages else np.floor(rows["age"].min())
    names = ["age", "period", *(f":{name}" for name in covariates)]
    grouped = rows[names].assign(age=_grouped(rows["age"].to_numpy(), first_age, width))
    cell = combine(len(rows), (codes_of(grouped[name]) for name in names))
    weight = _effective_weights(rows)
    sums = {name: np.bincount(cell, weight * rows[name]) for name in ("yes", "trials")}
    cells = (
        grouped.iloc[np.unique(cell, return_index=True)[1]]
        .assign(**sums)
        .sort_values(names, ignore_index=True)
    )
    age, period = cells["age"].to_numpy(), cells["period"].to_numpy()
    bases = {
        "A": Basis.spanning(age, width, 0),
        "P": Basis.spanning(period, grid.period_width or width, grid.degree),
        "C": Basis.spanning(period - age, width, grid.degree),
    }
    if max(basis.size for basis in bases.values()) > MOST_LEVELS:
        raise InputError(
            f"Periods from {period.min():g} to {period.max():g} need over {MOST_LEVELS} effects: "
            f"give them in years, or widen {option_name('age_width')} and "
            f"{option_name('period_width')}."
        )
    return cells, Design(
        bases, {n: Coding.of(n, cells[f":{n}"], cells["trials"]) for n in covariates}
    )
