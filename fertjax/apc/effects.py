"""Effects, second differences and prevalence: linear functions of the coefficients."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import expit

from fertjax.apc.design import Design
from fertjax.apc.formula import FACTOR_NAMES, Formula
from fertjax.engine.summaries import highest_density
from fertjax.errors import InputError

Contrasts = Float[np.ndarray, "contrasts columns"]

ROWS_AT_ONCE = 4096


class CoefficientPosterior(NamedTuple):
    centre: Float[np.ndarray, " columns"]
    spread: Float[np.ndarray, "columns count"]
    """Draws less the centre; or else a square root of the covariance."""
    is_sample: bool
    level: float

    def of(self, contrasts: Contrasts) -> dict[str, np.ndarray]:
        estimate, spread = contrasts @ self.centre, contrasts @ self.spread
        if self.is_sample:
            se = spread.std(axis=1, ddof=1)
            below, above = highest_density(np.sort(spread, axis=1), self.level)
        else:
            se = np.linalg.norm(spread, axis=1)
            above = NormalDist().inv_cdf(0.5 + self.level / 2) * se
            below = -above
        return {
            "estimate": estimate,
            "se": se,
            "lower": estimate + below,
            "upper": estimate + above,
        }


def _up_to(knots: Float[np.ndarray, " knots"], end: float) -> Float[np.ndarray, " drawn"]:
    """The last knot moves back to `end`, or goes if it would then crowd the one before."""
    is_crowded = len(knots) > 2 and end - knots[-2] < (knots[-1] - knots[-2]) / 4
    return knots[:-1] if is_crowded else np.minimum(knots, end)


def _contrasts(
    design: Design, formula: Formula, ends: Mapping[str, float]
) -> Iterator[tuple[str, str, np.ndarray, Contrasts]]:
    """For each effect: its factor, covariate, levels, and values per unit of the covariate."""
    terms = design.terms(formula)
    identity, first = np.eye(sum(map(design.width, terms))), 1
    intercept, others = identity[:1].copy(), []
    for letter, name in terms[1:]:
        coding = design.codings.get(name)
        levels = np.array([np.nan]) if letter == "G" else design.bases[letter].levels
        levels = _up_to(levels, ends[letter]) if letter in ends else levels
        values = np.ones((1, 1)) if letter == "G" else design.bases[letter](levels)
        for label in coding.labels if coding else [""]:
            contrast = (
                values @ identity[first : first + values.shape[1]] / (coding.unit if coding else 1)
            )
            others.append((letter, label, levels, contrast))
            first += values.shape[1]
            if coding and letter == "G":
                intercept -= coding.centre * contrast
    yield "G", "intercept", np.array([np.nan]), intercept
    yield from others


def effects(
    design: Design,
    formula: Formula,
    posterior: CoefficientPosterior,
    order: int = 0,
    ends: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """The effects; or, with `order` 2, their second differences around each inner level.

    `ends` moves a last knot that lies beyond the data back to their end, for drawing.
    """
    parts = []
    for letter, label, levels, contrasts in _contrasts(design, formula, ends or {}):
        inner = levels[order // 2 : len(levels) - order // 2]
        names = {"factor": letter, "covariate": label, "level": inner}
        parts.append(pd.DataFrame(names | posterior.of(np.diff(contrasts, order, axis=0))))
    return pd.concat(parts, ignore_index=True)


def prevalence(
    design: Design, formula: Formula, posterior: CoefficientPosterior, rows: pd.DataFrame
) -> pd.DataFrame:
    """The chance of a yes for each row, with its interval."""
    for letter, values in design.positions(rows).items():
        outside = ~design.bases[letter].covers(values)
        if (letter, "") in formula and outside.any():
            levels = design.bases[letter].levels
            raise InputError(
                f"The {FACTOR_NAMES[letter]} {values[outside][0]:g} is outside the fitted "
                f"{levels[0]:g} to {levels[-1]:g}: the model does not extrapolate."
            )
    parts = []
    for first in range(0, len(rows), ROWS_AT_ONCE):
        blocks = design.blocks(formula, rows.iloc[first : first + ROWS_AT_ONCE])
        logits = posterior.of(np.hstack(list(blocks.values())))
        parts.append(
            expit(np.column_stack([logits[name] for name in ("estimate", "lower", "upper")]))
        )
    return pd.DataFrame(np.vstack(parts), rows.index, ["prevalence", "lower", "upper"])
