"""Compile a function once, for this process and for later ones.

The cache has two kinds of entry. Machine code is filed under a digest of the traced program, so
it is right whatever produced that. An index entry leads there from a description of the function,
and saves the tracing. Only fertjax's own code gets one, and only for this build.
"""

import hashlib
import io
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.interpreters.partial_eval import dce_jaxpr

from fertjax.compute import cache, identity
from fertjax.compute.build import build_id
from fertjax.compute.factorings import traced_for_cpu

ENTRY_VERSION = 2
"""Entries of releases before this version can lack their machine code."""
# In JAX 0.10 the first removes the barriers of `numerics.materialised` before they can act. The
# second splits small loops among threads, which doubles their cost; chunks fill the cores.
_NEVER_RUN = "cse_barrier_expander,cpu-parallel-task-assigner"
_TINY_LOOPS = "small-while-loop-hoisting"
CPU_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": _NEVER_RUN,
    "xla_cpu_multi_thread_eigen": False,
}

_PLAIN = {"xla_cpu_use_fusion_emitters": False, "xla_llvm_disable_expensive_passes": True}
_NONE = _PLAIN | {"xla_backend_optimization_level": 0}
_FULL = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
_IN_LEAST_MEMORY = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
# Sums stay whole, and fewer operations are handed to another thread.
_IN_ONE_THREAD = _IN_LEAST_MEMORY | {
    "xla_disable_hlo_passes": f"{_NEVER_RUN},tree_reduction_rewriter"
}
OPTIMISATION_LEVELS: dict[str, dict[str, Any]] = {
    "full": _FULL,
    "full, for small arrays": _FULL | _IN_ONE_THREAD,
    # Memory beyond 32 MB comes from the system anew in every call, page by page.
    "full, for large arrays": _FULL | _IN_LEAST_MEMORY,
    "medium": _PLAIN | {"xla_backend_optimization_level": 1},
    "none": _NONE,
    # A first try that fails on a barrier would print a line of XLA's.
    "none, for tiny arrays": _NONE | {"xla_disable_hlo_passes": f"{_NEVER_RUN},{_TINY_LOOPS}"},
}
"""Against full optimisation, a program of many tiny operations compiles in a half or a quarter of
the time, and then takes 1.25 or 2.3 times as long. Rounding differs."""
LONG_RUNNING_BYTES = 50_000
"""With more input for one population, a program runs too long to go without optimisation."""


def optimisation_level(usual: str, input_bytes: int) -> str:
    """`usual`, unless FERTJAX_QUICK_COMPILE is set, as it is in tests that run a program once."""
    if usual.startswith("none") or not os.environ.get("FERTJAX_QUICK_COMPILE"):
        return usual
    return "medium" if input_bytes > LONG_RUNNING_BYTES else "none"


class CompileLog:
    """Running totals for this process, which benchmarks report apart from run time."""

    count = 0
    seconds = 0.0
    under_way: set[int] = set()
    """The threads that are tracing or compiling now."""


