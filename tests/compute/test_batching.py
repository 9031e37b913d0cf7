from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fertjax as fj
from fertjax.compute import batching, memory, programs
from fertjax.compute.batching import over_populations
from fertjax.compute.programs import CompileLog
from fertjax.engine.numerics import materialised

MAPS = Path("/proc/self/maps")
pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def power(exponent, x):
    return jnp.sort(x**exponent)


@pytest.mark.skipif(not MAPS.exists(), reason="only Linux limits memory maps")
def test_programs_are_let_go_before_memory_maps_run_out(monkeypatch):
    def compiles(exponent):
        before, x = CompileLog.count, np.array([[3.0, 2.0]])
        assert over_populations(power, (exponent,), x).tolist() == [[2**exponent, 3**exponent]]
        return CompileLog.count - before

    monkeypatch.setattr(memory, "MOST_MAPS_SHARE", 1.0)
    assert [compiles(exponent) for exponent in (*range(2, 12), 2)] == [1] * 10 + [0]
    held = len(MAPS.read_text().splitlines())
    monkeypatch.setattr(memory, "MOST_MAPS_SHARE", 0.0)
    assert compiles(12) == 1 and len(MAPS.read_text().splitlines()) < held
    assert compiles(2) == 1


def test_only_the_compiler_option_that_jax_rejects_is_dropped(monkeypatch):
    usual, used, compile = dict(programs.CPU_COMPILER_OPTIONS), [], jax.stages.Lowered.compile

    def spy(lowered, options=None):
        used.append(options)
        return compile(lowered, options)

    monkeypatch.setenv("FERTJAX_CACHE", "")
    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    monkeypatch.setitem(programs.CPU_COMPILER_OPTIONS, "xla_no_such_option", 1)
    assert over_populations(power, (2,), np.array([[3.0, 2.0, 1.0]])).tolist() == [[1, 4, 9]]
    assert used[-1] == usual | programs.OPTIMISATION_LEVELS["full"]


def assert_160_mb_are_too_much():
    with pytest.raises(fj.InputError, match="One population would need"):
        over_populations(power, (2,), np.zeros((1, 20_000_000)), block=1)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("0::/", "memory.max"),
        ("4:memory:/docker/abc", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_memory_limit_is_heeded(line, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("500000000\n")
    (tmp_path / "own").write_text(f"7:cpu,cpuacct:/\n{line}\n")
    monkeypatch.setattr(memory, "PROCESS_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert_160_mb_are_too_much()


def test_slurms_memory_limit_is_heeded(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    assert_160_mb_are_too_much()


def sum_with_barrier(x):
    return materialised(x + 1) * 2


def test_a_tiny_loop_with_a_barrier_compiles():
    found = batching.over_populations(sum_with_barrier, (), np.arange(3.0), optimisation="none")
    assert found.tolist() == [2, 4, 6]
