"""An oracle for the long-tailed posteriors of few age groups. Nothing here calls fertjax.

One parameter runs over a fine grid. At each of its values, the others are integrated by a fixed
Sobol rule with very heavy tails, around their conditional mode. The dispersion is integrated out.
"""

import numpy as np
from scipy import special, stats

POINTS, WEIGHTS = special.roots_legendre(5)
NODES = np.arange(17.5, 50, 5)[:, None] + 2.5 * POINTS
GRID, RULE, DEGREES = 160, 1024, 1.5


def hadwiger(a, b, c):
    return a * b / c * (c / NODES) ** 1.5 * np.exp(-b * b * (c / NODES + NODES / c - 2))


def skew_normal(total, mean, sd, skewness):
    shift = np.cbrt(skewness / (2 - np.pi / 2))
    omega = sd * np.hypot(1, shift)
    alpha = shift / np.sqrt(2 / np.pi * (1 + shift**2) - shift**2)
    z = (NODES - mean + sd * shift) / omega
    return total / omega * np.sqrt(2 / np.pi) * np.exp(-z * z / 2) * special.ndtr(alpha * z)


def peristera_kostaki_1(peak_rate, mu, sigma1, sigma2):
    return peak_rate * np.exp(-(((NODES - mu) / np.where(mu >= NODES, sigma1, sigma2)) ** 2))


MODELS = {
    "hadwiger": (hadwiger, {"a": (0, 10), "b": (0, 10), "c": (15, 49)}, "b"),
    "skew_normal": (
        skew_normal,
        {"total": (0, 20), "mean": (15, 49), "sd": (1, 20), "skewness": (-0.995, 0.995)},
        "skewness",
    ),
    "peristera_kostaki_1": (
        peristera_kostaki_1,
        {"peak_rate": (0, 1), "mu": (12, 49), "sigma1": (0, 30), "sigma2": (0, 30)},
        "mu",
    ),
}
"""Each curve, the bounds of its uniform prior, and the parameter on the grid."""


def _group_rates(curve, points):
    return curve(*np.moveaxis(points, -1, 0)[..., None, None]) @ WEIGHTS / 2 + 1e-300


def _residuals(rates, observed):
    """Their squares sum to the binomial deviance."""
    half = special.rel_entr(observed, rates) + special.rel_entr(1 - observed, 1 - rates)
    return np.sign(observed - rates) * np.sqrt(2 * half.clip(0))


def _conditional_modes(residuals, start, free, bounds):
    """Damped Gauss-Newton steps from each row of `start`. Also gives the roots of the spreads."""
    span, point = np.ptp(bounds, axis=1)[free], start.copy()
    nudges, fractions = np.eye(len(bounds))[free] * span[:, None], np.array([1, 0.3, 0.1, 0.01, 0])
    for _ in range(60):
        now = residuals(point)
        slopes = (residuals(point[:, None] + 1e-6 * nudges) - now[:, None]) / 1e-6
        variance = (now**2).sum(axis=1)[:, None, None] / 4
        curvature = np.nan_to_num(slopes @ slopes.mT) + 12 * variance * np.eye(len(span))
        step = -np.linalg.solve(curvature, np.nan_to_num(slopes @ now[:, :, None]))[..., 0] @ nudges
        trials = (point[:, None] + fractions[:, None] * step[:, None]).clip(
            *(bounds + [1e-6, -1e-6]).T
        )
        best = np.nan_to_num((residuals(trials) ** 2).sum(axis=2), nan=np.inf).argmin(axis=1)
        point = trials[np.arange(len(point)), best]
    return point, nudges.T @ np.linalg.cholesky(variance * np.linalg.inv(curvature))


def weighted_posterior(name, observed, near):
    """Points by parameter, and their weights, given bare rates at ages 15-19 to 45-49.

    `near` holds a rough mean and sd of each parameter. It only decides where the grid is finest.
    """
    curve, bounds, along = MODELS[name]
    axis, limits = list(bounds).index(along), np.array(list(bounds.values()), float)
    (centre, sds), free = (
        np.array([near[name] for name in bounds]).T,
        np.arange(len(limits)) != axis,
    )
    ends = np.arcsinh((limits[axis] - centre[axis]) / sds[axis])
    edges = centre[axis] + sds[axis] * np.sinh(np.linspace(*ends, GRID + 1))
    start = np.where(free, centre, (edges[1:, None] + edges[:-1, None]) / 2)

    def residuals(points):
        return _residuals(_group_rates(curve, points), observed)

    with np.errstate(all="ignore"):
        modes, roots = _conditional_modes(residuals, start, free, limits)
        uniform = stats.qmc.Sobol(len(limits) + 1, seed=0).random(RULE)
        uniform = (uniform + np.random.default_rng(0).random((GRID, 1, len(limits) + 1))) % 1
        # Any radial law will do, if its density is known: this is a Student t's.
        unit = special.ndtri(uniform[..., 2:])
        unit *= np.sqrt(DEGREES / 2 / special.gammaincinv(DEGREES / 2, uniform[..., :1]))
        points = modes[:, None] + unit @ roots.mT
        points[..., axis] = edges[:-1, None] + np.diff(edges)[:, None] * uniform[..., 1]
        volume = np.diff(edges) * np.abs(np.linalg.det(roots[:, free]))
        weights = volume[:, None] * (1 + (unit**2).sum(axis=2) / DEGREES) ** (
            (DEGREES + free.sum()) / 2
        )
        rates = _group_rates(curve, points)
        weights *= (_residuals(rates, observed) ** 2).sum(axis=2) ** (-len(observed) / 2)
        used = ((points > limits[:, 0]) & (points < limits[:, 1])).all(axis=2) & (weights > 0)
    values = dict(zip(bounds, points[used].T, strict=True)) | {"tfr": 5 * rates[used].sum(axis=1)}
    return values, weights[used] / weights[used].sum()


def held(name, observed, summary):
    """The posterior mass within each interval of a fit's summary, indexed by parameter."""
    near = {
        key: (row["median"], (row["upper"] - row["lower"]) / 4) for key, row in summary.iterrows()
    }
    values, weights = weighted_posterior(name, observed, near)
    assert weights @ weights < 1 / 2000, "The rule is too coarse for this posterior."
    ends = summary[["lower", "upper"]].T
    return {
        key: weights @ ((ends[key].iloc[0] <= x) & (x <= ends[key].iloc[1]))
        for key, x in values.items()
    }
