"""Find out whether a model picks an element that its array does not have.

JAX takes the nearest element in silence, counts a negative index from the end, and turns a blank
into an index. So the traced model is run again, with a wrong value for each such element. If no
result changes, the model masks those rows itself.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun
from jaxtyping import Array, Bool

from fertjax.compute.factorings import as_call
from fertjax.engine.foreign import equations_of

NO_INDEX = -(2**30)


def _picks(equation: Any) -> bool:
    """Whether it takes or sets elements by their indices, and was not told to clip those."""
    name, mode = equation.primitive.name, equation.params.get("mode")
    # `jnp.nonzero` and its like count with a scatter of integers, and mean to drop some.
    is_scatter = name.startswith("scatter") and equation.outvars[0].aval.dtype.kind == "f"
    is_indexed = is_scatter or name in ("gather", "dynamic_slice")
    return is_indexed and mode != jax.lax.GatherScatterMode.CLIP


def _is_outside(equation: Any, inputs: Sequence[Array]) -> Bool[Array, "..."]:
    """For each element of the result. One stray index spoils the whole of a scatter."""
    shape, params = np.array(inputs[0].shape, int), equation.params
    if equation.primitive.name == "dynamic_slice":
        starts = jnp.array(inputs[1:])
        return ((starts < 0) | (starts > shape - params["slice_sizes"])).any()
    starts, numbers = inputs[1], params["dimension_numbers"]
    if equation.primitive.name != "gather":
        return ((starts < 0) | (starts >= shape[list(numbers.scatter_dims_to_operand_dims)])).any()
    last = (shape - params["slice_sizes"])[list(numbers.start_index_map)]
    return jnp.expand_dims(((starts < 0) | (starts > last)).any(axis=-1), numbers.offset_dims)


def _spoilt(equation: Any, *inputs: Array) -> Array:
    picked = equation.primitive.bind(*inputs, **equation.params)
    wrong = ~picked if picked.dtype == bool else 2 * jnp.nan_to_num(picked) + 1
    return jnp.where(_is_outside(equation, inputs), wrong, picked)


def _whole(dtype: Any, values: Array) -> Array:
    return jnp.where(jnp.isnan(values), NO_INDEX, values).astype(dtype)


def _wrapped_index(equation: Any, made_by: dict[Any, Any], is_nested: bool) -> Any:
    """The `i` of JAX's own `i + size if i < 0 else i`; None for any other equation."""
    is_where = is_nested and equation.params.get("name") == "_where"
    if not (is_where or equation.primitive.name == "select_n") or len(equation.invars) != 3:
        return None
    index, shifted = equation.invars[:0:-1] if is_where else equation.invars[1:]
    test, source = (
        None if isinstance(variable, Literal) else made_by.get(variable)
        for variable in (equation.invars[0], shifted)
    )
    is_sum = source and source.primitive.name == "add" and source.invars[0] is index
    # JAX compares a NumPy index with zero before it traces.
    is_sign = test is None or test.primitive.name == "lt"
    return index if is_sum and is_sign and index.aval.dtype.kind == "i" else None


def _with_strict_indices(
    closed: Any, is_data: Sequence[bool], fixed_rows: int, is_nested: bool = False
) -> Any:
    """The closed jaxpr, in which only an index that is not of the data may count from the end.

    `is_data` says which inputs are of the data. So is a constant with `fixed_rows` elements.
    """
    jaxpr = closed.jaxpr
    made_by = {variable: each for each in jaxpr.eqns for variable in each.outvars}
    data = {variable for variable, flag in zip(jaxpr.invars, is_data, strict=True) if flag}
    data |= {variable for variable in jaxpr.constvars if variable.aval.size == fixed_rows}

    def is_of_data(variable: Any) -> bool:
        return not isinstance(variable, Literal) and variable in data

    def rewritten(equation: Any) -> Any:
        name, params, inputs = equation.primitive.name, equation.params, equation.invars
        flags = list(map(is_of_data, inputs))
        data.update(equation.outvars if any(flags) else ())
        index = _wrapped_index(equation, made_by, is_nested)
        if index is not None and is_of_data(index):
            return as_call(jnp.copy, [index], equation.outvars)
        if name in ("jit", "scan"):
            inner = _with_strict_indices(
                params["jaxpr"], flags, fixed_rows, is_nested=name == "jit"
            )
            return equation.replace(params=params | {"jaxpr": inner})
        if name == "convert_element_type" and any(flags):
            is_rounding = inputs[0].aval.dtype.kind + params["new_dtype"].kind == "fi"
            if is_rounding and params["new_dtype"].itemsize >= 4:
                return as_call(partial(_whole, params["new_dtype"]), inputs, equation.outvars)
        if _picks(equation):
            return as_call(partial(_spoilt, equation), inputs, equation.outvars)
        return equation

    return closed.replace(jaxpr=jaxpr.replace(eqns=list(map(rewritten, jaxpr.eqns))))


def spoilt_results(
    function: Callable[[Array, Any], Any], fixed_rows: int, parameters: Array, columns: Any
) -> list[Array] | None:
    """The leaves of the result, with wrong values for stray indices; None if it has no indices."""
    closed, data = jax.make_jaxpr(function)(parameters, columns), jax.tree.leaves(columns)
    if not any(map(_picks, equations_of(closed))):
        return None
    strict = _with_strict_indices(closed, [False] + [True] * len(data), fixed_rows)
    return jaxpr_as_fun(strict)(parameters, *data)
