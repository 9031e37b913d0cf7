"""Learn how a population's rates change: `python -m tools.make_course HFD_FILE`.

HFD_FILE is asfrRR.txt, from the Human Fertility Database.
"""

import json
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from fertjax.compute.batching import for_one, take
from fertjax.compute.folding import folded, padded
from fertjax.latent import laplace
from fertjax.latent.evidence import ParameterEvidence, climbed, derivatives_of, evidence_of
from fertjax.latent.prior import Parameters
from fertjax.rates import observations
from fertjax.rates.prior import shipped
from fertjax.rates.together import model, series
from fertjax.reading.options import Reading
from tools.make_prior import CREDIT, as_recorded

YEARS, ROUNDS, NOISE_SD = 20, 30, 0.018
FIRST_YEAR = 1950


def windows(keys):
    """Stretches of consecutive years of one population, counted back from its last."""
    for _, years in keys[keys["Year"] >= FIRST_YEAR].groupby("Code"):
        for end in range(len(years), YEARS - 1, -YEARS):
            if np.ptp(years["Year"].iloc[end - YEARS : end]) == YEARS - 1:
                yield years.index[end - YEARS : end]


def one_round(surface, course, usual, pace, count, data, modes):
    prior, derivatives = surface.with_parameters(course), derivatives_of(surface, course)

    def step(data, last):
        mode, linear = laplace.step(prior, data, last.state, pace)
        no_errors = jnp.zeros((*prior.mean.shape, 0))
        return mode, evidence_of(prior, derivatives, last.state.variances, mode, linear, no_errors)

    def add(total, parts):
        return jax.tree.map(lambda old, each: old + each.sum(axis=0), total, parts)

    modes, evidence = folded(
        step, add, count, data, modes, ParameterEvidence.of_none(prior, course)
    )
    return climbed(surface, course, usual, evidence)[0], modes


def learn_course(surface, usual, series, rounds):
    course, count, data = usual, len(series.births), padded(series)
    modes = for_one(jax.vmap(laplace.first_mode, (None, 0)), (), surface, data)
    for number in range(rounds):
        # At first the series' scales stay, or they would take up the common one.
        pace = float(number >= rounds // 2)
        course, modes = for_one(one_round, (), surface, course, usual, pace, count, data, modes)
    return course


def make_course(hfd, prior, rounds=ROUNDS):
    """The rates count as nearly exact, so the noise is that of the rates as they were recorded."""
    found, cases, _ = observations.read(hfd, Reading(), None, None)
    cases, members = as_recorded(cases, cases.rate), np.array(list(windows(found.keys)))
    layout, years = series.SeriesLayout.of(cases), np.arange(YEARS) - YEARS // 2.0
    usual = Parameters.usual(model.SURFACE, NOISE_SD)
    surface = series.surface_prior(prior, usual, layout, take(cases, members[:, 0]), years)[0]
    broad = prior.broad()
    schedule = (broad.covariance[0] + broad.level_variance)[layout.ages, layout.ages]
    surface = replace(surface, covariances=surface.covariances | {"schedule": schedule})
    return learn_course(surface, usual, layout.data(cases, members), rounds)


def as_json(course):
    about = "Covariances of the trend, random walk and passing noise of log fertility rates."
    document = {"about": about, "learnt_from": CREDIT[:1]}
    document |= jax.tree.map(lambda values: values.round(4).tolist(), course._asdict())
    return json.dumps(document, separators=(",", ":")).replace("],", "],\n") + "\n"


if __name__ == "__main__":
    series.SHIPPED.write_text(as_json(make_course(sys.argv[1], shipped())), "utf-8")
