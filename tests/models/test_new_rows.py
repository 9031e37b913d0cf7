"""A prediction is right or refused, however a model's rows depend on each other.

The draws are made up, so that nothing is sampled and the right value is known exactly.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist

import fertjax as fj
from fertjax.models.prediction import predict
from fertjax.reading.options import Reading
from fertjax.reading.sources import read_table
from tests.models.support import job_of
from tests.support import sweep

PAST = pd.DataFrame(
    {"year": np.arange(2000, 2005), "size": [1.0, 2, 4, 3, 5], "y": [3, 1, 4, 1, 5]}
)


def predicted(mean, rows, site="y"):
    """With 0.5 for every parameter."""

    def model(year, size, y):
        slope = numpyro.sample("slope", dist.Normal(0, 1))
        fitted = numpyro.deterministic("fitted", mean(slope, year, size))
        numpyro.deterministic("total", fitted.sum())
        numpyro.sample("y", dist.Normal(fitted, 1e-3), obs=y)

    job = job_of(model, PAST)
    job.held = {"population": np.array([0]), "values": np.full((1, 40, 4, 500), 0.5)}
    table = read_table(pd.DataFrame(rows), Reading())
    return (
        predict(job, table, site, lambda own: [own], np.array([True]))[0]["mean"].round(2).tolist()
    )


def walk(slope, year, size):
    return size * numpyro.sample("steps", dist.Normal(0, 1).expand([len(year)])).cumsum()


def lagged(slope, year, size):
    return slope * jnp.roll(size, 1)


@pytest.mark.parametrize(
    ("mean", "right"),
    [
        (lambda slope, year, _: slope * (year - year.min()), [5, 3]),
        *sweep(
            (lambda slope, year, _: slope * (year - 2000), [5, 3]),
            (lambda slope, year, _: slope * (year - year[0]), [5, 3]),
            (lambda slope, year, _: slope * (year - year[-1]), [3, 1]),
            (lambda slope, year, _: slope * (year - np.min(np.asarray(year))), [5, 3]),
            (lambda slope, year, size: slope * size / size.max(), [0.2, 0.1]),
        ),
    ],
)
def test_the_fitted_rows_keep_giving_the_origin(mean, right):
    assert predicted(mean, {"year": [2010, 2006], "size": [2, 1]}) == right


@pytest.mark.parametrize(
    ("mean", "rows"),
    [
        (walk, PAST.assign(year=PAST["year"] + 5)),
        *sweep(
            (walk, {"year": [2005], "size": 1}),
            (walk, {"size": [5.0, 4, 3, 2, 1]}),
            (lagged, {"size": [7, 8]}),
            (lambda slope, year, _: slope * (year - year.min()), {"year": [1990]}),
            (lambda slope, year, _: slope * (year - year.mean()), {"year": [2010]}),
            (lambda slope, year, _: slope * jnp.arange(len(year)), {"year": [2010]}),
            (lambda slope, year, size: slope * size / len(year), {"size": [1]}),
            (
                lambda slope, _, size: slope * (size - size.mean()),
                PAST.assign(size=PAST["size"] + 1),
            ),
        ),
    ],
)
def test_rows_that_would_change_their_meaning_are_refused(mean, rows):
    with pytest.raises(fj.InputError, match="depends on the other rows or on its place"):
        predicted(mean, rows)


@pytest.mark.sweep
def test_the_fitted_rows_can_be_predicted_with_other_values():
    assert predicted(walk, PAST.assign(size=2)) == [1, 2, 3, 4, 5]
    assert predicted(lagged, PAST, "fitted") == [2.5, 0.5, 1, 2, 1.5]
    assert predicted(lambda slope, _, size: slope * size, {"size": [2, 6]}, "total") == [4, 4]


@pytest.mark.sweep
@pytest.mark.parametrize("year", [1999, 2008])
def test_a_year_outside_a_walk_is_refused(year):
    def by_year(slope, year, size):
        steps = numpyro.sample("steps", dist.Normal(0, 1).expand([8]))
        return steps.cumsum()[(year - 2000).astype(int)]

    assert predicted(by_year, {"year": [2007]}) == [4]
    with pytest.raises(fj.InputError, match="lies outside"):
        predicted(by_year, {"year": [year]})
