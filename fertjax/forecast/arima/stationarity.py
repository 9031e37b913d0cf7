"""Stationary coefficients through partial autocorrelations (Barndorff-Nielsen and Schou, 1973)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float


def from_partials(partials: Sequence[Any]) -> list[Any]:
    """The Durbin-Levinson recursion. Partials in (-1, 1) give every stationary AR, once."""
    coefficients: list[Any] = []
    for partial in partials:
        pairs = zip(coefficients, reversed(coefficients), strict=True)
        coefficients = [a - partial * b for a, b in pairs] + [partial]
    return coefficients


def jacobian(partials: Sequence[Any]) -> Any:
    """|d coefficients / d partials|, which makes a prior flat on the coefficients."""
    determinant = 1.0
    for lag, partial in enumerate(partials, start=1):
        determinant *= (1 - partial) ** (lag // 2) * (1 + partial) ** ((lag - 1) // 2)
    return determinant


def to_partials(
    coefficients: Float[np.ndarray, "series lags"], limit: float
) -> Float[np.ndarray, "series lags"]:
    """The inverse, pulled inside +-limit where the coefficients are not stationary."""
    partials = np.empty_like(coefficients)
    for lag in reversed(range(coefficients.shape[1])):
        partials[:, lag] = np.clip(coefficients[:, lag], -limit, limit)
        last, rest = partials[:, lag, None], coefficients[:, :lag]
        coefficients = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return partials
