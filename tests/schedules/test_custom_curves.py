"""A user's function is known by all that it computes with."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.support import AGES, hadwiger, sweep

pytestmark = pytest.mark.slow

TABLE = pd.DataFrame({"age": AGES, "rate": hadwiger(AGES + 0.5)})
GRID = np.linspace(10, 55, 2000)


def scaled_standard(standard, wrap):
    grid = GRID.copy()  # JAX ties an array to one precision while any trace remembers it.

    def rate(age, level):
        return level * jnp.interp(age, grid, standard)

    return fj.Curve("standard", wrap(rate), bounds={"level": (0, 5)}, start={"level": 1})


@pytest.mark.parametrize("wrap", [jax.jit, lambda function: function], ids=["jit", "plain"])
def test_curves_that_differ_only_in_a_table_never_share_results(wrap, tmp_path):
    right, wrong = (scaled_standard(hadwiger(GRID, c=c), wrap) for c in (29, 24))
    assert right.function(30.0, 1.0) > 0  # A user tries it first, in single precision.
    assert fj.compare_curves(TABLE, curves=[right], out=tmp_path)["relative_error"].item() < 0.01
    assert fj.compare_curves(TABLE, curves=[wrong])["relative_error"].item() > 0.3
    with pytest.raises(fj.InputError, match="have been edited since"):
        fj.compare_curves(TABLE, curves=[wrong], out=tmp_path)
    # Another build traces in its own way, so its digest says nothing, and the run is repeated.
    manifest = json.loads((tmp_path / "run.json").read_text()) | {"build": "an earlier one"}
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    assert fj.compare_curves(TABLE, curves=[wrong], out=tmp_path)["relative_error"].item() > 0.3


@pytest.mark.parametrize("sampler", ["independence", *sweep("auto")])
def test_a_curve_that_closes_over_a_numpy_table_is_sampled(sampler):
    curve = scaled_standard(hadwiger(GRID), lambda function: function)
    fit = fj.fit_schedules(TABLE, curve=curve, exposure=1e5, likelihood="poisson", sampler=sampler)
    assert fit.summary()["mean"][0] == pytest.approx(1, abs=0.005)
