"""A made-up survey whose true rates are known. Nothing here calls fertjax."""

import numpy as np
import pandas as pd
from scipy import stats

AGES = np.arange(15, 50)
SHAPE = stats.gamma.pdf(AGES + 0.5 - 13, 4, scale=3.8)
SHAPE /= SHAPE.sum()


def true_tfr(year):
    return 5.6 - 0.12 * (np.asarray(year) - 2000)


def survey(women=6000, interview=1400, seed=0, cluster_sd=0.15):
    """Clusters differ in fertility, and hold both groups. The group `more` has a fifth more."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(women) // 25
    level = rng.lognormal(-(cluster_sd**2) / 2, cluster_sd, cluster.max() + 1)[cluster]
    group = rng.choice(["less", "more"], women)
    level = level * np.where(group == "more", 1.1, 0.9)
    asked = interview + rng.integers(-1, 2, women)
    born = asked - rng.integers(180, 600, women)
    month = asked[:, None] - np.arange(1, 421)
    age = (month - born[:, None]) // 12
    rate = np.where(age >= 15, SHAPE[(age - 15).clip(0, 34)], 0) * true_tfr(
        1900 + (month - 1) // 12
    ).clip(0, 7)
    is_birth = rng.random(month.shape) < level[:, None] * rate / 12
    dates = -np.sort(np.where(is_birth, -month, np.nan), axis=1)[:, : is_birth.sum(axis=1).max()]
    table = {"v001": cluster, "v002": np.arange(women) % 25, "v003": 1, "v005": 10**6}
    table |= {"v008": asked, "v011": born, "group": group}
    return pd.DataFrame(table | {f"b3_{n + 1:02}": own for n, own in enumerate(dates.T)})
