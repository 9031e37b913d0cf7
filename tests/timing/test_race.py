"""`time_samplers` and `fertjax bench`."""

import json

import pandas as pd
import pytest
from numpyro.infer import SA, BarkerMH

import fertjax as fj
from examples.own_model import districts
from fertjax.timing.api import race_of
from fertjax.timing.posteriors import MODELS
from tests.models import test_categories, test_kernels
from tests.support import ROOT

RELEASED = "curve,sampler,populations,compile_s,run_s,ess_per_s,share_ok,peak_mb,distance"
KERNELS = """from numpyro.infer import BarkerMH
class Broken(BarkerMH):
    def sample(self, state, model_args, model_kwargs):
        return state.nothing
"""


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (None, {"model": "lee_karter"}, "Did you mean 'lee_carter'"),
        ("ethiopia2011", {"model": "lee_carter"}, "brings its own data"),
        (None, {"model": test_kernels.model}, "needs the data"),
        (None, {"samplers": ["auto", "nowhere.py:Mine"]}, "no file nowhere.py"),
        (None, {"samplers": ["gibbs"]}, "Unknown sampler"),
        (None, {"sizes": [0]}, "at least 1"),
    ],
)
def test_a_race_that_cannot_start_says_so_at_once(data, options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.time_samplers(data, **options)


def test_a_models_table_passes_the_gate():
    options = {"model": test_categories.regions, "by": "year"}
    with pytest.warns(fj.DataWarning, match="Each of its rows stands 3 times"):
        race_of(pd.concat([test_categories.TABLE] * 3), **options)
    with pytest.raises(fj.InputError, match="'1O' .* is not a number"):
        race_of(test_categories.TABLE.astype(str).replace("12", "1O"), **options)


def test_every_row_gets_a_name_of_its_own():
    race = race_of(model="all", samplers=["auto", BarkerMH, "BarkerMH"], sizes=[1])
    assert list(race.samplers) == ["auto", "BarkerMH", "BarkerMH (2)"]
    assert list(race.fitters) == list(MODELS)
    race = race_of(model="migration,regression", samplers={"mine": SA}, sizes=[1])
    assert (list(race.fitters), list(race.samplers)) == (["migration", "regression"], ["mine"])


@pytest.mark.sweep
def test_each_row_is_saved_as_it_ends_and_a_broken_kernel_gets_one(file, tmp_path):
    samplers = ["auto", f"{file(KERNELS, 'kernels.py')}:Broken", BarkerMH]
    options = {"model": test_categories.regions, "by": "year", "samplers": samplers, "sizes": [2]}
    for count, _ in enumerate(race_of(test_categories.TABLE, out=tmp_path, **options).run(), 1):
        saved = pd.read_csv(tmp_path / "bench.csv")
        assert (
            len(saved) == len(json.loads((tmp_path / "bench.json").read_text())["results"]) == count
        )
    assert ",".join(saved.columns[:9]) == RELEASED and saved["share_ok"].tolist() == [1, 0, 1]
    assert "AttributeError in line 4 of kernels.py" in saved["message"][1]
    assert saved.eval("quantile_distance < chance_distance").tolist() == [True, False, True]
    assert saved["gradients"][0] == 0 and saved["gradients"][2] >= 4 * 1500


@pytest.mark.sweep
def test_a_biased_kernel_is_beyond_chance():
    options = {"model": test_kernels.model, "by": "id", "sizes": [2], "draws": 5000, "thin": 20}
    table = fj.time_samplers(test_kernels.TABLE, samplers=["auto", "nuts", SA], **options)
    assert table.eval("quantile_distance < chance_distance").tolist() == [True, True, False]


@pytest.mark.sweep
def test_a_funnel_gets_a_reference_that_reaches_its_neck():
    row = fj.time_samplers(model="centred_hierarchy", samplers=["auto"], sizes=[4]).iloc[0]
    assert row["share_ok"] == 1 and row["quantile_distance"] < row["chance_distance"]
    assert row["gradients"] > 1000 and row["reference"]


@pytest.mark.sweep
def test_the_command_prints_a_row_for_each_sampler_of_a_users_model(command, file):
    model, data = (
        f"{ROOT / 'examples' / 'own_model.py'}:gompertz",
        districts(8)[0].to_csv(index=False),
    )
    flags = ("--by", "place", "--samplers", "auto,independence,metropolis,laplace", "--sizes", 2)
    code, output, _ = command("bench", file(data), "--model", model, *flags)
    rows = [line.split() for line in output.splitlines() if line.startswith("gompertz")]
    assert code == 0 and len(rows) == 4 and all(float(row[8]) < 0.2 for row in rows)
