"""The posterior over time, against its closed form given the variances."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.support import slow
from tests.trend import written_out

SOURCES = {
    "DHS": {1992: 5.9, 1998: 5.6, 2004: 4.8},
    "Census": {1990: 5.6, 2000: 4.7, 2010: 3.9},
    "Register": {1995: 4.9, 2000: 4.8, 2005: 4.4, 2010: 4.2, 2015: 3.8},
}
FIGURES = pd.DataFrame(
    [(name, *figure) for name, own in SOURCES.items() for figure in own.items()],
    columns=["source", "year", "tfr"],
)


@pytest.mark.parametrize(("trusted", "scale"), [("DHS", 1), *slow((None, 0.4))])
def test_every_years_median_and_interval_are_those_of_the_closed_form(trusted, scale, each_build):
    figures = FIGURES.assign(tfr=scale * FIGURES["tfr"])
    weights, log_tfr = written_out.posterior(figures, trusted)
    found = fj.estimate_tfr(figures, trusted=trusted).tfr()
    median, lower, upper = (
        weights @ log_tfr.cdf(np.log(found[name].to_numpy()))
        for name in ("median", "lower", "upper")
    )
    assert weights @ weights < 1 / 2000
    np.testing.assert_allclose(median, 0.5, atol=0.05)
    np.testing.assert_allclose(upper - lower, 0.95, atol=0.02)
    assert (upper - lower).mean() == pytest.approx(0.95, abs=0.01)
