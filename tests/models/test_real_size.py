"""Populations drawn from the prior of each benchmark model."""

import numpy as np
import pytest

import fertjax as fj
from fertjax.timing.posteriors import MODELS
from tests.models.lee_carter import draws_of_drift_and_sd

pytestmark = pytest.mark.sweep

QUICK = ("regression", "hierarchy", "centred_hierarchy", "smooth_schedule", "survey_logit")
POPULATIONS = dict.fromkeys(QUICK, 1500) | {"age_by_time": 800}


def fitted(name, count):
    """The table, the true values, and the summary's rows of each site."""
    table, truth = MODELS[name].simulated(count, seed=1)
    fit = fj.fit_model(MODELS[name].in_numpyro, table, by="place")

    assert (fit.status()["status"] == "ok").mean() >= 0.98
    sites = fit.summary().groupby(fit.summary()["parameter"].str.split("[").str[0])
    return table, {site: values.ravel() for site, values in truth.items()}, dict(list(sites))


def share_held(rows, values):
    return np.mean((rows["lower"].to_numpy() <= values) & (values <= rows["upper"].to_numpy()))


@pytest.mark.parametrize("name", POPULATIONS)
def test_nearly_all_are_ok_and_their_intervals_hold_the_truth(name):
    _, truth, sites = fitted(name, POPULATIONS[name])
    held = {site: share_held(rows, truth[site]) for site, rows in sites.items()}
    assert all(0.93 <= share <= 0.97 for share in held.values()), held


def test_lee_carters_intervals_hold_the_truth_and_their_share_of_another_samplers_draws():
    """Of only 600 drifts and sds, an exact posterior can hold under 93%. Draws say far more."""
    table, truth, sites = fitted("lee_carter", 600)
    for site in ("a", "b", "z"):
        assert 0.93 <= share_held(sites[site], truth[site]) <= 0.97, site
    for site, draws in draws_of_drift_and_sd(table["y"].to_numpy(), 500).items():
        assert share_held(sites[site], draws) == pytest.approx(0.95, abs=0.005), site
