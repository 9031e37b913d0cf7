"""A Dask cluster on the loopback address that goes wrong."""

import socket
import subprocess
import sys
import time
from concurrent.futures import Future

import pytest
from distributed import Client, KilledWorker

import fertjax as fj

pytestmark = pytest.mark.slow
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
JOB = ["estimate", "wpp2022", "--where", "year=1950", "--chunk-size", "2"]


@pytest.fixture
def start():
    started = []

    def run(module, *arguments, **options):
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", module, *map(str, arguments)], text=True, **options
            )
        )
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def scheduler(start):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    flags = (
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    process, address = start("dask", "scheduler", *flags, **QUIET), f"tcp://127.0.0.1:{port}"
    Client(address, timeout=120, set_as_default=False).close()
    return process, address


def worker(start, address, *flags):
    local = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-nanny",
    )
    return start("dask", "worker", address, "--nthreads", 1, *local, *flags, **QUIET)


@pytest.mark.sweep
def test_waiting_is_announced_and_a_lost_scheduler_is_one_line(start, scheduler, tmp_path, command):
    process, address = scheduler
    run = start("fertjax", *JOB, "--scheduler", address, "--out", tmp_path, stderr=subprocess.PIPE)
    assert run.stderr.readline().startswith("Waiting for workers")
    worker(start, address)
    while not list(tmp_path.glob("chunks/0/*[0-9]")) and run.poll() is None:
        time.sleep(0.01)
    process.kill()
    line, *more = run.communicate(timeout=120)[1].splitlines()
    assert not more, [line, *more]
    assert run.returncode == 2 and "was lost" in line and list(tmp_path.glob("chunks/0/*[0-9]"))
    assert command(*JOB, "--out", tmp_path)[0] == 0 and len(fj.load(tmp_path).status()) == 236


@pytest.mark.parametrize("name", ["fertjax", "optax"])
def test_a_worker_with_another_version_is_refused_by_name(name, start, scheduler, command):
    address, preload = scheduler[1], f"import {name}; {name}.__version__ = '0.0.9'"
    worker(start, address, "--name", "stale", "--preload", preload)
    code, _, errors = command(*JOB, "--scheduler", address)
    assert code == 2 and "worker stale" in errors and f"{name} 0.0.9" in errors


def test_a_chunk_that_ends_its_workers_gets_advice():
    class Dying:
        def submit(self, call):
            future = Future()
            future.set_exception(KilledWorker("chunk", None, 3))
            return future

    with pytest.raises(fj.InputError, match="finished chunks are saved.*smaller chunk_size"):
        fj.estimate_rates("ethiopia2011", executor=Dying())
