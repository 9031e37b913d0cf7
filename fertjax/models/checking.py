"""Try a model on each population before sampling: is its density finite, and can it be padded?

Padding lets populations of different lengths share compiled code. It repeats the last row and
masks the copies' terms, which is wrong for a model that takes a mean over its rows, for one. So
each population is padded only if all its terms and outputs come out the same both ways.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fertjax.compute.batching import stage, to_host
from fertjax.models.indices import spoilt_results
from fertjax.models.model import PaddedRows, UserModel
from fertjax.models.sites import Arrays
from fertjax.wording import with_cause

PADDED_ROWS = (24, 56, 120)
"""After these, each length is twice the one before."""
SAME = 1e-9
OUT_OF_BOUNDS = (
    "An index from the data lies outside the array that it picks from: it is negative, blank or "
    "too large. Codes must run from 0, without gaps."
)


class Probe(NamedTuple):
    """A model's values at its starts."""

    starts: Float[Any, "*batch starts dim"]
    terms: Arrays
    outputs: Arrays
    is_out_of_bounds: Bool[Any, " *batch"]
    """Whether an index lies outside its array. JAX would take the nearest element in silence."""


def _has_stray_index(model: UserModel, data: PaddedRows, starts: Array, values: Any) -> Array:
    spoil = partial(spoilt_results, model.at, model.fixed_rows)
    if (spoilt := jax.vmap(spoil, (0, None))(starts, data.columns)) is None:
        return jnp.array(False)
    pairs = zip(jax.tree.leaves(values), spoilt, strict=True)
    return ~jnp.array([jnp.allclose(a, b, SAME, SAME, equal_nan=True) for a, b in pairs]).all()


def probe(model: UserModel, data: PaddedRows, starts: Float[Array, "starts dim"] | None) -> Probe:
    is_first, starts = starts is None, model.starts(data) if starts is None else starts
    values = jax.vmap(model.at, (0, None))(starts, data.columns)
    is_out = is_first and _has_stray_index(model, data, starts, values)
    return Probe(starts, *values[1:], jnp.asarray(is_out))


def probe_all(model: UserModel, data: PaddedRows, starts: Any = None) -> Probe:
    """The starts stay on the device, for the probe of the padded model."""
    found = stage(probe, (model,), data, starts, optimisation="none")
    return Probe(found.starts, *to_host(found[1:]))


def padded_length(rows: int) -> int:
    longest = PADDED_ROWS[-1] << ((rows - 1) // PADDED_ROWS[-1]).bit_length()
    return next((size for size in PADDED_ROWS if size >= rows), longest)


def padded(data: PaddedRows, rows: int, size: int) -> PaddedRows:
    kept = np.minimum(np.arange(size), rows - 1)
    columns = {name: values[:, kept] for name, values in data.columns.items()}
    return PaddedRows(columns, data.padding + size - rows)


def are_the_same(exact: Arrays, longer: Arrays) -> Bool[np.ndarray, " populations"]:
    """Whether each of the exact arrays is the beginning of the longer one."""
    same = np.array(True)
    for name, values in exact.items():
        start = longer[name][tuple(map(slice, values.shape))]
        is_close = np.isclose(start, values, rtol=SAME, atol=0, equal_nan=True)
        same = same & is_close.reshape(len(values), -1).all(axis=1)
    return same


def masks_fit(exact: UserModel, longer: UserModel, padding: int) -> bool:
    """Whether the longer model has the same parameters, and just the masked terms beyond."""
    expected = [
        (
            name,
            tuple(n + padding * ((name, axis) in longer.row_axes) for axis, n in enumerate(shape)),
        )
        for name, shape in exact.sites.terms
    ]
    pairs = zip(exact.outputs, longer.outputs, strict=False)
    return (
        exact.sites.free == longer.sites.free
        and list(longer.sites.terms) == expected
        and len(exact.outputs) == len(longer.outputs)
        and all(
            a == b and len(m) == len(n) and np.less_equal(m, n).all() for (a, m), (b, n) in pairs
        )
    )


def problems(found: Probe, data: PaddedRows) -> list[str]:
    """Why each population cannot be fitted; empty if it can."""
    count, starts = found.starts.shape[:2]
    faulty = {name: ~np.isfinite(t).reshape(count, starts, -1) for name, t in found.terms.items()}
    is_possible = ~np.any([is_faulty.any(axis=2) for is_faulty in faulty.values()], axis=0).all(
        axis=1
    )
    texts = [""] * count
    for index in np.flatnonzero(~is_possible):
        name = max(faulty, key=lambda name: faulty[name][index].any(axis=1).sum())
        row, where = int(faulty[name][index].sum(axis=0).argmax()), ""
        if all(len(values[index]) == faulty[name].shape[2] for values in data.columns.values()):
            cells = (
                f"{column} is {values[index, row]:g}" for column, values in data.columns.items()
            )
            where = f", in the row where {', '.join(cells)}" if data.columns else ""
        texts[index] = with_cause(
            f"no density of {name}",
            f"The density of {name} is zero or not a number at every start{where}. Correct the "
            "data, or use a distribution that can give them.",
        )
    for index in np.flatnonzero(found.is_out_of_bounds):
        texts[index] = OUT_OF_BOUNDS
    return texts


def varying(found: Probe, model: UserModel) -> Bool[np.ndarray, "populations quantity"]:
    """The outputs that are not constants, as the diagonal of a correlation matrix is."""
    shape = found.starts.shape[:2]
    values = np.concatenate([found.outputs[n].reshape(*shape, -1) for n, _ in model.outputs], 2)
    with np.errstate(invalid="ignore"):
        return ~(np.ptp(values, axis=1) <= SAME * np.abs(values).max(axis=1))
