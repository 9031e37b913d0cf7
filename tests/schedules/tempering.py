"""An oracle for posteriors with several modes, which NUTS cannot cross.

Parallel tempering in NumPy, started from the whole prior. Nothing here calls fertjax.
"""

from functools import partial

import numpy as np
from scipy import special

from tests.support import AGES

POWERS = 0.8 ** np.arange(12)
WALKERS = 40
NODES = (AGES[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)).ravel()
MOMENTS = {"total": (0, 20), "mean": (15, 49), "sd": (1, 20)}
HUMPS = {"share": (0, 1), "separation": (0, 1), "width_share": (0, 1)}


def flexible_skew_normal(total, mean, sd, alpha, beta):
    def density(z):
        return np.sqrt(2 / np.pi) * np.exp(-z * z / 2) * special.ndtr(z * (alpha + beta * z * z))

    grid, weights = special.roots_legendre(32)
    z = 2.5 * (grid + 1)
    odd_part = 2 * density(z) - np.sqrt(2 / np.pi) * np.exp(-z * z / 2)
    shift = (odd_part @ (2.5 * weights * z))[..., None]
    omega = sd / np.sqrt(1 - shift**2)
    return total / omega * density((NODES - mean) / omega + shift)


def normal(mean, sd):
    return np.exp(-0.5 * ((NODES - mean) / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)


def inverse_gaussian(mean, sd):
    """Hadwiger's curve, of total 1. A hump whose mean is not positive adds no births."""
    shape = np.maximum(mean, 1e-3) ** 3 / sd**2
    return np.sqrt(shape / (2 * np.pi * NODES**3)) * np.exp(
        -shape * (NODES / np.maximum(mean, 1e-3) - 1) ** 2 / (2 * NODES)
    )


def two_humps(hump, total, mean, sd, share, separation, width_share):
    distance = sd * separation / np.sqrt(share * (1 - share))
    within = share * width_share**2 + (1 - share) * (1 - width_share) ** 2
    both = sd * np.sqrt((1 - separation**2) / within)
    young = hump(mean - (1 - share) * distance, both * width_share)
    old = hump(mean + share * distance, both * (1 - width_share))
    return total * (share * young + (1 - share) * old)


MODELS = {
    "flexible_skew_normal": (
        flexible_skew_normal,
        MOMENTS | {"alpha": (-20, 20), "beta": (-20, 20)},
    ),
    "peristera_kostaki_2": (partial(two_humps, normal), MOMENTS | HUMPS),
    "hadwiger_mixture": (partial(two_humps, inverse_gaussian), MOMENTS | HUMPS),
}


def yearly_rates(curve, points):
    at_nodes = curve(*np.moveaxis(points, -1, 0)[..., None])
    return (at_nodes[..., ::2] + at_nodes[..., 1::2]) / 2


def quasi_posterior(name, observed, steps, seed=0):
    """Each parameter's draws, (walkers, steps), given bare rates at ages 15 to 49."""
    curve, bounds = MODELS[name]
    lower, upper = np.array(list(bounds.values()), float).T
    rng = np.random.default_rng(seed)
    saturated = special.xlogy(observed, observed) + special.xlogy(1 - observed, 1 - observed)

    def log_likelihood(points):
        """With the dispersion integrated out."""
        with np.errstate(all="ignore"):
            rates = yearly_rates(curve, points) + 1e-300
            fit = np.log(rates) @ observed + np.log1p(-rates) @ (1 - observed)
            height = -len(observed) / 2 * np.log(saturated.sum() - fit)
        inside = ((points > lower) & (points < upper)).all(axis=-1)
        return np.where(inside, np.where(np.isfinite(height), height, -1e30), -np.inf)

    points = rng.uniform(lower, upper, (len(POWERS), WALKERS, len(bounds)))
    heights, kept = log_likelihood(points), []
    halves = np.arange(WALKERS).reshape(2, -1)
    for step in range(2 * steps):
        # Differential evolution: one half moves along differences within the other.
        for moved, guides in (halves, halves[::-1]):
            first, second = (points[:, rng.permutation(guides)] for _ in range(2))
            stride = rng.choice([0.03, 0.1, 0.3, 0.6, 1.0], (len(POWERS), len(moved), 1))
            offers = points[:, moved] + stride * (first - second)
            offered = log_likelihood(offers)
            gain = POWERS[:, None] * (offered - heights[:, moved])
            accepted = gain > -rng.exponential(size=gain.shape)
            points[:, moved] = np.where(accepted[..., None], offers, points[:, moved])
            heights[:, moved] = np.where(accepted, offered, heights[:, moved])
        for cold in range(step % 2, len(POWERS) - 1, 2):
            gain = (POWERS[cold] - POWERS[cold + 1]) * (heights[cold + 1] - heights[cold])
            swapped = gain > -rng.exponential(size=WALKERS)
            for state in (points, heights):
                state[cold : cold + 2, swapped] = state[cold : cold + 2, swapped][::-1]
        kept.append(points[0].copy())
    return dict(zip(bounds, np.transpose(kept[steps:]), strict=True))
