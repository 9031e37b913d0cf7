"""What tells one build of fertjax from another, even under the same version number."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import fertjax

LIBRARIES = ("jax", "jaxlib", "numpyro", "optax", "numpy", "pandas")


def library_versions() -> dict[str, str]:
    own = {"fertjax": fertjax.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in LIBRARIES}


@cache
def build_id() -> str:
    """A digest of the package's code and data, and of its libraries' versions."""
    digest, root = hashlib.sha256(repr(library_versions()).encode()), Path(__file__).parents[1]
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".csv", ".json"):
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]
