"""Print the lowest version of each dependency that pyproject.toml allows, for pip's -c."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
print("\n".join(needed.replace(">=", "==") for needed in project["project"]["dependencies"]))
