"""Arithmetic arranged so that XLA vectorises it across a block of proposals."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute import devices
from fertjax.compute.parts import in_parts

SINGLE = jnp.float32
WIDE_STEP, ROWS_AT_ONCE = 2048, 64
LARGEST_WHOLE_MATRIX = 300
"""A CPU inverts a larger one by halves, in half the time: no work goes into a triangle's zeros."""
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_SMALLEST_NORMAL = 2.0**-1022


def _split(x: Float[Array, "*shape"]) -> tuple[Int[Array, "*shape"], Float[Array, "*shape"]]:
    """e and m, with x = m 2^e and m within a factor of sqrt 2 from 1."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    return exponent, lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)


def _where_defined(x: Float[Array, "*shape"], log_x: Float[Array, "*shape"]) -> Array:
    return jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), log_x, jnp.nan)


def _log_series(
    x: Float[Array, "*shape"], exponent: Int[Array, "*shape"], s: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    square = s * s
    series = square / 19 + 1 / 17
    for power in range(15, 0, -2):
        series = series * square + 1 / power
    return _where_defined(x, exponent * math.log(2) + 2 * s * series)


def _log_by_series(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    exponent, mantissa = _split(x)
    return _log_series(x, exponent, (mantissa - 1) / (mantissa + 1))


def _native_log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return _where_defined(x, jnp.log(x))


@jax.custom_jvp
def log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The natural logarithm, to rounding error; NaN unless x is positive and finite.

    On a CPU, JAX 0.10 calls the C library once per float64 element, which makes a binomial
    likelihood three times slower. With x = m 2^e and s = (m - 1)/(m + 1),
    log x = e log 2 + 2 (s + s^3/3 + s^5/5 + ...), which is all vector arithmetic.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # Chosen on compiling, since a user's model is traced before its device is known.
    return lax.platform_dependent(x, cpu=_log_by_series, default=_native_log)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(primals[0]), tangents[0] / primals[0]


@jax.custom_jvp
def log_pair(x: Float[Array, "*shape"], y: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """Two logarithms for one division, which is the dearest step on a CPU."""
    if x.dtype != jnp.float64 or devices.on_accelerator():
        return log(x), log(y)
    (x_exponent, m), (y_exponent, n) = _split(x), _split(y)
    shared = 1 / ((m + 1) * (n + 1))
    return (
        _log_series(x, x_exponent, (m - 1) * (n + 1) * shared),
        _log_series(y, y_exponent, (n - 1) * (m + 1) * shared),
    )


@log_pair.defjvp
def _log_pair_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    (x, y), (dx, dy) = primals, tangents
    return (jnp.log(x), jnp.log(y)), (dx / x, dy / y)


def normal_cdf(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Phi(x), through the one error function that XLA vectorises in every version."""
    return 0.5 * lax.erfc(-x * math.sqrt(0.5))


