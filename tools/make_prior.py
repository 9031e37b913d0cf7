"""Learn the shipped prior: `python -m tools.make_prior HFD_FILE`.

HFD_FILE is asfrRR.txt, from the Human Fertility Database.
"""

import sys

import numpy as np
from scipy.optimize import nnls

from fertjax.compute.batching import take
from fertjax.rates import learning, observations
from fertjax.rates.prior import AGE_COUNT, AGES, SHIPPED, Prior, as_json, smooth_departures
from fertjax.reading.options import Reading

HFD_COMPONENTS = 7
LIKE_HFD_COMPONENTS, SPLIT_COMPONENTS = 2, 6
HIGHEST_LIKE_HFD = 2.8
"""Carried over to a higher TFR, the HFD's detail turns into ripples of five and ten years."""
UN_SHARE, UN_WOMEN = 0.2, 10_000
"""Groups show nothing of the jumps between single ages, so these components allow more."""
SMALL_SHARE, SMALL_WOMEN = 0.03, 2_500
"""One component is as rough as the rates of a small country."""
CREDIT = [
    "Human Fertility Database. Max Planck Institute for Demographic Research (Germany) and "
    "Vienna Institute of Demography (Austria). Period rates by single age, 2023.",
    "United Nations, DESA, Population Division, World Population Prospects 2022; CC BY 3.0 IGO.",
]


def vague():
    """A bell around age 29 with smooth departures, which only starts the learning."""
    mean = np.log(0.12) - 0.5 * ((AGES - 29) / 6) ** 2
    return Prior(np.ones(1), mean[None], (smooth_departures() + 1e-4 * np.eye(AGE_COUNT))[None])


def smoothest(groups):
    """The split of five-year rates with the least squared second differences, and none negative."""
    roughness = np.diff(np.eye(5 * len(groups) + 2), 2, axis=0)[:, 1:-1]
    system = np.vstack([1e4 * np.kron(np.eye(len(groups)), np.full(5, 0.2)), roughness])
    return nnls(system, np.append(1e4 * groups, np.zeros(len(roughness))), maxiter=2000)[0]


def as_recorded(cases, rate):
    """Single ages that count as nearly exact, except where one birth would move them."""
    start = np.where(np.isnan(rate), -1, np.arange(AGE_COUNT))
    exposure, noise = np.clip(5e7 * rate, 5e4, 1e6), np.full_like(cases.noise, "counts")
    return cases._replace(start=start, rate=rate, exposure=exposure, noise=noise)


def make_prior(hfd, un):
    """The HFD teaches the detail of single ages; the UN's groups, the shapes of high fertility."""
    hfd, un = (observations.read(table, Reading(), None, None)[1] for table in (hfd, un))
    smooth = learning.learn(hfd, vague(), 1, women=np.inf)
    detailed = learning.learn(as_recorded(hfd, hfd.rate), smooth, HFD_COMPONENTS)
    detailed = detailed.joined(detailed.merged().roughened(SMALL_WOMEN), SMALL_SHARE)
    # Nothing says how the UN's groups divide: like the HFD's, or as smoothly as they can.
    un = learning.training_schedules(un)
    is_low = un.rate.sum(axis=1) < HIGHEST_LIKE_HFD
    like_hfd = learning.learn(take(un, is_low), smooth, LIKE_HFD_COMPONENTS, UN_WOMEN)
    # At the ends the smoothest split has zeros, so those groups stay groups.
    is_split = (AGES >= 15) & (AGES < 45)
    split = np.array([smoothest(groups) for groups in un.rate[:, ::5]])
    split = as_recorded(un, np.where(is_split, split, un.rate))
    split = split._replace(start=np.where(is_split, split.start, un.start))
    as_split = learning.learn(split, smooth, SPLIT_COMPONENTS, UN_WOMEN)
    return detailed.joined(like_hfd.joined(as_split, 0.7), UN_SHARE)


if __name__ == "__main__":
    SHIPPED.write_text(as_json(make_prior(sys.argv[1], "wpp2022"), CREDIT), "utf-8")
