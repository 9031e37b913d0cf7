"""Populations drawn from the prior of each benchmark model."""

import numpy as np
import pytest

import fertjax as fj
from benchmarks.real_size_models import MODELS

QUICK = ("regression", "hierarchy", "centred_hierarchy", "smooth_schedule", "survey_logit")
POPULATIONS = dict.fromkeys(QUICK, 1500) | {"age_by_time": 800, "lee_carter": 600}


@pytest.mark.sweep
@pytest.mark.parametrize("name", POPULATIONS)
def test_nearly_all_are_ok_and_their_intervals_hold_the_truth(name):
    table, truth = MODELS[name].simulated(POPULATIONS[name], seed=1)
    fit = fj.fit_model(MODELS[name].in_numpyro, table, by="place")
    assert (fit.status()["status"] == "ok").mean() >= 0.98
    sites = fit.summary().groupby(fit.summary()["parameter"].str.split("[").str[0])
    held = {
        site: np.mean(
            (rows["lower"] <= truth[site].ravel()) & (truth[site].ravel() <= rows["upper"])
        )
        for site, rows in sites
    }
    assert all(0.93 <= share <= 0.97 for share in held.values()), held