def nan_to_minus_inf(log_density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The one place where a density that cannot be computed becomes a rejection."""
    return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)


def one_at_a_time(function: Callable[..., Array]) -> Callable[..., Array]:
    """On a CPU, this keeps each matrix in the cache from its factoring to its use. It also spares
    kernels that users run themselves the deadlock that `compute/factorings.py` describes.
    """
    return function if devices.on_accelerator() else sequential_vmap(function)


def _is_halved(matrix: Float[Array, "size size"]) -> bool:
    return len(matrix) > LARGEST_WHOLE_MATRIX and not devices.on_accelerator()


def _factored(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    if not _is_halved(matrix):
        root = lax.linalg.cholesky(matrix, symmetrize_input=False)
        return solve_triangular(root, jnp.eye(len(root)), lower=True)
    half = len(matrix) // 2
    first = _factored(matrix[:half, :half])
    below = matrix[half:, :half] @ first.T
    last = _factored(matrix[half:, half:] - below @ below.T)
    return jnp.block([[first, jnp.zeros_like(below.T)], [-last @ (below @ first), last]])


def _squared(lower: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """`lower.T @ lower`, for a lower triangle."""
    if not _is_halved(lower):
        return transposed_times(lower, lower)
    half = len(lower) // 2
    below, last = lower[half:, :half], lower[half:, half:]
    first = _squared(lower[:half, :half]) + transposed_times(below, below)
    across = transposed_times(last, below)
    return jnp.block([[first, across.T], [across, _squared(last)]])


def inverse_cholesky(precision: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """R with R' R the inverse of `precision`."""
    return one_at_a_time(_factored)(precision)


def inverse(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """Of a positive definite matrix."""
    return _squared(inverse_cholesky(matrix))


@custom_vmap
def anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Under `vmap`, whether it holds in any row. A branch on this can be skipped by the batch,
    where a branch on `flag` itself always computes both sides.
    """
    return flag


@anywhere.def_vmap
def _in_any_row(size: int, is_batched: Any, flags: Bool[Array, " rows"]) -> tuple[Array, bool]:
    return anywhere(flags.any()), False


def in_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jax.vmap`, but for `ROWS_AT_ONCE` rows at a time, which bounds the memory."""
    return partial(in_parts, jax.vmap(function), ROWS_AT_ONCE)


RowTerm = Callable[[Any, bool], Callable[[Any], tuple[Array, ...]]]


def _in_wide_steps(row_term: Callable[[Any], tuple[Array, ...]], rows: Any) -> tuple[Array, ...]:
    """With the rows on the lanes. Only very many are split, to bound the memory."""
    count = len(jax.tree.leaves(rows)[0])
    width = WIDE_STEP if count % WIDE_STEP == 0 else count

    def total(part: Any) -> tuple[Array, ...]:
        return tuple(terms.sum(axis=0) for terms in jax.vmap(row_term)(part))

    if width == count:
        return total(rows)
    parts = jax.tree.map(lambda column: column.reshape(-1, width, *column.shape[1:]), rows)
    return tuple(sums.sum(axis=0) for sums in lax.map(jax.checkpoint(total), parts))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def sum_rows(term: RowTerm, parameters: Any, rows: Any) -> tuple[Array, ...]:
    """Sum `term(parameters, in_block)(row)` over the leading axis of `rows`, which are constants.

    Under `vmap` over proposals, a loop over rows keeps the proposals on the vector
    lanes, and is about three times faster than one big array. Derivatives are taken
    at one point at a time, so they put the rows on the lanes instead; `in_block`
    tells the term which of the two it is in.
    """
    row_term = term(parameters, True)
    if devices.on_accelerator():
        return _in_wide_steps(row_term, rows)
    shapes = jax.eval_shape(row_term, jax.tree.map(lambda column: column[0], rows))

    def add(totals: tuple[Array, ...], row: Any) -> tuple[tuple[Array, ...], None]:
        return tuple(a + b for a, b in zip(totals, row_term(row), strict=True)), None

    return lax.scan(add, tuple(jnp.zeros(s.shape, s.dtype) for s in shapes), rows)[0]


@sum_rows.defjvp
def _sum_rows_jvp(term: RowTerm, primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> Any:
    parameters, rows = primals

    def all_at_once(parameters: Any) -> tuple[Array, ...]:
        return _in_wide_steps(term(parameters, False), rows)

    return jax.jvp(all_at_once, (parameters,), (tangents[0],))


Tree = TypeVar("Tree")


def where_rows(is_first: Bool[Array, " rows"], first: Tree, second: Tree) -> Tree:
    """Each row of every array from the one tree or the other."""
    return jax.tree.map(partial(jax.vmap(jnp.where), is_first), first, second)


def in_single(arrays: Any) -> Any:
    return jax.tree.map(lambda array: array.astype(SINGLE), arrays)


def materialised(arrays: Tree) -> Tree:
    """Compute these arrays once, in vector loops of their own.

    Otherwise XLA repeats the work inside every stack, transpose and gather that uses them,
    one element at a time.
    """
    return lax.optimization_barrier(arrays)


def transposed_times(
    left: Float[Array, "rows a"], right: Float[Array, "rows b"]
) -> Float[Array, "a b"]:
    """`left.T @ right`. On a CPU, XLA's own product of that form is several times slower."""
    return materialised(left.T) @ right
