"""Functions that users write, which only tracing can identify."""

import copy
import gc
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from numpyro.primitives import Messenger

from fertjax.compute.batching import engine_settings
from fertjax.compute.programs import used_by
from fertjax.engine.rewriting import with_quick_operations

NUMPYRO_LOCK = threading.RLock()
"""NumPyro keeps its handlers in one stack for the whole process. So a model is traced under this
lock, and the engine's threads work with the traced programs."""


def traced_afresh(trace: Callable[..., Any], *inputs: Any) -> Any:
    """`trace(*inputs)` under the engine's settings, so that constants keep their precision."""
    try:
        with engine_settings():
            return trace(*inputs)
    except (ValueError, TypeError) as error:
        if not re.search("float32|f32|int32|i32", str(error)):
            raise
    # JAX keeps a NumPy table in the precision of the first trace that it remembers, which may be
    # the user's own in float32.
    jax.clear_caches()
    gc.collect()
    with engine_settings():
        return trace(*inputs)


def frozen_copy(function: Callable[..., Any], *shapes: Any) -> Callable[..., Any]:
    """The function as it is now, which no longer runs any of the user's Python."""
    closed, result = traced_afresh(jax.make_jaxpr(function, return_shape=True), *shapes)
    closed = with_quick_operations(closed.replace(consts=copy.deepcopy(closed.consts)))
    run, structure = jaxpr_as_fun(closed), jax.tree.structure(result)
    return lambda *inputs: jax.tree.unflatten(structure, run(*jax.tree.leaves(inputs)))


def fingerprint(function: Callable[..., Any], *inputs: Any) -> str:
    """A digest of the program's text, which has every constant, those of nested calls too.

    It is the text for a CPU, so that a machine with a GPU gets the same digest as one without.
    It leaves out the inputs that are not used, so the digest adds which those are.
    """

    def text(*example: Any) -> str:
        traced = jax.jit(lambda *x: function(*x)).trace(*example)
        return traced.lower(lowering_platforms=("cpu",)).as_text() + str(used_by(traced.jaxpr))

    return hashlib.sha256(traced_afresh(text, *inputs).encode()).hexdigest()[:16]


def equations_of(program: Any) -> Iterator[Any]:
    """Of a jaxpr, with those of its calls, loops and branches."""
    for equation in program.eqns:
        yield equation
        for value in jax.tree.leaves(equation.params):
            if isinstance(value, ClosedJaxpr | Jaxpr):
                yield from equations_of(value)


def used_inputs(function: Callable[..., Any], *inputs: Any) -> Any:
    """For each array among the inputs, whether the result depends on its values."""
    is_used = used_by(traced_afresh(jax.make_jaxpr(function), *inputs))
    return jax.tree.unflatten(jax.tree.structure(inputs), is_used)


def unwrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """The model within handlers such as `reparam`, which hide its name and its arguments."""
    while isinstance(function, Messenger) and function.fn:
        function = function.fn
    return function


def name_of(function: Callable[..., Any]) -> str:
    function = unwrapped(getattr(function, "func", function))
    return getattr(function, "__name__", type(function).__name__)
