"""Learn the shipped prior: `python -m tools.make_prior HFD_FILE`.

HFD_FILE is asfrRR.txt, from the Human Fertility Database.
"""

import sys

import numpy as np

from fertjax.rates import learning, observations
from fertjax.rates.prior import AGE_COUNT, AGES, SHIPPED, Prior, as_json, smooth_departures
from fertjax.reading.options import Reading

HFD_COMPONENTS = 7
UN_COMPONENTS, UN_SHARE, UN_WOMEN = 5, 0.1, 10_000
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


def make_prior(hfd, un):
    """The HFD teaches the detail of single ages; the UN's groups, the shapes of high fertility."""
    hfd, un = (observations.read(table, Reading(), None, None)[1] for table in (hfd, un))
    smooth = learning.learn(hfd, vague(), 1, women=np.inf)
    # The rates count as nearly exact, except where a single birth would move them.
    recorded = hfd._replace(
        exposure=np.clip(5e7 * hfd.rate, 5e4, 1e6), noise=np.full_like(hfd.noise, "counts")
    )
    detailed = learning.learn(recorded, smooth, HFD_COMPONENTS)
    detailed = detailed.joined(detailed.merged().roughened(SMALL_WOMEN), SMALL_SHARE)
    return detailed.joined(learning.learn(un, smooth, UN_COMPONENTS, UN_WOMEN), UN_SHARE)


if __name__ == "__main__":
    SHIPPED.write_text(as_json(make_prior(sys.argv[1], "wpp2022"), CREDIT), "utf-8")
