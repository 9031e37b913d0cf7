"""Run folders: `run.json`, exact tables as Parquet, and the same tables as CSV for people."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fertjax.errors import InputError
from fertjax.options import Folder
from fertjax.results.checkpoints import Checkpoints
from fertjax.results.record import Record
from fertjax.results.text import printable
from fertjax.results.writing import UNFINISHED, atomic, replace_all, write_csv, write_parquet

FORMAT, FORMAT_VERSION = "fertjax-run", 1
HARMLESS = (".DS_Store", "Thumbs.db", "desktop.ini", "run.lock", f"run.json{UNFINISHED}")
TRACED_DIGESTS = ("fingerprint", "function", "_kernel")
"""The options that identify a user's model, curve or kernel. Each build traces in its own way."""
TRACED_SHAPES = ("outputs",)


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / "run.json").read_text("utf-8-sig"))
    except (OSError, ValueError):
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{folder} is not a fertjax run folder: it has no run.json of ours.")
    found = manifest.get("format_version")
    if not isinstance(found, int) or found > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {found}, and this fertjax reads up to "
            f"{FORMAT_VERSION}: upgrade fertjax."
        )
    return manifest


def write_manifest(folder: Path, record: Record, tables: list[str] | None) -> None:
    """`tables` is None until the run is complete."""
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": record.kind,
        "complete": tables is not None,
        "tables": tables or [],
        "options": record.options,
        "seed": record.options.get("seed"),
        "input": record.account,
        "input_hash": record.input_hash,
        "versions": record.versions,
        "build": record.build,
    }
    _write_json(folder, manifest)


def _write_json(folder: Path, manifest: dict[str, Any]) -> None:
    with atomic(folder / "run.json") as scratch:
        scratch.write_text(json.dumps(manifest, indent=2) + "\n", "utf-8")


