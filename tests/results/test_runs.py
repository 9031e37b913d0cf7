"""Run folders: resuming, refusing, and opening old ones."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.compute.build import build_id
from fertjax.results import checkpoints, runs, writing
from fertjax.results.checkpoints import Stage
from fertjax.schedules.fitting import FitTask
from fertjax.wording import cause_of, with_cause
from tests.support import ROOT, simulated

TABLE = simulated(12)
OPTIONS = {"chunk_size": 2}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    fj.fit_schedules(TABLE, out=folder, keep_draws=True, **OPTIONS)
    return folder


@pytest.fixture
def fitted(monkeypatch):
    """The populations that get computed."""
    seen, fit = [], FitTask.__call__
    monkeypatch.setattr(
        FitTask, "__call__", lambda job, cases: seen.extend(cases.population) or fit(job, cases)
    )
    return seen


@pytest.mark.parametrize(
    "fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_a_broken_run_resumes_without_redoing_chunks(
    fault, unbroken, tmp_path, monkeypatch, fitted
):
    # A chunk has five tables, so the fault comes within the fourth.
    write, calls = checkpoints._write, iter(range(17, -99, -1))

    def failing(columns, path):
        if not next(calls):
            raise fault
        write(columns, path)

    with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, fj.InputError)) as stop:
        patch.setattr(checkpoints, "_write", failing)
        fj.fit_schedules(TABLE, out=tmp_path, keep_draws=True, **OPTIONS)
    assert isinstance(fault, KeyboardInterrupt) or "No space left" in str(stop.value)
    with pytest.raises(fj.InputError, match="unfinished run"):
        fj.load(tmp_path)
    with pytest.raises(fj.InputError, match="other options"):
        fj.fit_schedules(TABLE, out=tmp_path, **OPTIONS)
    fitted.clear()
    fj.fit_schedules(TABLE, out=tmp_path, keep_draws=True, **OPTIONS | {"chunk_size": 5})
    assert len(fitted) == 6 and contents(tmp_path) == contents(unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("build", [{"build": "0123456789abcdef"}, {}])
def test_another_builds_chunks_are_never_mixed_in(build, unbroken, tmp_path, monkeypatch, fitted):
    """Releases that did not record their build count as another."""
    options = OPTIONS | {"keep_draws": True, "out": tmp_path}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(runs, "write_tables", lambda *_: 1 / 0)
        fj.fit_schedules(TABLE, **options)
    manifest = json.loads((tmp_path / "run.json").read_text())
    assert manifest.pop("build") == build_id()
    (tmp_path / "run.json").write_text(json.dumps(manifest | build))
    before = contents(tmp_path)
    with pytest.raises(fj.InputError, match="another build.*delete .*chunks"):
        fj.fit_schedules(TABLE, **options)
    assert contents(tmp_path) == before
    shutil.rmtree(tmp_path / "chunks")
    fitted.clear()
    fj.fit_schedules(TABLE, **options)
    assert len(fitted) == 12 and contents(tmp_path) == contents(unbroken)


@pytest.fixture
def outdated(tmp_path, monkeypatch):
    """A finished run of other code, whose formula halved the summaries and made one more table."""
    fit = FitTask.__call__

    def faulty(task, cases):
        tables = fit(task, cases)
        tables["summary"]["mean"] /= 2
        return tables | {"surplus": {"population": cases.population}}

    with monkeypatch.context() as patch:
        patch.setattr(FitTask, "__call__", faulty)
        patch.setattr("fertjax.compute.build.source_id", lambda: "before the fix")
        fj.fit_schedules(TABLE, out=tmp_path / "old", keep_draws=True, **OPTIONS)
    return tmp_path / "old"


@pytest.mark.slow
@pytest.mark.parametrize("history", ["as it is", "without its build", "loaded and saved"])
def test_results_of_other_code_are_computed_again(history, outdated, unbroken, capsys):
    if history == "without its build":
        manifest = json.loads((outdated / "run.json").read_text())
        manifest.pop("build", None)
        (outdated / "run.json").write_text(json.dumps(manifest))
    elif history == "loaded and saved":
        fj.load(outdated).save(outdated := outdated.with_name("copy"), keep_draws=True)
    fj.fit_schedules(TABLE, out=outdated, keep_draws=True, **OPTIONS)
    assert contents(outdated) == contents(unbroken)
    assert "other code of fertjax. They are computed again" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("source", "redone"), [(None, 0), ("a third build", 12)])
def test_old_results_stay_until_the_new_are_whole(
    source, redone, outdated, unbroken, monkeypatch, fitted
):
    before = contents(outdated)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("fertjax.results.result.write_report", lambda *_: 1 / 0)
        if source:
            patch.setattr("fertjax.compute.build.source_id", lambda: source)
        fj.fit_schedules(TABLE, out=outdated, keep_draws=True, **OPTIONS)
    assert before.items() <= contents(outdated).items() and len(fj.load(outdated).status()) == 12
    fitted.clear()
    fj.fit_schedules(TABLE, out=outdated, keep_draws=True, **OPTIONS)
    assert len(fitted) == redone and contents(outdated) == contents(unbroken)


def test_a_finished_run_is_not_redone(unbroken, fitted):
    again = fj.fit_schedules(TABLE, out=unbroken, keep_draws=True, **OPTIONS)
    assert not fitted and len(again.status()) == 12


# A process started in the background ignores Ctrl-C, unlike one on a terminal.
PROGRAM = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "import fertjax.__main__"
)


@pytest.mark.sweep
def test_runs_killed_at_random_moments(tmp_path):
    def start(name):
        flags = [
            "--where",
            "year=2000",
            "--where",
            "year=2001",
            "--chunk-size",
            "8",
            "--out",
            tmp_path / name,
        ]
        return subprocess.Popen(
            [sys.executable, "-c", PROGRAM, "fit", "wpp2022", *flags], stdout=subprocess.DEVNULL
        )

    def saved():
        return {
            path.name: path.stat().st_mtime_ns
            for path in (tmp_path / "broken").glob("chunks/0/*[0-9]")
        }

    assert start("whole").wait() == 0
    rng, before = np.random.default_rng(0), {}
    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        process, wanted = start("broken"), len(before) + rng.integers(1, 10)
        while len(saved()) < wanted and process.poll() is None:
            time.sleep(rng.uniform(0, 0.01))
        process.send_signal(stop)
        assert process.wait() != 0 and before.items() < saved().items()
        before = saved()
    assert start("broken").wait() == 0
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")


def test_other_peoples_folders_are_refused_and_untouched(unbroken, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    same = OPTIONS | {"keep_draws": True}
    for folder, table, options, words in (
        (tmp_path, TABLE, same, "not ours"),
        (tmp_path / "thesis.txt", TABLE, same, "is a file"),
        (unbroken, TABLE[1:], same, "other input"),
        (unbroken, TABLE, same | {"seed": 1}, "seed was 0, now 1"),
    ):
        before = contents(tmp_path), contents(unbroken)
        with pytest.raises(fj.InputError, match=words):
            fj.fit_schedules(table, out=folder, **options)
        assert (contents(tmp_path), contents(unbroken)) == before
    with (
        FileLock(unbroken / "run.lock"),
        pytest.raises(fj.InputError, match="in use by another run"),
    ):
        fj.fit_schedules(TABLE, out=unbroken, **same)


def test_a_newer_format_is_refused(unbroken, tmp_path):
    manifest = json.loads((unbroken / "run.json").read_text()) | {"format_version": 99}
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(fj.InputError, match="upgrade fertjax"):
        fj.load(tmp_path)


def test_arviz_opens_the_kept_draws(unbroken, tmp_path):
    fit = fj.fit_schedules(TABLE, **OPTIONS)
    opened = arviz.from_netcdf(str(unbroken / "draws.nc"))
    np.testing.assert_array_equal(opened.posterior["c"], fit.to_datatree()["posterior"]["c"])
    fit.save(tmp_path / "with", keep_draws=True)
    assert (
        fj.load(tmp_path / "with")
        .to_datatree(where={"id": 3})
        .equals(fit.to_datatree(where={"id": 3}))
    )
    fit.save(tmp_path / "without")
    with pytest.raises(fj.InputError, match="holds no draws"):
        fj.load(tmp_path / "without").to_datatree()


SAVED = {
    "fit": ("summary", "status", "rates", "single_year_rates"),
    "compare": ("table", "wins", "status"),
    "forecast": ("forecast", "summary", "status", "paths"),
    "backtest": ("table", "overall", "forecasts", "status"),
    "apc": ("effects", "second_differences", "variances", "fitted", "models", "status"),
    "tabulate": ("table", "totals"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_folders_of_format_1_open_whole(kind, command, tmp_path):
    """These folders are never made again: each later release must open them as they are."""
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format1" / kind, tmp_path / kind)
    result = fj.load(folder)
    for method in SAVED[kind]:
        name = (
            {"compare": "comparison", "backtest": "backtest", "tabulate": "schedules"}[kind]
            if method == "table"
            else method
        )
        table, written = getattr(result, method)(), pd.read_csv(folder / f"{name}.csv")
        assert_frame_equal(
            table.select_dtypes("number"),
            written[table.select_dtypes("number").columns],
            check_dtype=False,
        )
        assert list(table) == list(written) and len(table)
    assert "<table" in result._repr_html_()
    assert (
        command("report", folder, "--figures", "pdf")[0] == 0 and (folder / "report.html").exists()
    )
    if kind == "fit":
        means = result.to_datatree()["posterior"]["a"].mean(["chain", "draw"])
        np.testing.assert_allclose(means, result.summary().query("parameter == 'a'")["mean"])
    if kind == "apc":
        cells = result.fitted()
        np.testing.assert_allclose(result.predict(cells)["upper"], cells["upper"])


@pytest.mark.parametrize("rows", [0, 4, 5])
def test_a_table_written_in_parts_is_whole(rows, monkeypatch, tmp_path):
    monkeypatch.setattr(writing, "ROWS_AT_ONCE", 2)
    table = pd.DataFrame({"place": ["a", "b", "a", "=1+1", "Åland"], "tfr": range(5)})[:rows]
    writing.write_csv(table, tmp_path / "table.csv")
    saved = pd.read_csv(tmp_path / "table.csv").to_dict("list")
    assert saved == {"place": ["a", "b", "a", "'=1+1", "Åland"][:rows], "tfr": [*range(rows)]}
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf") == (rows == 5)


@pytest.mark.parametrize("name", ["../../summary", "..\\summary", "{root}/summary", 7])
def test_a_tables_name_cannot_lead_out_of_the_folder(name, unbroken, tmp_path):
    folder = shutil.copytree(unbroken, tmp_path / "colleague")
    manifest = json.loads((folder / "run.json").read_text())
    manifest["tables"].append(name.format(root=tmp_path) if isinstance(name, str) else name)
    (folder / "run.json").write_text(json.dumps(manifest))
    before = contents(tmp_path)
    with pytest.raises(fj.InputError, match="not the name of a table"):
        fj.load(folder).save(tmp_path / "mine" / "copy")
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_file_that_is_open_elsewhere_leaves_the_old_run_whole(outdated, unbroken, monkeypatch):
    before, replace = contents(outdated), os.replace

    def as_on_windows(source, target):
        if Path(target) == outdated / "summary.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        with pytest.raises(fj.InputError, match="has summary.csv open, close it"):
            fj.fit_schedules(TABLE, out=outdated, keep_draws=True, **OPTIONS)
    assert before.items() <= contents(outdated).items() and len(fj.load(outdated).status()) == 12
    fj.fit_schedules(TABLE, out=outdated, keep_draws=True, **OPTIONS)
    assert contents(outdated) == contents(unbroken)


def test_each_prior_of_a_comparison_gets_its_own_folder(tmp_path):
    fj.compare_priors(TABLE[:35], priors={"a": {}, "b": {"seed": 1}}, out=tmp_path)
    assert [len(fj.load(tmp_path / f"prior-{n}").status()) for n in (1, 2)] == [1, 1]


@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
def test_the_report_counts_messages_of_one_cause_together_also_after_a_checkpoint(tmp_path):
    table = simulated(5).astype({"births": float})
    table.loc[[10, 47], "births"] = [-1, -2]
    table.loc[[80, 120, 121], "births"] = [2000, 3000, 4000]
    status = fj.estimate_rates(table, out=tmp_path).status()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert status["message"].nunique() == 5 and page.count(">2 invalid</span>") == 2

    stage = Stage(tmp_path / "stage")
    messages = np.fromiter((with_cause("one", text) for text in "ab"), object)
    stage.save(np.arange(2), {"status": {"message": messages}})
    saved = next(stage.finished(without=""))["status"]
    assert list(saved) == ["message"] and list(map(cause_of, saved["message"])) == ["one"] * 2
