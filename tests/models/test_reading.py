"""From a user's files to a model's arguments. Nothing here samples."""

import re
import subprocess
import sys

import cloudpickle
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist

import fertjax as fj
from fertjax.engine.user_files import load_function
from fertjax.reading.options import Reading
from fertjax.reading.sources import read_table
from tests.models.support import job_of


def test_a_model_imports_its_neighbours_as_it_runs_and_takes_them_to_a_worker(file, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    file("def doubled(x):\n    return 2 * x", "early_neighbour.py")
    file("OFFSET = 5", "late_neighbour.py")
    code = """from early_neighbour import doubled
def early(x):
    return doubled(x)
def late(x):
    import late_neighbour
    return x + late_neighbour.OFFSET"""
    path = file(code, "own.py")
    early, late = (load_function(f"{path}:{name}", "model") for name in ("early", "late"))
    assert late(1) == 6
    worker = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(4))"
    pickled = cloudpickle.dumps(early)
    assert subprocess.check_output([sys.executable, "-c", worker], input=pickled).strip() == b"8"


@pytest.mark.parametrize("header", ["x,y", "y;X", "na\tx", "A title\nplace,x", "y", "x,y,z"])
def test_a_short_header_is_a_header(file, header):
    line = header.splitlines()[-1]
    names = line.replace(";", ",").replace("\t", ",").split(",")
    rows = [re.sub("[a-zA-Z]+", str(value), line) for value in (7, 3, 8, 5)]
    frame = read_table(file("\n".join([header, *rows])), Reading()).frame
    assert list(frame) == names and frame[names[-1]].tolist() == ["7", "3", "8", "5"]


def test_a_first_row_of_marks_is_data(file):
    frame = read_table(file("town,count\nNorth,x\nSouth,3\nWest,5"), Reading()).frame
    assert frame["town"].tolist() == ["North", "South", "West"]


def level(births):
    numpyro.sample("births", dist.Poisson(numpyro.sample("mu", dist.Gamma(2, 0.1))), obs=births)


def towns(*names, **columns):
    return pd.DataFrame({"town": names, "births": 11 + np.arange(len(names)) ** 2, **columns})


@pytest.mark.parametrize(
    ("table", "words", "doubted"),
    [
        (towns("North", "North.", "South"), "'North' and 'North.'", ["North", "North."]),
        (towns("Évora", "ÉVORA*", "Faro"), "differ only in", ["ÉVORA*", "Évora"]),
        (towns("North", "South", "Total"), "'Total' in town looks like a sum", ["Total"]),
        (towns("Nord", "Insgesamt", "Süd"), "looks like a sum", ["Insgesamt"]),
        (towns("North", "South", None), "no town", [""]),
        (towns("A", "A", "A", "B", group=["x", "y", "Total", "x"]), "'Total' in group", ["A"]),
    ],
)
def test_a_name_that_is_no_new_population_is_doubted(table, words, doubted):
    with pytest.warns(fj.DataWarning, match=words):
        found = job_of(level, table, by="town").found
    assert found.keys["town"].fillna("")[sorted(found.doubts)].tolist() == doubted


def test_a_table_of_totals_alone_is_quiet():
    assert not job_of(level, towns("N-1", "N1", "N10", sex="Total"), by="town").found.doubts


def arguments_of(model, table, **options):
    job = job_of(model, table, **options)
    return {name: own.tolist() for name, own in job.example.columns.items()} | job.tracer.arguments


def wave(t, y, T=5, N=None):
    mean = numpyro.sample("size", dist.Normal(0, 1)) * jnp.sin(t / T / (N or 1))
    numpyro.sample("y", dist.Normal(mean, 1), obs=y)


def test_a_name_in_another_case_fills_only_an_argument_without_a_default():
    table = pd.DataFrame({"t": [1, 2], "Y": [3, 4], "n": [5, 6]})
    assert arguments_of(wave, table) == {"t": [1, 2], "y": [3, 4]}
    assert arguments_of(wave, table.assign(T=7))["T"] == [7, 7]
    with pytest.raises(fj.InputError, match="needs T"):
        job_of(lambda t, y, T: wave(t, y, T), table)


def test_a_default_that_a_column_would_have_replaced_is_named():
    def model(deaths=None, exposure=1.0):
        rate = numpyro.sample("rate", dist.Gamma(2, 10))
        numpyro.sample("obs", dist.Poisson(rate * exposure), obs=deaths)

    table = pd.DataFrame({"Deaths": [3, 4], "Exposure": [50, 60]})
    with pytest.warns(fj.DataWarning, match="exposure keeps its default, .* 'Exposure'"):
        assert arguments_of(model, table) == {"deaths": [3, 4]}
