"""The usual forecasts by age. Each takes rates by year and group, and the years ahead."""

import numpy as np
from jaxtyping import Float

Rates = Float[np.ndarray, "years groups"]


def frozen(past: Rates, years: int) -> Rates:
    return np.tile(past[-1], (years, 1))


def extrapolation(past: Rates, years: int) -> Rates:
    """The last five years' trend for five more, and then no change."""
    span = min(4, len(past) - 1)
    steps = np.minimum(np.arange(1, years + 1), 5)[:, None]
    return (past[-1] + steps * (past[-1] - past[-1 - span]) / span).clip(0)


def lee_carter(past: Rates, years: int) -> Rates:
    """One factor of the last 30 years' log rates drifts on, from the last observed rates."""
    logs = np.log(past[-30:].clip(1e-5))
    index, sizes, loadings = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)
    drift = (index[-1, 0] - index[0, 0]) / (len(logs) - 1) * sizes[0] * loadings[0]
    return np.exp(logs[-1] + np.arange(1, years + 1)[:, None] * drift).clip(max=1)


RIVALS = {"frozen": frozen, "extrapolation": extrapolation, "lee_carter": lee_carter}
