"""The result of `estimate_rates`."""

from typing import TYPE_CHECKING

import pandas as pd

from fertjax.options import Folder
from fertjax.rates.prior import AGES
from fertjax.rates.sampling import TOTALS
from fertjax.rates.views import estimate_contents
from fertjax.results.draws import Quantities
from fertjax.results.result import MOST_PANELS, Where
from fertjax.results.sampled import SampledResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RateEstimate(SampledResult):
    """Estimated rates at single years of age. Its draws have `rate` at ages 10 to 54."""

    _contents = staticmethod(estimate_contents)
    _PLOTS = ("rates",)

    def rates(self) -> pd.DataFrame:
        """Keys, age, observed, estimate, lower, upper: one row a single year of age."""
        return self._record.labelled("rates")

    def summary(self) -> pd.DataFrame:
        """Keys, parameter (tfr, mean_age, sd_age), mean, median, sd, lower, upper, ess, r_hat."""
        return self._record.labelled("summary")

    def plot(self, *, where: Where = None, path: Folder | None = None) -> "Figure":
        """Observed and estimated rates of up to 12 populations. `path` saves it."""
        from fertjax.rates import plots
        from fertjax.results import figures

        chosen = self._fitted(where)
        return figures.saved(plots.estimates(self._record, chosen[:MOST_PANELS], len(chosen)), path)

    def _quantities(self) -> Quantities:
        return Quantities(TOTALS, "rate", "age", AGES.tolist())
