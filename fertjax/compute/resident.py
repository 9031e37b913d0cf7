"""Arrays that stay on an accelerator between the programs of a chunk."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int


def fetch(array: Array) -> np.ndarray:
    """Every transfer from an accelerator to the host goes through here."""
    return np.asarray(array)


@contextmanager
def _beside(array: Array) -> Iterator[None]:
    """JAX would otherwise move the work, and the array with it, to the first of several GPUs."""
    with jax.enable_x64(True), jax.default_device(array.device):
        yield


@jax.jit
def _gather(array: Array, rows: Int[Array, " rows"]) -> Array:
    return array[rows]


class Resident:
    """Some rows of a device's array. Choosing rows changes only a list of them on the host."""

    def __init__(self, array: Array, rows: Int[np.ndarray, " rows"]) -> None:
        self._array, self._rows = array, rows

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._rows), *self._array.shape[1:])

    @property
    def dtype(self) -> Any:
        return self._array.dtype

    @property
    def nbytes(self) -> int:
        return self._array.nbytes // len(self._array) * len(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: Any) -> "Resident":
        return Resident(self._array, self._rows[rows])

    def __setitem__(self, rows: Any, values: "Resident") -> None:
        both = self.joined([self, values])
        self._array, self._rows = both._array, both._rows[: len(self)]
        self._rows[rows] = both._rows[len(self) :]

    @classmethod
    def joined(cls, parts: Sequence["Resident"]) -> "Resident":
        """With their padding, so that the joined arrays have few shapes to compile for."""
        first = np.cumsum([0, *(len(part._array) for part in parts[:-1])])
        rows = np.concatenate(
            [part._rows + offset for part, offset in zip(parts, first, strict=True)]
        )
        with _beside(parts[0]._array):
            return cls(jnp.concatenate([part._array for part in parts]), rows)

    def on_device(self) -> Array:
        if np.array_equal(self._rows, np.arange(len(self._array))):
            return self._array
        with _beside(self._array):
            return _gather(self._array, self._rows.astype(np.int32))

    def sum(self, axis: int) -> np.ndarray:
        with _beside(self._array):
            return fetch(self.on_device().sum(axis))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(fetch(self.on_device()), dtype)
