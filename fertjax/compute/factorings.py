"""Keep a CPU program's batches of matrix factorings small.

JAX 0.10 spreads a large batch over the threads that also run the programs, and waits for them. When
every thread waits so, the process hangs. Derivatives and `vmap` make such batches out of any model
with a Cholesky factor, so they are split here, in the program as it was finally traced.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jaxtyping import Array

from fertjax.compute.parts import in_parts

FACTORINGS = frozenset(
    {"cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu"}
    | {"ormqr", "qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"}
)
MOST_WORK = 8000
"""Matrices times their size cubed. JAX spreads a batch from 200,000 operations, and the dearest
factorings take many for each of these."""


def as_call(function: Callable[..., Any], inputs: list[Any], outputs: list[Any]) -> Any:
    """An equation that sets these output variables to `function` of these input variables."""
    shapes = (jax.ShapeDtypeStruct(variable.aval.shape, variable.aval.dtype) for variable in inputs)
    (call,) = jax.make_jaxpr(jax.jit(function))(*shapes).eqns
    return call.replace(invars=inputs, outvars=outputs)


def _factored(equation: Any, batch: tuple[int, ...], most: int, *operands: Array) -> Any:
    matrices = (x.reshape(math.prod(batch), *x.shape[len(batch) :]) for x in operands)
    results = in_parts(partial(equation.primitive.bind, **equation.params), most, *matrices)
    return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), results)


def _split(equation: Any) -> Any:
    shapes = [variable.aval.shape for variable in equation.invars]
    batch = max(shapes, key=len)[:-2]
    size = max(length for shape in shapes for length in shape[len(batch) :])
    most = max(MOST_WORK // max(size, 1) ** 3, 1)
    if math.prod(batch) <= most:
        return equation
    return as_call(partial(_factored, equation, batch, most), equation.invars, equation.outvars)


def _is_same(new: Any, old: Any) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))


def _with_small_batches(program: ClosedJaxpr) -> ClosedJaxpr:
    """The very same object, if it has no large batch."""

    def parameter(value: Any) -> Any:
        return nested(value) if isinstance(value, ClosedJaxpr | Jaxpr) else value

    def equation(old: Any) -> Any:
        if old.primitive.name in FACTORINGS:
            return _split(old)
        values, structure = jax.tree.flatten(old.params)
        new = list(map(parameter, values))
        return (
            old if _is_same(new, values) else old.replace(params=jax.tree.unflatten(structure, new))
        )

    @cache  # A function that is called in several places stays one function.
    def nested(old: Any) -> Any:
        if not isinstance(old, Jaxpr):
            return old if (new := nested(old.jaxpr)) is old.jaxpr else old.replace(jaxpr=new)
        equations = list(map(equation, old.eqns))
        return old if _is_same(equations, old.eqns) else old.replace(eqns=equations)

    return nested(program)


def traced_for_cpu(function: Callable[..., Any], inputs: Any) -> Any:
    """As `jax.jit(function).trace(*inputs)`."""
    traced = jax.jit(function).trace(*inputs)
    if (program := _with_small_batches(traced.jaxpr)) is traced.jaxpr:
        return traced

    def run(*arguments: Any) -> Any:
        results = jaxpr_as_fun(program)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)

    return jax.jit(run).trace(*inputs)
