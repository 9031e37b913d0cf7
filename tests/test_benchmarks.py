import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import process
from benchmarks.gpu import __main__ as gpu
from benchmarks.gpu.agreement import agreement


def test_a_process_reports_its_own_peak_memory_and_not_its_parents():
    held = np.ones(50_000_000)
    assert process("-c", "pass")["peak_mb"] < 100 < held.nbytes / 1e6
    assert 200 < process("-c", "b'x' * 200_000_000")["peak_mb"] < 300


def test_a_process_that_fails_stops_the_benchmark():
    with pytest.raises(SystemExit, match="failed"):
        process("-c", "raise SystemExit(3)")


def sampled(seed, kind, shift=0.0, spread=1.0):
    """The figures and statuses of 400 standard normal posteriors, from 2,000 draws of each."""
    draws = shift + spread * np.random.default_rng(seed).normal(size=(2000, 400))
    if kind == "summary":
        figures = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0)}
        figures |= {"mcse_mean": 2000**-0.5, "mcse_sd": 4000**-0.5}
    else:
        ends = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        figures = dict(zip(["median", "lower", "upper"], ends, strict=True))
    keys = {"id": np.arange(400)}
    return pd.DataFrame(keys | figures), pd.DataFrame(keys | {"status": "ok", "ess": 2000.0})


@pytest.mark.parametrize("kind", ["summary", "intervals"])
def test_two_devices_agree_only_within_their_monte_carlo_errors(kind):
    cpu = sampled(0, kind)
    other_seed = agreement(sampled(1, kind), cpu)
    assert other_seed["agree"] and other_seed["typical_gap"] == pytest.approx(1, abs=0.1)
    for fault in ({"shift": 0.05}, {"spread": 0.96}):
        assert not agreement(sampled(1, kind, **fault), cpu)["agree"]
    for wrong in (0.5, np.nan):
        figures, status = sampled(0, kind)
        figures.iloc[7, 1] += wrong
        assert not agreement((figures, status), cpu)["agree"]
    for failures in (10, 400):
        status = cpu[1].assign(status=np.where(cpu[1]["id"] < failures, "failed", "ok"))
        assert not agreement((cpu[0], status), cpu)["agree"]


def test_a_job_that_crashes_is_saved_and_the_next_one_runs(monkeypatch, tmp_path, capsys):
    def measure(name, is_rehearsal):
        if name == "fit":
            raise MemoryError("the card is full")
        assert "the card is full" in (tmp_path / "rows").read_text()
        return {"agree": True}

    monkeypatch.setattr(gpu, "measure", measure)
    assert gpu.main(["fit", "trend", "--out", str(tmp_path / "rows")]) == 1
    rows = map(json.loads, (tmp_path / "rows").read_text().splitlines())
    assert [(row["job"], row["agree"]) for row in rows] == [("fit", False), ("trend", True)]
    assert "MemoryError" in capsys.readouterr().out


@pytest.mark.sweep
def test_the_rehearsal_for_a_gpu_passes(tmp_path):
    assert gpu.main(["--rehearse", "--out", str(tmp_path / "rows")]) == 0
