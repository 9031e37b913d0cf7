"""A folder of compiled programs that processes share.

Entries are machine code, so the folder is used only if no other user can write to it.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MOST_BYTES = 500_000_000
SUFFIX = ".program"
_switched_off: list[None] = []


@contextmanager
def switched_off() -> Iterator[None]:
    """For timing the compiler."""
    _switched_off.append(None)
    try:
        yield
    finally:
        _switched_off.pop()


def _is_private(folder: Path) -> bool:
    about = folder.stat()
    return not hasattr(os, "getuid") or (about.st_uid == os.getuid() and not about.st_mode & 0o077)


def folder() -> Path | None:
    """Within FERTJAX_CACHE, or the user's cache folder; None if it is switched off or unusable."""
    chosen = os.environ.get("FERTJAX_CACHE")
    if chosen == "" or _switched_off:
        return None
    try:
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        root = (
            Path(chosen).expanduser()
            if chosen
            else Path(base or Path.home() / ".cache") / "fertjax"
        )
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        of_user = root / f"programs-{os.getuid() if hasattr(os, 'getuid') else 0}"
        of_user.mkdir(mode=0o700, exist_ok=True)
        return of_user if _is_private(of_user) and not of_user.is_symlink() else None
    except (OSError, RuntimeError):
        return None


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """None unless the entry is whole and ours."""
    if (place := folder()) is None:
        return None
    path = place / f"{key}{SUFFIX}"
    try:
        with path.open("rb") as file:
            is_ours = not hasattr(os, "getuid") or os.fstat(file.fileno()).st_uid == os.getuid()
            seal, content = file.read(32), file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    return content if is_ours and seal == _seal(key, content) else None


def _trim(place: Path) -> None:
    """Delete what was used longest ago."""
    entries = [(path.stat(), path) for path in place.glob(f"*{SUFFIX}*")]
    excess = sum(about.st_size for about, _ in entries) - MOST_BYTES
    for about, path in sorted(entries, key=lambda entry: entry[0].st_mtime_ns):
        if excess <= 0:
            return
        path.unlink(missing_ok=True)
        excess -= about.st_size


def write(key: str, content: bytes) -> None:
    if (place := folder()) is None:
        return
    with suppress(OSError):
        handle, scratch = tempfile.mkstemp(f"{SUFFIX}.unfinished", dir=place)
        with os.fdopen(handle, "wb") as file:
            file.write(_seal(key, content) + content)
        Path(scratch).replace(place / f"{key}{SUFFIX}")
        _trim(place)