def _digests_apart(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options without the digests of users' code, and those. A comparison has nested ones."""
    plain, digests = {}, {}
    for name, value in options.items():
        if name in TRACED_DIGESTS:
            digests[name] = value
        elif isinstance(value, dict) and name.startswith("options of"):
            plain[name], digests[name] = _digests_apart(value)
        else:
            plain[name] = value
    return plain, digests


def check_folder(folder: Path, record: Record) -> dict[str, Any] | None:
    """Refuse a folder that holds anything but this very run. Returns its manifest, if any."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: choose a new or empty folder.")
    if not folder.exists() or all(path.name in HARMLESS for path in folder.iterdir()):
        return None
    if not (folder / "run.json").exists():
        raise InputError(f"{folder} holds files that are not ours: choose a new or empty folder.")
    manifest = read_manifest(folder)
    old, new = manifest.get("options", {}), record.options
    # A name with an underscore identifies input that earlier releases did not use, or record.
    new = {name: value for name, value in new.items() if name in old or not name.startswith("_")}
    (old, old_digests), (new, new_digests) = _digests_apart(old), _digests_apart(new)
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    is_edited = old_digests != new_digests and manifest.get("build") == record.build
    if not manifest.get("complete") and not any(folder.glob("chunks/*/*[0-9]/*")):
        return None  # A run that ended before it finished anything has nothing to lose.
    if manifest.get("kind") != record.kind:
        difference = f"of another kind ({manifest.get('kind')})"
    elif manifest.get("input_hash") != record.input_hash:
        difference = "of other input"
    elif others := [name for name in changed if name not in TRACED_SHAPES]:
        name = others[0]
        difference = f"with other options ({name} was {old.get(name)!r}, now {new.get(name)!r})"
    elif changed or is_edited:
        difference = "of a model, curve or sampler whose code or constants have been edited since"
    elif not manifest.get("complete") and manifest.get("build") != record.build:
        raise InputError(
            f"{folder} holds an unfinished run that another build of fertjax or of its libraries "
            "began, and their results must not be mixed. Finish it with that build; or, to start "
            f"again, delete {folder / 'chunks'} and repeat the command."
        )
    else:
        return manifest
    raise InputError(f"{folder} holds a run {difference}: choose another folder, or delete it.")


class RunFolder(NamedTuple):
    path: Path
    checkpoints: Checkpoints
    is_complete: bool
    """Whether it holds the results of this very run, by this very build."""
    outdated: str
    """If it holds another build's results of the run: how that build differs."""

    @contextmanager
    def replaced(self, record: Record) -> Iterator[Path]:
        """A folder to write the results in. Once they are whole, they take the old ones' place."""
        new = self.checkpoints.folder / "new"
        shutil.rmtree(new, ignore_errors=True)
        yield new
        manifest, old = read_manifest(self.path), self.checkpoints.folder / "old"
        shutil.rmtree(old, ignore_errors=True)
        # While the files move, the folder must not pass for a finished run.
        write_manifest(self.path, record, None)
        try:
            replace_all(new, self.path, old)
        except InputError:
            _write_json(self.path, manifest)
            raise
        write_manifest(self.path, record, sorted(record.tables))
        for table in self.path.glob("tables/*.parquet"):
            if table.stem in manifest.get("tables", []) and table.stem not in record.tables:
                with suppress(OSError):  # The run is whole without that.
                    table.unlink()
                    (self.path / f"{table.stem}.csv").unlink()
        self.checkpoints.clear()


def _other_build(manifest: dict[str, Any], record: Record) -> str:
    """How the build that wrote `manifest` differs from that of `record`; empty if it does not."""
    if manifest.get("build") == record.build:
        return ""
    for name, now in record.versions.items():
        if (then := manifest.get("versions", {}).get(name, now)) != now:
            return f"{name} {printable(str(then))}, and this is {now}"
    return "other code of fertjax"


@contextmanager
def claimed(out: Folder, record: Record) -> Iterator[RunFolder]:
    """Hold the folder for this run alone.

    The lock is the operating system's, so it ends with the process, however that ends.
    """
    from filelock import FileLock, Timeout

    folder = Path(out).expanduser().absolute()
    check_folder(folder, record)
    lock = FileLock(folder / "run.lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another run: wait, or choose another.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    try:
        manifest = check_folder(folder, record)
        if manifest is None:
            write_manifest(folder, record, None)
        is_finished, outdated = bool(manifest and manifest.get("complete")), ""
        if manifest and is_finished:
            outdated = _other_build(manifest, record)
        checkpoints = Checkpoints(folder, record.build)
        yield RunFolder(folder, checkpoints, is_finished and not outdated, outdated)
    finally:
        lock.release()


def write_tables(folder: Path, record: Record) -> None:
    numbered = record.keys.reset_index(drop=True)
    # Parquet cannot count the rows of a table without columns.
    write_parquet(numbered.assign(**{"": numbered.index}), folder / "tables" / "keys.parquet")
    for name, table in record.tables.items():
        write_parquet(table, folder / "tables" / f"{name}.parquet")
        if not name.startswith("_"):  # Those serve the code alone.
            write_csv(record.labelled(name), folder / f"{name}.csv")


def _checked_name(name: Any) -> str:
    """A table's name becomes a file's, and `run.json` may have come from anywhere."""
    if not (isinstance(name, str) and re.fullmatch("[a-z_]+", name)):
        raise ValueError(f"{name!r} is not the name of a table")
    return name


def read_record(folder: Folder) -> Record:
    """A complete run, exactly as it was saved."""
    folder = Path(folder).expanduser()
    manifest = read_manifest(folder)
    if not manifest.get("complete"):
        raise InputError(f"{folder} holds an unfinished run: run the same command again.")
    try:
        tables = {
            name: pd.read_parquet(folder / "tables" / f"{_checked_name(name)}.parquet")
            for name in ("keys", *manifest["tables"])
        }
        keys = tables.pop("keys").iloc[:, :-1]
        described = (manifest[name] for name in ("kind", "options", "input", "input_hash"))
        made_by = manifest.get("build", ""), dict(manifest.get("versions", {}))
        return Record(*described, keys, tables, *made_by)  # type: ignore[call-arg]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged ({error}): delete it and run again.") from None
