"""A user's NumPyro function as an engine's `Model`, traced for one number of rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro.infer.util import unconstrain_fn

from fertjax.compute import devices
from fertjax.engine.model import InNumPyro, Model, Outputs, Position, Scalar, Site
from fertjax.engine.modes import dispersed_starts
from fertjax.models.masks import MaskSites
from fertjax.models.sites import Arrays, Bound, Sites

TERMS_AT_ONCE = 16_384
"""Proposals times terms that are scored together: few enough to stay in a CPU's cache."""
SMALL_SEARCH, SEARCH_WIDTH = 2000, 16
"""Below so many terms times parameters, searches gain from sharing the vector lanes."""


class PaddedRows(NamedTuple):
    columns: dict[str, Float[Any, "*batch rows"]]
    padding: Int[Any, " *batch"]
    """How many of the last rows are copies that count for nothing."""


def size_of(outputs: Outputs) -> int:
    return sum(math.prod(shape) for _, shape in outputs)


def joined(arrays: Arrays, outputs: Outputs) -> Float[Array, " size"]:
    return jnp.concatenate([jnp.ravel(arrays[name]).astype(float) for name, _ in outputs])


def split(vector: Float[Array, " size"], outputs: Outputs) -> Arrays:
    ends = [size_of(outputs[: count + 1]) for count in range(len(outputs))]
    return {
        name: vector[end - math.prod(shape) : end].reshape(shape)
        for (name, shape), end in zip(outputs, ends, strict=True)
    }


@dataclass(frozen=True)
class UserModel(Model):
    fingerprint: str
    """A digest of the traced programs, which stands for them wherever models are compared."""
    sites: Sites
    row_axes: tuple[tuple[str, int], ...]
    """The axes of the terms that grow with the rows; empty if the rows are never padded."""
    fixed_rows: int
    """The number of rows, if some column is a constant of the programs; else 0."""
    at: Callable[[Position, Any], tuple[Scalar, Arrays, Arrays]] = field(compare=False)
    """As `sites.evaluate`."""
    prior_scales: Callable[[Any], tuple[Position, Position]] = field(compare=False)
    bound: Callable[[Arrays], Bound] = field(compare=False)
    """The user's own function with these columns, which runs only under `NUMPYRO_LOCK`."""

    @property
    def parameters(self) -> tuple[Site, ...]:
        return self.sites.parameters

    @property
    def outputs(self) -> Outputs:
        return self.sites.outputs

    @property
    def search_width(self) -> int:
        return SEARCH_WIDTH if size_of(self.sites.terms) * self.dimensions <= SMALL_SEARCH else 1

    def centre(self, data: PaddedRows) -> Position:
        return self.prior_scales(data.columns)[0]

    def units(self, data: PaddedRows) -> Position:
        return self.prior_scales(data.columns)[1]

    def starts(self, data: PaddedRows) -> Float[Array, "starts dim"]:
        return dispersed_starts(*self.prior_scales(data.columns))

    def _real_rows(self, data: PaddedRows) -> Arrays:
        """For each term that grows with the rows, where it is no padding."""
        shapes, found = dict(self.sites.terms), dict[str, Array]()
        for name, axis in self.row_axes:
            is_row = (
                lax.broadcasted_iota(int, shapes[name], axis) < shapes[name][axis] - data.padding
            )
            found[name] = found[name] & is_row if name in found else is_row
        return found

    def in_numpyro(self, data: PaddedRows) -> InNumPyro:
        model, masks = self.bound(data.columns), self._real_rows(data)

        def position(values: Arrays) -> Position:
            latent = {name: values[name] for name, _ in self.sites.free}
            return joined(unconstrain_fn(model, (), {}, latent), self.sites.free)

        return InNumPyro(lambda: MaskSites(model, masks)(), position)

    def evaluate(self, position: Position, data: PaddedRows) -> tuple[Scalar, Position]:
        log_jacobian, terms, _ = self.at(position, data.columns)
        for name, is_row in self._real_rows(data).items():
            terms[name] = jnp.where(is_row, terms[name], 0.0)
        return sum((term.sum() for term in terms.values()), log_jacobian), position

    def evaluate_each(
        self, block: Float[Array, "dim draws"], data: PaddedRows
    ) -> tuple[Float[Array, " draws"], Float[Array, "dim draws"]]:
        (dim, count), most = block.shape, max(TERMS_AT_ONCE // size_of(self.sites.terms), 1)
        if count <= most or devices.on_accelerator():
            return super().evaluate_each(block, data)
        parts = -(-count // most)
        padded = jnp.pad(block, ((0, 0), (0, -count % parts)), "edge").reshape(dim, parts, -1)
        each = lax.map(lambda part: Model.evaluate_each(self, part, data)[0], padded.swapaxes(0, 1))
        return each.ravel()[:count], block

    def report(
        self, key: PRNGKeyArray, found: Float[Array, "dim draws"], data: PaddedRows
    ) -> Float[Array, "quantity draws"]:
        def outputs(position: Position) -> Float[Array, " quantity"]:
            return joined(self.at(position, data.columns)[2], self.outputs)

        return jax.vmap(outputs, 1, 1)(found)