@contextmanager
def _logged() -> Iterator[None]:
    began = time.perf_counter()
    CompileLog.under_way.add(threading.get_ident())
    try:
        yield
    finally:
        CompileLog.under_way.discard(threading.get_ident())
    CompileLog.count += 1
    CompileLog.seconds += time.perf_counter() - began


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@lru_cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. A loaded program would crash before."""
    traced = jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype=np.float32))
    traced.lower(lowering_platforms=("cpu",))  # Also if the first program is a GPU's.


def _on_any_device(content: bytes, trees: Any, device: Any) -> Any:
    """JAX's own loader takes only the device that a program was compiled for.

    This rests on a private class of JAX, so `make test-newest` tries it on the newest release.
    """
    from jax.extend.backend import get_compile_options

    class Unpickler(serialize_executable._JaxPjrtUnpickler):
        def persistent_load(self, saved: Any) -> Any:
            if saved[0] == "exec":
                options = get_compile_options(1, 1, np.array([[device]]))
                return self.backend.deserialize_executable(
                    saved[1], self.execution_devices, options
                )
            return device if saved[0] == "device" else super().persistent_load(saved)

    saved = Unpickler(io.BytesIO(content), device.client, [device]).load()
    # JAX 0.12 also saves a version first, and the constants last.
    program, arguments, no_kwargs, constants = (*saved, []) if len(saved) == 3 else saved[1:]
    arguments = trees[0].unflatten(arguments)
    return jax.stages.Compiled(program.load(), constants, arguments, trees[1], no_kwargs=no_kwargs)


@lru_cache
def _say_once(message: str) -> None:
    logging.getLogger("fertjax").warning(message)


def _loaded(content: bytes, trees: Any, device: Any) -> Any:
    _link_lapack()
    with suppress(Exception):
        return serialize_executable.deserialize_and_load(
            content, trees[0], trees[1], backend=device.client, execution_devices=[device]
        )
    try:
        return _on_any_device(content, trees, device)
    except Exception as error:  # Whatever is wrong, compiling is the cure.
        cause = type(error).__name__
        _say_once(f"A saved program could not be loaded ({cause}), so it is compiled again.")
    return None


class Executable(NamedTuple):
    run: Any
    content: bytes | None
    """As it was first saved: a program that was loaded is saved again without its machine code."""
    trees: Any


def _executable(content: bytes | None, trees: Any, device: Any) -> Executable | None:
    run = content and _loaded(content, trees, device)
    return Executable(run, content, trees) if run else None


def for_another_device(program: Executable, device: Any) -> Executable | None:
    """The same machine code on a device of the same kind; None if it cannot be moved."""
    return _executable(program.content, program.trees, device)


@lru_cache
def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(abs).lower(1).compile({option: value})
    except (jax.errors.JaxRuntimeError, ValueError, TypeError):
        return False
    return True


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    try:
        return lowered.compile(options)
    except (jax.errors.JaxRuntimeError, ValueError, TypeError):
        # The options only add speed, and each release of JAX knows a different set of them.
        known = {option: value for option, value in options.items() if _is_known(option, value)}
        if known != options:
            return _compile(lowered, known)
        # XLA makes one kernel of a tiny loop, and then fails on any barrier in it.
        skipped = options.get("xla_disable_hlo_passes")
        if not skipped or _TINY_LOOPS in skipped:
            raise
        return lowered.compile(options | {"xla_disable_hlo_passes": f"{skipped},{_TINY_LOOPS}"})


def used_by(closed: Any) -> list[bool]:
    """For each input of a closed jaxpr, whether its results depend on it."""
    return list(dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars))[1])


def compiled(
    function: Callable[..., Any], inputs: Any, about: Any, device: Any, optimisation: str
) -> Executable:
    """`about` must determine `function`, given the package's source."""
    is_cpu = device.platform == "cpu"
    options = CPU_COMPILER_OPTIONS | OPTIMISATION_LEVELS[optimisation] if is_cpu else {}
    setting, build, index_key = (identity.surroundings(device), options), build_id(), ""
    with suppress(identity.ForeignCodeError):
        # With JAX's settings, since `engine_settings` cannot reach all that shape a trace.
        index_key = _digest(build, identity.describe(about), inputs, setting, jax.config.values)
    if index_key and (content := cache.read(index_key)):
        key, trees = pickle.loads(content)
        if program := _executable(cache.read(key), trees, device):
            return program
    with _logged():
        traced = traced_for_cpu(function, inputs) if is_cpu else jax.jit(function).trace(*inputs)
        lowered = traced.lower()
        # The text leaves out the arguments that are not used, and does not say which those are.
        key = _digest(lowered.as_text(), inputs, used_by(traced.jaxpr), setting, ENTRY_VERSION)
        trees = lowered.in_tree, lowered.out_tree
        program = _executable(cache.read(key), trees, device)
        if program is None:
            run, content = _compile(lowered, options), None
            # A program that JAX took from its own cache is saved without its machine code.
            if not jax.config.values.get("jax_compilation_cache_dir"):
                with suppress(Exception):  # One that calls back into Python cannot be saved.
                    content = serialize_executable.serialize(run)[0]
                    cache.write(key, content)
            program = Executable(run, content, trees)
    if index_key and build == build_id():  # Tracing can import code that has changed since.
        cache.write(index_key, pickle.dumps((key, trees)))
    return program
