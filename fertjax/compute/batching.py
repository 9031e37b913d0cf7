"""Map a function of one population over many: compile once, pad, and place on a device."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from fertjax.compute import blocks, devices, programs
from fertjax.compute.memory import host_memory, maps_are_scarce
from fertjax.compute.resident import Resident
from fertjax.errors import InputError

_cache_lock = threading.Lock()


def take(tree: Any, rows: Any) -> Any:
    """The same rows of every array in a pytree."""
    return jax.tree.map(lambda array: array[rows], tree)


def put(tree: Any, rows: Any, values: Any) -> None:
    """Overwrite the same rows of every array in a pytree."""
    jax.tree.map(lambda array, new: array.__setitem__(rows, new), tree, values)


def stacked(populations: Iterable[Any]) -> Any:
    """One batch on the host, from a pytree for each population."""
    return jax.tree.map(lambda *arrays: np.array(arrays), *populations)


def concatenate(trees: Sequence[Any]) -> Any:
    def joined(*arrays: Any) -> Any:
        return (Resident.joined if isinstance(arrays[0], Resident) else np.concatenate)(arrays)

    return jax.tree.map(joined, *trees)


def sequentially(
    function: Callable[..., Any], count: Int[Array, ""], shared: Any, *block: Any
) -> Any:
    """Apply to the first `count` populations, one after another.

    On a CPU this keeps each population's work in cache and skips the padding. Every
    population runs the very same instructions, so its neighbours cannot change one bit.
    """
    size = len(jax.tree.leaves(block)[0])
    if size == 1:
        return take(function(*shared, *take(block, 0)), None)
    traced = jax.jit(partial(function, *shared))
    shapes = jax.eval_shape(traced, *take(block, 0))

    def fill(index: Array, results: Any) -> Any:
        result = traced(*take(block, index))
        return jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0), results, result
        )

    empty = jax.tree.map(lambda shape: jnp.zeros((size, *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(0, count, fill, empty)


def vectorised(
    function: Callable[..., Any], count: Int[Array, ""], shared: Any, *block: Any
) -> Any:
    """Apply to all populations at once, as an accelerator needs."""
    return jax.vmap(partial(function, *shared))(*block)


class Program:
    """A function of one population, compiled once for a block of them on a kind of device."""

    def __init__(
        self,
        function: Callable[..., Any],
        static: tuple[Hashable, ...],
        structure: Any,
        shapes: Any,
        device_kind: str,
        vectorise: bool,
        optimisation: str,
    ) -> None:
        self.function = partial(function, *static)
        self.inputs = (jax.ShapeDtypeStruct((), np.int32), *jax.tree.unflatten(structure, shapes))
        self._optimisation, self._lock = optimisation, threading.Lock()
        self._vectorise = vectorise or devices.on_accelerator()
        self._about = (function, static, vectorise, devices.on_accelerator())
        self._by_device: dict[Any, programs.Executable] = {}
        self._bytes: int | None = None
        self.has_run_out = False

    def _compile(self) -> programs.Executable:
        device = devices.in_use()
        for other in self._by_device.values():
            if moved := programs.for_another_device(other, device):
                return moved
        if maps_are_scarce():
            _program.cache_clear()
        mapped = partial(vectorised if self._vectorise else sequentially, self.function)
        return programs.compiled(mapped, self.inputs, self._about, device, self._optimisation)

    def _ready(self) -> Any:
        if (device := devices.in_use()) not in self._by_device:
            with self._lock, jax.default_device(device), engine_settings():
                self._by_device[device] = self._by_device.get(device) or self._compile()
        return self._by_device[device].run

    @property
    def bytes(self) -> int:
        """What one call needs, by the compiler's own figures."""
        # No cached_property: in Python 3.11 its one lock would make all programs compile in turn.
        if self._bytes is None:
            figures, parts = self._ready().memory_analysis(), ("temp", "argument", "output")
            self._bytes = sum(getattr(figures, f"{part}_size_in_bytes", 0) for part in parts)
        return self._bytes

    def __call__(self, count: int, *block: Any) -> Any:
        compiled = self._ready()
        with jax.default_device(devices.in_use()), engine_settings():
            return compiled(np.int32(count), *block)


_program = lru_cache(maxsize=256)(Program)


