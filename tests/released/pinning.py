"""Write a release's file and its saved runs. `tools/pin_release.py` runs this on that release."""

import json
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import fertjax as fj
from tests.released import calls, surface

SMALL = {"chains": 2, "draws": 20, "warmup": 480, "thin": 3}
"""Few draws to save, from enough proposals for the first attempt to pass."""
KEPT = {"keep_draws": True, "keep_paths": True}
MORE = {"estimate_rates": {"together": ["year", "place"]}}


def save_runs(folder):
    """A small run of each kind, and the figures of all that the release itself can read there."""
    saved = {}
    for name, (data, options) in calls.calls().items():
        out = folder / name
        options = calls.accepted(name, options | SMALL | KEPT | MORE.get(name, {}) | {"out": out})
        if "out" not in options or name in calls.UNSAVED:
            continue
        getattr(fj, name)(*data, **options)
        for needless in ("report.html", "run.lock"):
            (out / needless).unlink(missing_ok=True)
        result, saved[name] = fj.load(out), {}
        for method in calls.methods_of(result):
            with suppress(fj.InputError):
                saved[name][method] = calls.figures(calls.table_of(result, method))
    return saved


def as_json(release):
    """One entry a line, so that a reader can compare two releases."""

    def section(entries):
        return ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))

    sections = (f' "{name}": {{\n{section(entries)}\n }}' for name, entries in release.items())
    return "{\n" + ",\n".join(sections) + "\n}\n"


def pin(folder):
    with tempfile.TemporaryDirectory() as scratch:
        columns = {name: list(table) for name, table in calls.tables(Path(scratch)).items()}
    release = {
        "names": surface.names(),
        "commands": surface.commands(),
        "columns": columns,
        "parameters": surface.curve_parameters(),
        "saved": save_runs(folder),
    }
    folder.with_suffix(".json").write_text(as_json(release))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fj.DataWarning)
    pin(Path(sys.argv[1]))
