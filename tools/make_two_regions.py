"""Simulate the bundled table two_regions: `python -m tools.make_two_regions`.

Women have their children month by month. From 2005 those of North have them later, and those of
South have fewer.
"""

import numpy as np
import pandas as pd

from fertjax.datasets import path_of

YEARS, AGES, WOMEN = np.arange(1985, 2025), np.arange(15, 50), 1200
HIGHEST = np.array([0.17, 0.26, 0.09, 0.09, 0.11])
PEAK, WIDTH = np.array([28.0, 27.0, 26.0, 26.0, 27.0]), np.array([5.5, 6.5, 7.0, 7.0, 7.0])
"""Each order's rate, of the women who can have it, is a bell over the ages."""
DELAY, FALL = 0.2, np.array([0.25, 0.4, 0.4, 0.4, 0.4])
"""In years a year, and as shares of the rates. Both set in over ten years."""
BIRTHS = ["births_1", "births_2", "births_3", "births_4", "births_5p"]
PARITIES = ["women_0", "women_1", "women_2", "women_3", "women_4p"]


def simulate(delay=0.0, fall=0.0, women=WOMEN, rng=None, years=YEARS, highest=HIGHEST, peak=PEAK):
    """A row for each year and age. Without `rng` it has the expected numbers."""
    age = AGES[0] + (np.arange(12 * len(AGES))[:, None] + 0.5) / 12
    by_parity, shift, rows = np.zeros((len(age), 5), int if rng else float), 0.0, []
    for month in range(12 * (years[0] - len(AGES)), 12 * (years[-1] + 1)):
        by_parity = np.vstack([np.eye(5, dtype=int)[0] * (women // 12), by_parity[:-1]])
        share = np.clip((month / 12 - 2005) / 10, 0, 1)
        shift += delay * share / 12
        rate = highest * np.exp(-0.5 * ((age - shift - peak) / WIDTH) ** 2)
        chance = rate * (1 - delay * share) * (1 - fall * share) / 12
        births = rng.binomial(by_parity, chance) if rng else by_parity * chance
        rows.append(np.hstack([births, by_parity / 12]))
        by_parity[:, :-1] -= births[:, :-1]
        by_parity[:, 1:] += births[:, :-1]
    counts = np.reshape(rows[12 * len(AGES) :], (len(years), 12, len(AGES), 12, -1)).sum(
        axis=(1, 3)
    )
    index = pd.MultiIndex.from_product([years, AGES], names=["year", "age"])
    return pd.DataFrame(counts.reshape(len(index), -1), index, BIRTHS + PARITIES).reset_index()


def two_regions(rng=None):
    regions = {"North": simulate(delay=DELAY, rng=rng), "South": simulate(fall=FALL, rng=rng)}
    return pd.concat(regions, names=["region"]).reset_index(0).reset_index(drop=True)


def as_text():
    return two_regions(np.random.default_rng(0)).to_csv(
        index=False, float_format="%.0f", lineterminator="\n"
    )


if __name__ == "__main__":
    path_of("two_regions").write_text(as_text(), "utf-8")