@contextmanager
def engine_settings() -> Iterator[None]:
    """Full precision, and JAX's defaults otherwise: for this thread, whatever the caller's are."""
    with (
        jax.enable_x64(True),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.legacy_prng_key("allow"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        # A GPU would otherwise multiply single-precision numbers with only ten bits.
        jax.default_matmul_precision("highest"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.debug_key_reuse(False),
    ):
        yield


def _unwrapped(array: Any) -> Any:
    return array.on_device() if isinstance(array, Resident) else array


def _padded(array: Any, size: int) -> Any:
    """Padding repeats the last population, so it can put no NaN anywhere."""
    is_full = len(array) == size
    return _unwrapped(array if is_full else array[np.minimum(np.arange(size), len(array) - 1)])


def placed(tree: Any) -> Any:
    """Arrays that many calls share, copied to the device once."""
    with engine_settings():
        return jax.device_put(jax.tree.map(_unwrapped, tree), devices.in_use())


def _resident(array: Any, count: int | None = None) -> Resident:
    return Resident(array, np.arange(len(array) if count is None else count))


def to_device(batch: Any) -> Any:
    """A batch that several programs take, copied to an accelerator once."""
    return jax.tree.map(_resident, placed(batch)) if devices.on_accelerator() else batch


def left_on_device(result: Any, count: int) -> Any:
    """The first `count` rows of a block: `Resident` on an accelerator, and NumPy's on a CPU."""
    if devices.on_accelerator():
        return jax.tree.map(lambda array: _resident(array, count), result)
    return take(jax.tree.map(np.asarray, result), slice(count))


def to_host(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def _is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


def _share_that_fits(program: Program, room: int) -> float:
    """Of the program's block. A compiler runs trials on the device, and so can run out too."""
    try:
        return 0.5 if program.has_run_out else room / max(program.bytes, 1)
    except jax.errors.JaxRuntimeError as error:
        if not _is_out_of_memory(error):
            raise
        program.has_run_out = True
        return 0.5


def _fitting(program_for: Callable[[int], Program], size: int) -> tuple[Program, int]:
    """The program for the largest block, up to `size`, that fits in memory."""
    room, most = devices.room_for_a_call(devices.in_use())
    while (share := _share_that_fits(program := program_for(size), room)) < 1 and size > 1:
        size = blocks.shrunk(size, share)
    if program.has_run_out:
        program.has_run_out = False  # A later call may find the memory free again.
        raise InputError(
            "The device has no memory left for even one population: ask for fewer draws, or "
            "free it."
        )
    if program.bytes > room and program.bytes > (most := most or host_memory() // 3):
        raise InputError(
            f"One population would need {program.bytes / 1e9:,.1f} GB at once, and there is room "
            f"for {most / 1e9:,.1f}: ask for fewer chains, draws or years."
        )
    return program, size


def in_blocks(
    function: Callable[..., Any],
    static: tuple[Hashable, ...],
    *batch: Any,
    shared: tuple[Any, ...] = (),
    block: int | None = None,
    vectorise: bool = False,
    optimisation: str = "full",
) -> Iterator[Any]:
    """`function(*static, *shared, *population)` in float64 for each population, block by block.

    Yields each block's results, as `left_on_device` gives them.
    """
    leaves, structure = jax.tree.flatten(batch)
    total, device = len(leaves[0]), devices.in_use()
    common, layout = jax.tree.leaves(shared), jax.tree.structure((shared, *batch))
    input_bytes = sum(x.nbytes for x in common) + sum(x[:1].nbytes for x in leaves)
    optimisation = programs.optimisation_level(optimisation, input_bytes)

    def program_for(size: int) -> Program:
        shapes = [(x.shape, x.dtype) for x in common] + [
            ((size, *x.shape[1:]), x.dtype) for x in leaves
        ]
        with _cache_lock:
            return _program(
                function,
                static,
                layout,
                tuple(jax.ShapeDtypeStruct(*s) for s in shapes),
                device.device_kind,
                vectorise,
                optimisation,
            )

    done = 0
    while done < total:
        program, size = _fitting(program_for, block or blocks.block_for(device, total))
        count = min(size, total - done)
        if not done and (count < total or devices.on_accelerator()):
            shared = placed(shared)  # For a CPU's single call, the copy would only take time.
        padded = jax.tree.unflatten(structure, [_padded(x[done:][:size], size) for x in leaves])
        try:
            result = jax.block_until_ready(program(count, shared, *padded))
        except jax.errors.JaxRuntimeError as error:
            if not _is_out_of_memory(error):
                raise
            program.has_run_out = True
            continue
        yield left_on_device(result, count)
        done += count


def stage(
    function: Callable[..., Any], static: tuple[Hashable, ...], *batch: Any, **mapping: Any
) -> Any:
    """The joined results of `in_blocks`, for a later program to take. They stay on the device."""
    return concatenate(list(in_blocks(function, static, *batch, **mapping)))


def over_populations(
    function: Callable[..., Any], static: tuple[Hashable, ...], *batch: Any, **mapping: Any
) -> Any:
    """The joined results of `in_blocks`, as NumPy arrays."""
    return concatenate(
        [to_host(block_results) for block_results in in_blocks(function, static, *batch, **mapping)]
    )


def _as_batch_of_one(function: Callable[..., Any], static: tuple[Any, ...], *inputs: Any) -> Any:
    return take(function(*static, *take(inputs, None)), 0)


def small_stage(function: Callable[..., Any], static: tuple[Hashable, ...], *batch: Any) -> Any:
    """For a function of a whole batch in either kind of array. A CPU need not compile it."""
    if devices.on_accelerator():
        return stage(_as_batch_of_one, (function, static), *batch)
    return function(*static, *batch)


def for_one(function: Callable[..., Any], static: tuple[Hashable, ...], *inputs: Any) -> Any:
    """As `over_populations`, for one large problem without a leading axis."""
    batch = jax.tree.map(lambda array: np.asarray(array)[None], inputs)
    return take(to_host(next(in_blocks(function, static, *batch, block=1))), 0)
