"""What tells one build of fertjax from another, even under the same version number."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import fertjax

LIBRARIES = ("jax", "jaxlib", "numpyro", "optax", "numpy", "scipy", "pandas")
ROOT = Path(__file__).parents[1]


def _source_files() -> dict[Path, tuple[int, int]]:
    """The package's code and data, with the size and time of change of each file."""
    paths = (path for path in ROOT.rglob("*") if path.suffix in (".py", ".csv", ".json"))
    stats = ((path, path.stat()) for path in sorted(paths))
    return {path: (about.st_size, about.st_mtime_ns) for path, about in stats}


_AT_IMPORT = _source_files()
_THIS_PROCESS = os.urandom(4).hex()


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path in _AT_IMPORT:
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(path.relative_to(ROOT).as_posix().encode() + b"\0" + content)
    return digest.hexdigest()[:16]


def source_id() -> str:
    """A digest of the code and data that this process runs.

    Modules are imported on first use. So after an upgrade under a running process, it may hold a
    mixture of old and new code, and gets a name that no other process has.
    """
    with suppress(OSError):
        digest = _digest()
        if _source_files() == _AT_IMPORT:
            return digest
    return f"changed-{_THIS_PROCESS}"


def library_versions() -> dict[str, str]:
    """Those in use, which an upgrade can have replaced on the disk."""
    of_fertjax = {"fertjax": fertjax.__version__, "python": platform.python_version()}
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in LIBRARIES}
    return of_fertjax | {name: in_use or version(name) for name, in_use in loaded.items()}


def build_id() -> str:
    """A digest of the source and of its libraries' versions."""
    return hashlib.sha256(f"{source_id()} {library_versions()}".encode()).hexdigest()[:16]
