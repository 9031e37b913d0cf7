import os
from collections import Counter

import jax
import pytest

from fertjax.cli.main import main
from fertjax.compute.programs import CompileLog

COMPILED = Counter()


def pytest_configure(config):
    """Workers and commands share compiled programs here, and leave the user's own cache alone."""
    os.environ.setdefault("FERTJAX_CACHE", str(config.rootpath / ".pytest_cache" / "programs"))
    # For the tests' own JAX code. The engine chooses its own level of optimisation.
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    jax.config.update("jax_disable_most_optimizations", True)


def pytest_collection_modifyitems(items):
    """The manual's pages take longest. Run last, they leave one worker waiting for the other."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most tests run a program once, so they skip the optimiser, which takes most of the time."""
    is_optimised = any(map(item.get_closest_marker, ("optimised", "sweep")))
    os.environ["FERTJAX_QUICK_COMPILE"] = "" if is_optimised else "1"


def pytest_sessionfinish(session):
    COMPILED.update(programs=CompileLog.count, seconds=CompileLog.seconds)
    getattr(session.config, "workeroutput", {})["compiled"] = dict(COMPILED)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    COMPILED.update(getattr(node, "workeroutput", {}).get("compiled"))


def pytest_terminal_summary(terminalreporter):
    """Compiling is most of a first run's time, so a change that adds programs should show."""
    programs, seconds = COMPILED["programs"], COMPILED["seconds"]
    terminalreporter.write_line(f"Traced or compiled {programs} programs in {seconds:.0f} s.")


@pytest.fixture(
    params=["quick", pytest.param("optimised", marks=[pytest.mark.slow, pytest.mark.optimised])]
)
def each_build():
    """Run a test again as users' programs are compiled. Use the shapes of the job's guard."""


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def command(capsys):
    """Run `fertjax ...` in this process; returns the exit code, the output and the errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
