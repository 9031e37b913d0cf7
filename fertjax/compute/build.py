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
def source_id() -> str:
    """A digest of the package's code and data."""
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".csv", ".json"):
            content = path.read_bytes().replace(b"\r\n", b"\n")
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + content)
    return digest.hexdigest()[:16]


@cache
def build_id() -> str:
    """The same, with its libraries' versions."""
    return hashlib.sha256(f"{source_id()} {library_versions()}".encode()).hexdigest()[:16]
