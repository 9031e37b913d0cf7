"""A small series, and its normal model written out in full by NumPy alone."""

import numpy as np

from fertjax.latent.events import Event, Step
from fertjax.latent.prior import Parameters, SeriesPrior
from fertjax.latent.rows import NormalRows
from fertjax.latent.terms import Exponential, Matern, Scale, Term

AGES, YEARS = 9, np.array([-3.0, -2, 0, 1, 4])
BASIS = np.linspace(-1, 1, AGES)[:, None] ** np.arange(3)
LASTING, MOVING = Scale("lasting", 8.0), Scale("moving", 8.0)
TERMS = (
    Term("lasting", None, LASTING, (0.3, 0.2, 0.1)),
    Term("detail", None, LASTING, age_kernel=Exponential(3.0)),
    Term("slow", Matern(6.0), MOVING, (0.1, 0.05, 0.03)),
    Term("fast", Exponential(2.0), MOVING, (0.05, 0.03, 0.01)),
    Event("shock", 0.01, 0.2),
    Step("step", 0.005, 0.2),
)
BARE = SeriesPrior(TERMS, YEARS, np.zeros((len(YEARS), AGES)), BASIS)
USUAL = Parameters.usual(TERMS, 0.05)
PARAMETERS = USUAL._replace(mixing={name: np.array([0.5, -0.3, 0.2]) for name in USUAL.mixing})
VARIANCES = {
    "lasting": 1.5,
    "moving": 0.7,
    "noise": 1.0,
    "shock": np.array([0, 0.02, 0, 0, 0.001]),
    "step": np.array([0, 0, 0, 0.03, 0]),
}


def rows_of(noise, grouped, births):
    """The third year has no data. Grouped rows see fewer directions than there are."""
    rng, count = np.random.default_rng(0), 2 if grouped else AGES
    shares = rng.dirichlet(np.ones(AGES), (len(YEARS), count)) if grouped else None
    curvature = births * rng.uniform(0.5, 2, (len(YEARS), count)) * (YEARS != 0)[:, None] + 1e-12
    noise = shares**2 @ noise if grouped else np.tile(noise, (len(YEARS), 1))
    return NormalRows(shares, 0 * curvature, rng.normal(0, 0.3, curvature.shape), curvature, noise)


def covariance_of_log_rates(covariances, years=YEARS):
    """Of the smooth ones, year by year. Later years have the usual shocks, and no new step."""
    gaps, fitted = np.abs(years[:, None] - years), len(YEARS)
    slow = np.sqrt(3) * gaps / 6
    total = np.kron(1.5 + 0 * gaps, covariances["lasting"] + covariances["detail"])
    for name, kernel in (("slow", (1 + slow) * np.exp(-slow)), ("fast", np.exp(-gaps / 2))):
        total += np.kron(0.7 * kernel, BASIS @ covariances[name] @ BASIS.T)
    step = (np.arange(len(years)) >= 3) - 2 / fitted
    shocks = np.diag(
        np.pad(VARIANCES["shock"], (0, len(years) - fitted), constant_values=0.01 * 0.2**2)
    )
    return total + np.kron(shocks + 0.03 * (np.outer(step, step) + 1 / 4), np.ones((AGES, AGES)))


def as_regression(rows):
    """The rows' design in the smooth log rates, and their variances."""
    shares = np.tile(np.eye(AGES), (len(YEARS), 1, 1)) if rows.shares is None else rows.shares
    design = np.einsum("tra,ts->trsa", shares, np.eye(len(YEARS))).reshape(rows.value.size, -1)
    return design, np.diag((1 / rows.curvature + rows.noise).ravel())
