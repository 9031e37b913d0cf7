"""Map a function of one population over many: compile once, pad, and place on a device."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from fertjax.compute import devices, programs
from fertjax.compute.memory_maps import maps_are_scarce

_cache_lock = threading.Lock()


def take(tree: Any, rows: Any) -> Any:
    """The same rows of every array in a pytree."""
    return jax.tree.map(lambda array: array[rows], tree)


def put(tree: Any, rows: Any, values: Any) -> None:
    """Overwrite the same rows of every array in a pytree."""
    jax.tree.map(lambda array, new: array.__setitem__(rows, new), tree, values)


def concatenate(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def in_turn(function: Callable[..., Any], count: Int[Array, ""], shared: Any, *block: Any) -> Any:
    """Apply to the first `count` populations, one after another.

    On a CPU this keeps each population's work in cache and skips the padding. Every
    population runs the very same instructions, so its neighbours cannot change one bit.
    """
    size = len(jax.tree.leaves(block)[0])
    traced = jax.jit(partial(function, *shared))
    shapes = jax.eval_shape(traced, *take(block, 0))

    def fill(index: Array, results: Any) -> Any:
        result = traced(*take(block, index))
        return jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0), results, result
        )

    empty = jax.tree.map(lambda shape: jnp.zeros((size, *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(0, count, fill, empty)


def side_by_side(
    function: Callable[..., Any], count: Int[Array, ""], shared: Any, *block: Any
) -> Any:
    """Apply to all populations at once, as an accelerator needs."""
    return jax.vmap(partial(function, *shared))(*block)


class Program:
    """A function of one population, compiled on first use for a block of them on a device."""

    def __init__(
        self,
        function: Callable[..., Any],
        static: tuple[Hashable, ...],
        structure: Any,
        shapes: Any,
        device: Any,
        on_lanes: bool,
        care: str,
    ) -> None:
        self.function = partial(function, *static)
        self.inputs = (jax.ShapeDtypeStruct((), np.int32), *jax.tree.unflatten(structure, shapes))
        self._device, self._care, self._lock = device, care, threading.Lock()
        self._on_lanes = on_lanes or devices.is_accelerator(device)
        self._about = (function, static, self._on_lanes)
        self._compiled: Any = None

    def _compile(self) -> Any:
        if maps_are_scarce():
            _program.cache_clear()
        mapped = partial(side_by_side if self._on_lanes else in_turn, self.function)
        return programs.compiled(mapped, self.inputs, self._about, self._device, self._care)

    def __call__(self, count: int, *block: Any) -> Any:
        with jax.default_device(self._device), plain_float64():
            with self._lock:
                self._compiled = self._compiled or self._compile()
            return self._compiled(np.int32(count), *block)


_program = lru_cache(maxsize=256)(Program)


@contextmanager
def plain_float64() -> Iterator[None]:
    """The settings that the engine needs, for this thread only, whatever the caller's are."""
    with (
        jax.enable_x64(True),
        jax.default_prng_impl("threefry2x32"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
    ):
        yield


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    """Padding repeats the last population, so it can put no NaN anywhere."""
    return array if len(array) == size else array[np.minimum(np.arange(size), len(array) - 1)]


def over_populations(
    function: Callable[..., Any],
    static: tuple[Hashable, ...],
    *batch: Any,
    shared: tuple[Any, ...] = (),
    block: int | None = None,
    on_lanes: bool = False,
    care: str = "full",
    then: tuple[Any, ...] = (),
) -> Any:
    """`function(*static, *shared, *population)` in float64 for each population, as NumPy arrays.

    `then` is a function and its further arguments, which reduces each block's results.
    """
    leaves, structure = jax.tree.flatten(batch)
    total, device = len(leaves[0]), devices.in_use()
    size = block or devices.block_for(device, total)
    blocks = (
        [_padded(leaf[first : first + size], size) for leaf in leaves]
        for first in range(0, total, size)
    )
    results = []
    for number, padded in enumerate(blocks):
        count, inputs = (
            min(size, total - number * size),
            (shared, *jax.tree.unflatten(structure, padded)),
        )
        arrays, layout = jax.tree.flatten(inputs)
        shapes = tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)
        with _cache_lock:
            program = _program(function, static, layout, shapes, device, on_lanes, care)
        result = program(count, *inputs)
        result = take(jax.tree.map(np.asarray, result), slice(count))
        results.append(then[0](result, *then[1:]) if then else result)
    return concatenate(results)


def for_one(function: Callable[..., Any], static: tuple[Hashable, ...], *inputs: Any) -> Any:
    """As `over_populations`, for one large problem without a leading axis."""
    batch = jax.tree.map(lambda array: np.asarray(array)[None], inputs)
    return take(over_populations(function, static, *batch, block=1), 0)
