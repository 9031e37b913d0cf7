import os

import jax
import pytest

from fertjax.cli.main import main


def pytest_configure(config):
    """Workers and commands share compiled programs here, and leave the user's own cache alone."""
    os.environ.setdefault("FERTJAX_CACHE", str(config.rootpath / ".pytest_cache" / "programs"))
    # For the tests' own JAX code. The engine chooses its own level of optimisation.
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most tests run a program once, so they skip the optimiser, which takes most of the time."""
    is_optimised = any(map(item.get_closest_marker, ("optimised", "sweep")))
    os.environ["FERTJAX_QUICK_COMPILE"] = "" if is_optimised else "1"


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
