"""Simulated schedules, for benchmarks."""

import numpy as np
import pandas as pd
from scipy.stats import invgauss

WOMEN = 1000


def simulated_schedules(count: int, seed: int = 0) -> pd.DataFrame:
    """Binomial births to 1,000 women at each age from 15 to 49, from varied Hadwiger curves."""
    rng, age = np.random.default_rng(seed), np.arange(15.0, 50.0)
    a, b, c = rng.uniform((0.7, 3, 26), (2, 4.5, 32), (count, 1, 3)).transpose(2, 0, 1)
    rates = a * np.sqrt(np.pi) * invgauss.pdf(age, 1 / (2 * b * b), scale=2 * b * b * c)
    columns = {"id": np.repeat(np.arange(count), len(age)), "age": np.tile(age, count)}
    return pd.DataFrame(columns | {"births": rng.binomial(WOMEN, rates).ravel(), "exposure": WOMEN})
