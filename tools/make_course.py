"""Learn how a population's rates change: `python -m tools.make_course HFD_FILE`.

HFD_FILE is asfrRR.txt, from the Human Fertility Database.
"""

import json
import sys

import jax
import numpy as np
import optax

from fertjax.compute.batching import engine_settings, over_populations, take
from fertjax.rates import observations
from fertjax.rates.prior import AGE_COUNT, shipped
from fertjax.rates.together import learning, model, series, smoothing
from fertjax.reading.options import Reading
from tools.make_prior import CREDIT, as_recorded

YEARS, STEPS = 20, 60
FIRST_YEAR = 1950


def windows(keys):
    """Stretches of consecutive years of one population, counted back from its last."""
    for _, own in keys[keys["Year"] >= FIRST_YEAR].groupby("Code"):
        for end in range(len(own), YEARS - 1, -YEARS):
            if np.ptp(own["Year"].iloc[end - YEARS : end]) == YEARS - 1:
                yield own.index[end - YEARS : end]


def make_course(hfd, prior, steps=STEPS):
    """The rates count as nearly exact, so the noise is that of the rates as they were recorded."""
    found, cases, _ = observations.read(hfd, Reading(), None, None)
    cases, members = as_recorded(cases, cases.rate), np.array(list(windows(found.keys)))
    shape, years = observations.common_shape(cases), np.arange(YEARS) - YEARS // 2
    data = series.series_data(cases, shape, members)
    count = model.SERIES_DIRECTIONS
    log_sd = np.log(np.outer([0.02, 0.02, 0.01], 1 / (1 + np.arange(count) / 2)))
    usual = course = model.Covariances(log_sd, np.zeros((3, count, count)), np.array([-8.0, 0, 0]))
    whole = series.series_prior(prior, course, shape, years, take(data, np.s_[:, 0]))[0]
    merged = prior.broad()
    whole = whole._replace(lasting=np.linalg.inv(merged.covariance[0] + merged.level_variance))
    kernels, no_shift = model.series_kernels(years), np.zeros((YEARS, AGE_COUNT, 1))

    def with_course(own):
        precision, noise = series.course_prior(own, kernels)
        return whole._replace(course=precision, noise=noise)

    def loss(own, seen):
        fit = learning.expected_log_prior(with_course(own), seen)
        return -fit - learning.log_hyperprior(own, usual)

    optimiser = optax.adam(optax.linear_schedule(0.2, 0.01, steps), b1=0.6, b2=0.9)
    state = over_populations(smoothing.first_state, (False,), data, shared=(whole,))
    with engine_settings():
        gradient, prior_of, memory = (
            jax.jit(jax.grad(loss)),
            jax.jit(with_course),
            optimiser.init(course),
        )
        for number in range(steps):
            if number < steps // 2:  # Or else the series' own scales would take up the common one.
                state.own.scale[:] = 1
            shared = jax.tree.map(np.asarray, prior_of(course)), no_shift
            state, seen = learning.summed_over_series(learning.moments, False, shared, data, state)
            updates, memory = optimiser.update(gradient(course, seen), memory)
            course = optax.apply_updates(course, updates)
    return jax.tree.map(np.asarray, course)


def as_json(course):
    about = "Covariances of the trend, random walk and passing noise of log fertility rates."
    document = {"about": about, "learnt_from": CREDIT[:1]}
    document |= {name: values.round(4).tolist() for name, values in course._asdict().items()}
    return json.dumps(document, separators=(",", ":")).replace("]],", "]],\n") + "\n"


if __name__ == "__main__":
    series.SHIPPED.write_text(as_json(make_course(sys.argv[1], shipped())), "utf-8")
