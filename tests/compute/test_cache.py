"""Compiled programs are shared between processes, and never served when stale."""

import os
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.compute import batching, cache, identity, programs
from fertjax.compute.build import build_id
from fertjax.compute.programs import CompileLog
from fertjax.engine.numerics import normal_cdf
from fertjax.schedules.curves import CURVES
from tests.support import AGES, ROOT

pytestmark = pytest.mark.slow

X = np.array([0.5, 2.0])


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Runs a function as a new process would; returns how often it was traced, and its result."""
    monkeypatch.setenv("FERTJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(batching, "_program", batching.Program)

    def run(function=normal_cdf):
        before, result = CompileLog.count, batching.over_populations(function, (), X).tolist()
        return CompileLog.count - before, result

    return run


def test_a_damaged_entry_costs_only_time(traces):
    count, result = traces()
    assert (count, traces()) == (1, (0, result))
    for path in list(cache.folder().iterdir()):
        path.write_bytes(path.read_bytes()[:-9] + b"123456789")
        assert [traces(), traces()] == [(1, result), (0, result)]


@pytest.mark.parametrize(
    ("module", "name"), [(programs, "build_id"), (identity, "_versions"), (identity, "_processor")]
)
def test_other_code_libraries_or_processors_miss(traces, monkeypatch, module, name):
    traces()
    monkeypatch.setattr(module, name, lambda: "another")
    assert traces()[0] == 1


def test_an_unused_argument_of_another_shape_gets_its_own_program(traces):
    for size in (2, 3):
        first = batching.over_populations(lambda x, _: 2 * x, (), X, np.zeros((2, size)))
        assert first.tolist() == [1, 4]


def test_foreign_code_is_known_by_what_it_does(traces):
    factor = [2]

    def scaled(x):
        return factor[0] * x

    assert traces(scaled)[1] == [1, 4]
    factor[0] = 3
    assert traces(scaled)[1] == [1.5, 6]


def test_a_custom_curve_that_changes_is_compiled_again():
    factor = [1.0]

    def bell(age, peak):
        return factor[0] * peak * jnp.exp(-(((age - 29) / 8) ** 2))

    errors, curve = [], fj.Curve("bell", bell, bounds={"peak": (0, 1)}, start={"peak": 0.1})
    for factor[0] in (1.0, 0.01):
        errors.append(
            fj.compare_curves(
                pd.DataFrame({"age": AGES, "rate": bell(AGES + 0.5, 0.2) / factor[0]}),
                curves=[curve],
            )["relative_error"].item()
        )
    assert errors[0] < 0.01 and errors[1] > 0.9


def test_every_curve_has_its_own_description():
    assert len({identity.describe(curve.shape) for curve in CURVES.values()}) == len(CURVES)
    assert all(identity.describe(curve) for curve in CURVES.values())


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_used(traces):
    traces()
    cache.folder().chmod(0o777)
    assert cache.folder() is None and traces()[0] == 1


def test_the_least_recently_used_go_first(traces, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    for moment, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(cache.folder() / f"{key}{cache.SUFFIX}", (moment, moment))
    assert [cache.read(key) is not None for key in "abc"] == [False, True, True]


SCRIPT = """
import jax, fertjax as fj
from fertjax.compute.programs import CompileLog
before = dict(jax.config.values)
total = fj.fit_schedules("wpp2022", where={"iso3": "DNK", "year": 2012}).rates()["upper"].sum()
print(total, dict(jax.config.values) == before, CompileLog.count)
"""


def test_a_second_process_traces_nothing_and_leaves_jaxs_settings_alone():
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split() for _ in range(2)
    )
    assert second == [first[0], "True", "0"]


NORMAL_CDF = """
import sys, pathlib, numpy as np
from fertjax.compute.batching import over_populations
from fertjax.engine import numerics
if "upgrade" in sys.argv:
    path = pathlib.Path(numerics.__file__)
    path.write_text(path.read_text().replace("0.5 * lax.erfc", "0.25 * lax.erfc"))
print(over_populations(numerics.normal_cdf, (), np.zeros(1))[0])
"""


def test_an_upgrade_under_a_running_process_leaves_no_old_code_for_later_ones(traces, tmp_path):
    shutil.copytree(ROOT / "fertjax", tmp_path / "fertjax")
    script = [sys.executable, "-c", NORMAL_CDF]
    runs = (subprocess.check_output(script + more, cwd=tmp_path) for more in (["upgrade"], []))
    assert list(map(float, runs)) == [0.5, 0.25]


ON_TWO_DEVICES = """
import jax, numpy as np
from fertjax.compute import batching, devices, programs
from fertjax.engine.numerics import normal_cdf
jax.config.update("jax_num_cpu_devices", 2)
for device in jax.devices("cpu"):
    devices.current.set(device)
    print(batching.over_populations(normal_cdf, (), np.zeros(1))[0], programs.CompileLog.count)
"""


def test_a_program_moves_to_another_device_without_compiling(traces):
    run = subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("0.5 1\n0.5 1\n", "")


def test_a_program_that_cannot_be_loaded_is_reported_once(caplog):
    programs._say_once.cache_clear()
    unreadable = programs.Executable(None, b"not a program", (None, None))
    assert not any(programs.for_another_device(unreadable, jax.devices()[0]) for _ in range(2))
    assert caplog.text.count("compiled again") == 1


def test_loading_a_cached_program_prints_nothing(traces):
    for _ in range(2):
        run = subprocess.run([sys.executable, "-c", NORMAL_CDF], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("0.5\n", "")


def test_a_library_counts_by_the_version_that_is_loaded(monkeypatch):
    before = build_id()
    monkeypatch.setattr(np, "__version__", "1.0")
    assert build_id() != before


HOST_SETTINGS = {
    "JAX_THREEFRY_PARTITIONABLE": "0",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_DEFAULT_PRNG_IMPL": "rbg",
    "JAX_DEFAULT_MATMUL_PRECISION": "bfloat16",
    "JAX_LEGACY_PRNG_KEY": "error",
    "JAX_TRANSFER_GUARD": "disallow",
    "JAX_DISABLE_JIT": "1",
    "JAX_DEBUG_NANS": "1",
    "JAX_DEBUG_INFS": "1",
}


def test_the_hosts_jax_settings_change_no_result():
    call = "fj.estimate_rates('wpp2022', where={'iso3': 'DNK', 'year': 2012})"
    script = f"import fertjax as fj; print({call}.rates()['upper'].sum())"
    usual, unusual = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings)
        for settings in ({}, HOST_SETTINGS)
    )
    assert usual == unusual


def test_a_setting_that_the_engine_does_not_fix_is_traced_again(traces):
    traces()
    with jax.softmax_custom_jvp(True):
        assert traces()[0] == 1


def test_jaxs_own_cache_never_spoils_ours(traces, tmp_path):
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for number, own in enumerate((settings, settings, {})):
        run = subprocess.run(
            [sys.executable, "-c", NORMAL_CDF], capture_output=True, text=True, env=os.environ | own
        )
        assert run.stdout == "0.5\n", run.stderr
        if not number:
            shutil.rmtree(cache.folder())
