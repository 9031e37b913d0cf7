"""Replace the logarithms in a traced model by ones that are quicker, and safe at zero."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from fertjax.engine import numerics


def _log(x: Array) -> Array:
    """As `jnp.log`, which on a CPU takes one element at a time."""
    return jnp.where(x == 0, -jnp.inf, jnp.where(x == jnp.inf, x, numerics.log(x)))


def _xlogy(x: Array, y: Array) -> Array:
    """JAX's own has no slope at (0, 0), as with no deaths among no people."""
    return x * _log(jnp.where((x == 0) & (y == 0), 1.0, y))


def _replacement(equation: Any) -> Callable[..., Array] | None:
    if any(variable.aval.dtype != jnp.float64 for variable in equation.invars):
        return None
    if equation.primitive.name == "log":
        return _log
    if equation.primitive.name == "custom_jvp_call" and len(equation.invars) == 2:
        source = equation.params["call_jaxpr"].jaxpr.debug_info.func_src_info
        return _xlogy if source.startswith("xlogy at") and "jax" in source else None
    return None


def with_quick_logs(closed: Any) -> Any:
    """The same closed jaxpr, with nested calls and scans rewritten too."""

    def rewritten(equation: Any) -> Any:
        if equation.primitive.name in ("jit", "scan"):
            inner = with_quick_logs(equation.params["jaxpr"])
            return equation.replace(params=equation.params | {"jaxpr": inner})
        if function := _replacement(equation):
            shapes = (jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars)
            (call,) = jax.make_jaxpr(jax.jit(function))(*shapes).eqns
            return call.replace(invars=equation.invars, outvars=equation.outvars)
        return equation

    return closed.replace(jaxpr=closed.jaxpr.replace(eqns=list(map(rewritten, closed.eqns))))
