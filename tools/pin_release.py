"""Pin a release: `python -m tools.pin_release COMMIT`.

That commit's own code writes its interface to `tests/released/COMMIT.json`, and a small saved run
of each kind to `tests/released/COMMIT/`. The tests then hold every later commit to both.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def pin(commit):
    name = subprocess.check_output(["git", "rev-parse", "--short=7", commit], cwd=ROOT, text=True)
    folder = ROOT / "tests" / "released" / name.strip()
    if folder.with_suffix(".json").exists():
        sys.exit(f"{folder.name} is pinned already, and a pin is never written again.")
    with tempfile.TemporaryDirectory() as release:
        source = subprocess.check_output(["git", "archive", commit, "fertjax"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=source, cwd=release, check=True)
        # Python looks in the working folder first, so it imports the release's fertjax.
        command = [sys.executable, "-m", "tests.released.pinning", folder]
        subprocess.run(command, cwd=release, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)


if __name__ == "__main__":
    pin(sys.argv[1])
