"""Whatever a release had stays. `0339bd1.json` lists it, and is never edited."""

import json
from pathlib import Path

import pytest

import fertjax as fj
from fertjax.schedules.specification import Specification
from tests.released import calls, surface

RELEASED = json.loads(Path(__file__).with_name("0339bd1.json").read_text())


def test_names_arguments_and_defaults_stay():
    today = surface.names()
    assert RELEASED["names"].keys() <= today.keys()
    for name, then in RELEASED["names"].items():
        if then is None:
            assert today[name] is None, name
            continue
        positional, defaults = today[name].values()
        assert positional[: len(then["positional"])] == then["positional"], name
        assert {n: defaults.get(n, "(gone)") for n in then["defaults"]} == then["defaults"], name
        added = defaults.keys() - then["defaults"].keys()
        assert surface.REQUIRED not in [defaults[n] for n in added], name


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_flags_stay(name):
    then, today = RELEASED["commands"][name], surface.commands()[name]
    assert {flag: today.get(flag) for flag in then} == then
    assert surface.REQUIRED not in [today[flag][0] for flag in today.keys() - then.keys()]


def test_every_option_is_accepted_and_new_columns_go_last(tmp_path):
    def defaults(name):
        released = RELEASED["names"][name]["defaults"]
        return {option: value for option, value in released.items() if value != surface.REQUIRED}

    tables = calls.tables(tmp_path, defaults)
    pooled = fj.fit_schedules(calls.SCHEDULES, pool=True, draws=20, warmup=20, **calls.QUICK)
    tables["ScheduleFit.shared"] = pooled.shared()
    for name, then in RELEASED["columns"].items():
        assert list(tables[name].columns[: len(then)]) == then, name


def test_the_curves_keep_their_parameters():
    for curve, then in RELEASED["parameters"].items():
        assert list(Specification.checked(curve, "quasi", "interval").model().quantities) == then
