"""Whatever a release had stays. A file named for its commit lists it, and is never edited."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

import fertjax as fj
from tests.released import calls, surface

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def test_every_release_is_pinned():
    assert RELEASES.keys() >= {"0339bd1", "1a27e79", "fcd0451", "7ae56c7"}


@each_release
def test_names_arguments_and_defaults_stay(release):
    today = surface.names()
    assert release["names"].keys() <= today.keys()
    for name, then in release["names"].items():
        if then is None:
            assert today[name] is None, name
            continue
        positional, defaults = today[name].values()
        assert positional[: len(then["positional"])] == then["positional"], name
        assert {n: defaults.get(n, "(gone)") for n in then["defaults"]} == then["defaults"], name
        added = defaults.keys() - then["defaults"].keys()
        assert surface.REQUIRED not in [defaults[n] for n in added], name


@each_release
def test_flags_stay(release):
    commands = surface.commands()
    for name, then in release["commands"].items():
        today = commands[name]
        assert {flag: today.get(flag) for flag in then} == then, name
        assert surface.REQUIRED not in [today[flag][0] for flag in today.keys() - then.keys()], name


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Today's, from calls that pass every option of every release."""

    def defaults(name):
        known = (release["names"].get(name) for release in RELEASES.values())
        released = (pair for then in known if then for pair in then["defaults"].items())
        return {option: value for option, value in released if value != surface.REQUIRED}

    return calls.tables(tmp_path_factory.mktemp("runs"), defaults)


@each_release
def test_every_option_is_accepted_and_new_columns_go_last(release, tables):
    for name, then in release["columns"].items():
        assert list(tables[name].columns[: len(then)]) == then, name


@each_release
def test_the_curves_keep_their_parameters(release):
    assert release["parameters"].items() <= surface.curve_parameters().items()


SAVED = [(commit, name) for commit, own in RELEASES.items() for name in own.get("saved", ())]


@pytest.mark.parametrize(("commit", "name"), SAVED)
def test_saved_runs_open_whole(commit, name, command, tmp_path):
    """With the figures that the release itself read there. Those of 0339bd1 are in `fixtures`."""
    folder = shutil.copytree(HERE / commit / name, tmp_path / name)
    result = fj.load(folder)
    for method, then in RELEASES[commit]["saved"][name].items():
        with warnings.catch_warnings(action="ignore", category=fj.DataWarning):
            today = calls.figures(calls.table_of(result, method))
        assert today["rows"] == then["rows"], method
        assert {n: today["sums"].get(n) for n in then["sums"]} == pytest.approx(then["sums"]), (
            method
        )
    if (folder / "draws.nc").exists():
        assert result.to_datatree()["posterior"]["tfr"].shape[:2] == (2, 20)
    assert command("report", folder)[0] == 0 and (folder / "report.html").exists()
