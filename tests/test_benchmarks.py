import numpy as np
import pytest

from benchmarks.common import process


def test_a_process_reports_its_own_peak_memory_and_not_its_parents():
    held = np.ones(50_000_000)
    assert process("-c", "pass")["peak_mb"] < 100 < held.nbytes / 1e6
    assert 200 < process("-c", "b'x' * 200_000_000")["peak_mb"] < 300


def test_a_process_that_fails_stops_the_benchmark():
    with pytest.raises(SystemExit, match="failed"):
        process("-c", "raise SystemExit(3)")
