import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fertjax as fj
from fertjax.compute import batching, devices
from fertjax.forecast.by_age import learning
from fertjax.forecast.by_age.simulation import SimulationTask
from fertjax.schedules.fitting import FitTask
from fertjax.timing.posteriors import MODELS
from tests.compute.lowering import assert_suit_a_gpu
from tests.support import ROOT, simulated

pytestmark = pytest.mark.slow

TABLE = simulated(40)
OPTIONS = {"likelihood": "binomial", "age_point": "label", "chunk_size": 1}


@pytest.fixture(scope="module")
def local():
    return fj.fit_schedules(TABLE, device="cpu", **OPTIONS).summary()


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_an_absent_device_is_a_clear_error(command):
    code, _, errors = command("fit", "ethiopia2011", "--device", "gpu")
    assert code == 2 and "finds no gpu" in errors


@pytest.mark.parametrize(("given", "expected"), [(None, "false"), ("true", "true")])
def test_a_process_reserves_the_card_only_if_its_user_says_so(given, expected):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    environment = {key: value for key, value in (os.environ | {name: given}).items() if value}
    script = f"import os, fertjax; print(os.environ['{name}'])"
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == expected


FOUR_DEVICES = """
import sys, fertjax as fj
from fertjax.compute import programs
from fertjax.compute.batching import Program
from tests.compute.test_devices import TABLE, OPTIONS
used, call = set(), Program.__call__
def spy(program, *inputs):
    result = call(program, *inputs)
    used.update(result[0].devices())
    return result
Program.__call__, made, compiled = spy, [], programs.compiled
programs.compiled = lambda *inputs: made.append(inputs[2]) or compiled(*inputs)
fj.fit_schedules(TABLE, out=sys.argv[1], **OPTIONS)
print(len(used), len(made) - len(set(made)))
"""


@pytest.mark.sweep
def test_four_simulated_devices_agree_and_no_program_is_compiled_twice(local, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    run = subprocess.run(
        [sys.executable, "-c", FOUR_DEVICES, tmp_path],
        env=environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert run.stdout.strip() == "4 0", run.stderr
    assert_frame_equal(fj.load(tmp_path).summary(), local, check_exact=True)


def test_a_dask_cluster_agrees_even_when_a_worker_is_killed(local, tmp_path, command, file):
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_in_mid_run():
            deadline = time.monotonic() + 300
            while not list(tmp_path.glob("out/chunks/0/*[0-9]")) and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, 9)
            killed.append(not (tmp_path / "out" / "summary.csv").exists())

        killer = threading.Thread(target=kill_in_mid_run)
        killer.start()
        flags = (
            "--likelihood",
            "binomial",
            "--age-point",
            "label",
            "--chunk-size",
            1,
            "--out",
            tmp_path / "out",
        )
        code, *_ = command(
            "fit", file(TABLE.to_csv(index=False)), *flags, "--scheduler", cluster.scheduler_address
        )
        killer.join()
        assert (code, killed) == (0, [True])
        assert_frame_equal(fj.load(tmp_path / "out").summary(), local, check_exact=True)
        assert_frame_equal(
            fj.fit_schedules(TABLE, executor=client, **OPTIONS).summary(), local, check_exact=True
        )


def test_any_executor_will_do(local):
    with ThreadPoolExecutor(1) as pool:
        fit = fj.fit_schedules(TABLE[:70], executor=pool, **OPTIONS)
    assert_frame_equal(fit.summary(), local[:10], check_exact=True)
    assert len(fit.rates()) == 70


HOT_FUNCTIONS = {
    "find_modes", "independence", "first_mixture", "refit", "from_mixture", "along_ridge",
    "metropolis", "nuts",
    "laplace", "gibbs", "curve_draws", "hamiltonian", "report_positions", "simulate_paths",
    "history", "fit_laplace", "sample_rates", "_moments", "tfr_paths", "future_rates",
    "sample_trend", "paths_from_pasts", "probe", "explore", "find_hyperparameters", "fit_transport",
    "run_user_kernel",
}  # fmt: skip


@pytest.mark.sweep
def test_every_hot_function_lowers_for_cuda(monkeypatch):
    programs, call = {}, batching.Program.__call__

    def spy(program, *inputs):
        programs[program] = None
        return call(program, *inputs)

    monkeypatch.setattr(batching.Program, "__call__", spy)
    few, options = TABLE[:105], {"likelihood": "binomial", "age_point": "label"}
    for sampler in ("metropolis", "nuts", "laplace"):
        fj.fit_schedules(few, sampler=sampler, prior="copula", **options).rates()
    fj.fit_schedules("ethiopia2011")
    fj.fit_schedules("ethiopia2011", curve="skew_normal")
    fj.estimate_rates("ethiopia2011", pool=True)
    fj.fit_schedules(few, pool=True, **options)
    fj.fit_schedules(
        few, curve="skew_normal", likelihood="poisson", prior="normal", sampler="gibbs"
    )
    fj.compare_curves(TABLE[:35])
    fj.compare_arima("india")
    fj.forecast_tfr("india", order=(0, 2, 1), likelihood="conditional", sampler="gibbs")
    fj.forecast_tfr("india")
    fj.forecast_tfr(fj.estimate_tfr("india"))
    fj.forecast_tfr("india", model="pooled")
    fj.forecast_schedules("wpp2022", where={"country": "Peru"})
    fj.fit_apc(fj.simulate_apc(), outcome="using", sampler="hamiltonian")
    model = MODELS["smooth_schedule"]
    for sampler in ("auto", "independence", "BarkerMH"):
        fj.fit_model(model.in_numpyro, model.simulated(1)[0], by="place", sampler=sampler)
    assert {program.function.func.__name__ for program in programs} >= HOT_FUNCTIONS
    monkeypatch.setattr(devices, "is_accelerator", lambda device: True)
    assert_suit_a_gpu(programs)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_shared_fits_and_later_paths_use_one_blas_thread(monkeypatch):
    seen = []

    def spy_on(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: seen.append(blas_threads()) or function(*a))

    spy_on(learning, "fit_trend")
    spy_on(SimulationTask, "paths")
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        fj.forecast_schedules("wpp2022", where={"country": "Peru"}).paths()
        assert len(seen) >= 3 and all(threads == {1} for threads in seen)
        assert blas_threads() == before


def test_overlapping_calls_give_blas_its_threads_back(monkeypatch):
    """The first call to begin is also the first to end."""
    began, may_end = ([threading.Event(), threading.Event()] for _ in range(2))
    fit = FitTask.__call__

    def held_up(task, cases):
        began[task.sampling.seed].set()
        assert may_end[task.sampling.seed].wait(600)
        return fit(task, cases)

    fj.fit_schedules(TABLE[:35], **OPTIONS)
    monkeypatch.setattr(FitTask, "__call__", held_up)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before, calls = blas_threads(), []
        for seed in (0, 1):
            calls.append(pool.submit(fj.fit_schedules, TABLE[:35], seed=seed, **OPTIONS))
            assert began[seed].wait(600)
        for event, call in zip(may_end, calls, strict=True):
            event.set()
            call.result()
        assert blas_threads() == before


@pytest.mark.sweep
def test_birth_orders_of_places_are_the_same_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"where": {"year": "2010-2017"}, "together": "region"}
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        found = fj.estimate_orders("two_regions", executor=client, **options)
    assert found.summary().equals(fj.estimate_orders("two_regions", **options).summary())
