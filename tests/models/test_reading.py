"""From a user's files to a model's arguments. Nothing here samples."""

import subprocess
import sys

import cloudpickle

from fertjax.engine.user_files import load_function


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
