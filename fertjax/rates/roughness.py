"""What the jumps between neighbouring single ages say: how noisy rates are, and whether heaped."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from fertjax.rates.prior import AGES

RatesByAge = Float[np.ndarray, "populations ages"]

DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
"""Fourth differences, which are zero for any cubic."""
OVERLAP = 2.63
"""Neighbouring differences overlap, so it takes this many to give one degree of freedom."""
LEAST_SHARE_OF_PEAK = 0.1
"""Lower rates rise or fall too steeply, and are too often zero, to show their noise."""
FEWEST_DIFFERENCES = 5
MOST_WOMEN = 1e8
"""For rates from a formula, which have no roughness."""


class Roughness(NamedTuple):
    women: Float[np.ndarray, " populations"]
    """Per year of age, whose Poisson births would be as rough. NaN with too few single ages."""
    heaping: Float[np.ndarray, " populations"]
    """The excess of the rates at ages that end in 0 or 5, as a share."""
    heaping_explains: Float[np.ndarray, " populations"]
    """The share of the roughness that is that pattern."""


def roughness(rates: RatesByAge) -> Roughness:
    """`rates` is NaN except at single ages that were observed."""
    windows = np.lib.stride_tricks.sliding_window_view
    near = windows(rates, len(DIFFERENCE), axis=1)
    variance = (near * DIFFERENCE**2).sum(axis=2)
    level = np.nan_to_num(near.mean(axis=2))
    used = level > LEAST_SHARE_OF_PEAK * level.max(axis=1, keepdims=True)
    count = used.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        jumps = np.where(used, (near * DIFFERENCE).sum(axis=2) / np.sqrt(variance), 0.0)
        at_heaps = windows(AGES % 5 == 0, len(DIFFERENCE)) @ DIFFERENCE
        pattern = np.where(used, at_heaps * level / np.sqrt(variance), 0.0)
        total, common = np.vecdot(jumps, jumps), np.vecdot(jumps, pattern)
        heaping = common / np.vecdot(pattern, pattern)
        # The noise is itself uncertain, so intervals are widened as Student's are.
        caution = (stdtrit(count / OVERLAP, 0.975) / 1.96) ** 2
        women = np.minimum(count / total / caution, MOST_WOMEN)
        explained = np.where(count >= 3 * FEWEST_DIFFERENCES, heaping * common / total, 0.0)
    return Roughness(np.where(count >= FEWEST_DIFFERENCES, women, np.nan), heaping, explained)
