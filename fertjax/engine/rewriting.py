"""Replace the slow operations of a traced model: its logarithms and its cumulative sums."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from fertjax.compute.factorings import as_call
from fertjax.engine import numerics

LONGEST_CUMSUM = 150
NESTED = {"jit": "jaxpr", "scan": "jaxpr", "while": "body_jaxpr", "cond": "branches"}


def _log(x: Array) -> Array:
    """As `jnp.log`, which on a CPU takes one element at a time."""
    return jnp.where(x == 0, -jnp.inf, jnp.where(x == jnp.inf, x, numerics.log(x)))


@jax.custom_jvp
def _log1p(x: Array) -> Array:
    """The second term puts back what rounding took from 1 + x."""
    total = numerics.materialised(1 + x)
    return _log(total) + jnp.where(jnp.abs(x) < 0.5, (x - (total - 1)) * (1 - x), 0.0)


_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def _xlogy(x: Array, y: Array) -> Array:
    """JAX's own has no slope at (0, 0), as with no deaths among no people."""
    return x * _log(jnp.where((x == 0) & (y == 0), 1.0, y))


def _cumsum(x: Array, axis: int, reverse: bool) -> Array:
    """By a triangle of ones, which takes a quarter of the time of XLA's own."""
    ones = np.tri(x.shape[axis])
    return jnp.moveaxis(jnp.tensordot(ones.T if reverse else ones, x, (1, axis)), 0, axis)


def _is_xlogy(equation: Any) -> bool:
    """Only a debugging string names it, so `make test-newest` tries this on the newest JAX."""
    if equation.primitive.name != "custom_jvp_call" or len(equation.invars) != 2:
        return False
    source = equation.params["call_jaxpr"].jaxpr.debug_info.func_src_info
    return source.startswith("xlogy at") and "jax" in source and _is_aligned(equation)


def _is_aligned(equation: Any) -> bool:
    """Whether its operands broadcast as they stand. After `vmap`, it moves their axes itself."""
    inner = equation.params["call_jaxpr"]
    shapes = [variable.aval.shape for variable in equation.invars]
    moved = (
        step.params.get("broadcast_dimensions", step.params.get("permutation"))
        for step in inner.eqns
    )
    rank = len(equation.outvars[0].aval.shape)
    stays = all(
        axes is None or tuple(axes) == tuple(range(rank))[rank - len(axes) :] for axes in moved
    )
    return stays and rank == max(map(len, shapes))


def _factors(variable: Any, made_by: dict[Any, Any]) -> tuple[list[Any], list[Any]]:
    """Exponents and factors, such that the variable is exp(sum(exponents)) * prod(factors)."""
    equation = None if isinstance(variable, Literal) else made_by.get(variable)
    if equation and equation.primitive.name == "exp":
        return list(equation.invars), []
    if equation and equation.primitive.name == "mul":
        left, right = (_factors(operand, made_by) for operand in equation.invars)
        if left[0] or right[0]:
            return left[0] + right[0], left[1] + right[1]
    return [], [variable]


def _log_of_product(is_weighted: bool, exponents: int, shape: Any, *inputs: Array) -> Array:
    """From a weight if there is one, the exponents and the factors. A Poisson rate is often an
    exponential, whose logarithm need not be taken.
    """
    weight, parts = (inputs[0], inputs[1:]) if is_weighted else (jnp.ones(()), inputs)
    terms = [weight * exponent for exponent in parts[:exponents]]
    if factors := parts[exponents:]:
        product = math.prod(factors[1:], start=factors[0])
        terms.append(_xlogy(weight, product) if is_weighted else _log(product))
    return jnp.broadcast_to(sum(terms[1:], terms[0]), shape)


def _replacement(
    equation: Any, made_by: dict[Any, Any]
) -> tuple[Callable[..., Array], list[Any]] | None:
    """A function, and the variables that it takes."""
    if any(variable.aval.dtype != jnp.float64 for variable in equation.invars):
        return None
    if equation.primitive.name == "cumsum":
        is_short = equation.invars[0].aval.shape[equation.params["axis"]] <= LONGEST_CUMSUM
        return (partial(_cumsum, **equation.params), equation.invars) if is_short else None
    if equation.primitive.name == "log1p":
        return _log1p, equation.invars
    if equation.primitive.name != "log" and not _is_xlogy(equation):
        return None
    *weight, argument = equation.invars
    exponents, factors = _factors(argument, made_by)
    function = partial(
        _log_of_product, bool(weight), len(exponents), equation.outvars[0].aval.shape
    )
    return function, [*weight, *exponents, *factors]


def with_quick_operations(closed: Any) -> Any:
    """The same closed jaxpr, with nested calls, loops and branches rewritten too."""
    made_by = {variable: each for each in closed.jaxpr.eqns for variable in each.outvars}

    def rewritten(equation: Any) -> Any:
        if nested := NESTED.get(equation.primitive.name):
            inner = jax.tree.map(with_quick_operations, equation.params[nested])
            return equation.replace(params=equation.params | {nested: inner})
        if replacement := _replacement(equation, made_by):
            return as_call(*replacement, equation.outvars)
        return equation

    return closed.replace(jaxpr=closed.jaxpr.replace(eqns=list(map(rewritten, closed.eqns))))
