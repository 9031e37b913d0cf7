import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import fertjax as fj

ONE = ("fit", "wpp2022", "--where", "country=Denmark", "--where", "year=2012")


def test_flags_are_the_python_options(command, tmp_path):
    flags = ("--bounds", "b=0,8", "--ages", "15-49", "--seed", 3, "--figures", "png")
    code, output, errors = command(*ONE, *flags, "--out", tmp_path)
    assert (code, errors) == (0, "") and "rates per 1,000 women" in output and "1 ok" in output
    where = {"country": "Denmark", "year": 2012}
    fit = fj.fit_schedules("wpp2022", where=where, bounds={"b": (0, 8)}, ages=(15, 49), seed=3)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), fit.summary())
    written = {path.name for path in tmp_path.iterdir()}
    assert {"status.csv", "rates.csv", "run.json", "fit.png", "traces.png"} <= written


def test_exit_codes(command, file):
    pressed = (*ONE, "--bounds", "b=0,3")
    assert command(*pressed)[0] == 0
    assert command(*pressed, "--strict")[0] == 1
    code, output, _ = command("fit", file("age,rate\n15,0\n16,0\n17,0\n18,0\n"))
    assert code == 1 and "No births" in output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--sampler", "x"), "Unknown sampler"),
        (("--nonsense",), "--nonsense"),
        (("--where", "region"), "NAME=VALUE"),
        (("--ages", "young"), "--ages takes numbers"),
        (("--figures", "png"), "needs --out"),
    ],
)
def test_bad_input_exits_with_2(command, flags, words):
    code, _, errors = command("fit", "ethiopia2011", *flags)
    assert code == 2 and words in errors and "Traceback" not in errors


def test_datasets_are_credited(command):
    code, output, _ = command("datasets")
    assert code == 0 and "CC BY 3.0 IGO" in " ".join(output.split()) and "india" in output


def test_help_does_not_import_jax():
    arguments = [sys.executable, "-X", "importtime", "-m", "fertjax", "fit", "--help"]
    run = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported and not {"jax", "pandas"} & imported


@pytest.mark.sweep
def test_a_damaged_or_unusable_cache_breaks_nothing(tmp_path, file):
    def run(cache):
        environment = os.environ | {"FERTJAX_CACHE": str(cache)}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        done = subprocess.run(
            [sys.executable, "-m", "fertjax", *ONE], env=environment, capture_output=True
        )
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    first = run(tmp_path / "cache")
    entries = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert entries and run(tmp_path / "cache") == first
    for path in entries:
        path.write_bytes(b"damaged")
    assert run(tmp_path / "cache") == first == run(file("not a folder") / "cache")


@pytest.mark.sweep
def test_bench(command, tmp_path):
    flags = ("--samplers", "auto,laplace", "--sizes", "2,20", "--out", tmp_path)
    code, output, _ = command("bench", "ethiopia2011", *flags)
    rows = pd.DataFrame(json.loads((tmp_path / "bench.json").read_text())["results"])
    assert code == 0 and "ess_per_s" in output and (tmp_path / "bench.png").exists()
    assert list(rows["populations"]) == [2, 20, 2, 20] and list(rows["share_ok"])[2:] == [0, 0]
    exact, laplace = (
        rows.query(f"sampler == '{name}'")["distance"] for name in ("auto", "laplace")
    )
    assert exact.max() < laplace.min()


def test_the_flags_that_every_job_has_are_described(command):
    output = command("estimate", "--help")[1]
    assert "unless every fit is ok" in output and "png|svg|pdf" in output
