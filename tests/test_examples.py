import subprocess
import sys

import pytest

from tests.support import ROOT, sweep

EXAMPLES = {
    "hadwiger_paper.py": ([], "Table 1"),
    "ethiopia_skew_normal.py": ([], "Simulation check"),
    "apc_simulations.py": (["2"], "The true model wins"),
    "contraceptive_use.py": ([], "best models by ABIC"),
    "own_curve.py": ([], "log_normal"),
    "own_kernel.py": ([], "BlackjaxNUTS"),
    "own_model.py": ([], "predicts better"),
    "postponement.py": (["orders.png"], "women have fewer children"),
    "india_arima.py": (["figures"], "Table 7"),
}
LONGEST = "ethiopia_skew_normal.py"


def test_every_example_is_listed():
    assert {path.name for path in (ROOT / "examples").glob("*.py")} == set(EXAMPLES)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [*(n for n in EXAMPLES if n != LONGEST), *sweep(LONGEST)])
def test_example_runs(name, tmp_path):
    arguments, words = EXAMPLES[name]
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert words in run.stdout
