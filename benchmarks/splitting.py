"""The usual ways to single-year rates at ages 15 to 49, each from its mathematics."""

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, CubicSpline

from tools.make_prior import smoothest as smoothest

AGES, EDGES = np.arange(15, 50), np.arange(15, 51, 5)
AVERAGE = np.kron(np.eye(7), np.full(5, 0.2))


def hyman(groups):
    """A cubic spline through the cumulated rates, its slopes cut so that it never falls."""
    cumulated = np.append(0, np.cumsum(5 * groups))
    slopes = CubicSpline(EDGES, cumulated)(EDGES, 1)
    most = 3 * np.minimum(np.append(groups, groups[-1]), np.append(groups[0], groups))
    return np.diff(CubicHermiteSpline(EDGES, cumulated, slopes.clip(0, most))(np.arange(15, 51)))


def sprague(groups):
    """Sprague's fifth-difference osculatory formula on the cumulated rates, padded with zeros."""
    cumulated = np.append(0, np.cumsum(5 * np.pad(groups, 2)))
    x, values = np.arange(5) / 5, []
    terms = [
        x**0,
        x + 2,
        (x + 2) * (x + 1) / 2,
        (x + 2) * (x + 1) * x / 6,
        (x + 2) * (x + 1) * x * (x - 1) / 24,
        x**3 * (x - 1) * (5 * x - 7) / 24,
    ]
    for first in range(7):
        values += list(sum(np.diff(cumulated[first:], n)[0] * term for n, term in enumerate(terms)))
    return np.diff([*values, cumulated[-1]])


def topals(births, exposure, standard):
    """A standard's log rates plus a linear spline, whose steps are penalised."""
    knots = [15, 15, 20, 25, 30, 35, 40, 49, 49]
    basis = BSpline.design_matrix(AGES, knots, 1).toarray()
    steps = np.diff(np.eye(basis.shape[1]), axis=0)
    penalty, offsets = 2 * steps.T @ steps, np.zeros(basis.shape[1])
    for _ in range(50):
        expected = exposure * standard * np.exp(basis @ offsets)
        slope = basis.T @ (births - expected) - penalty @ offsets
        offsets += np.linalg.solve((basis.T * expected) @ basis + penalty, slope).clip(-1, 1)
    return standard * np.exp(basis @ offsets)
