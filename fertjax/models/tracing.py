"""Trace a user's function for each form of its data, and explain it when that fails."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fertjax.compute.batching import engine_settings
from fertjax.engine.foreign import (
    NUMPYRO_LOCK,
    fingerprint,
    frozen_copy,
    name_of,
    traced_afresh,
    unwrapped,
    used_inputs,
)
from fertjax.engine.model import Position
from fertjax.errors import InputError, explain
from fertjax.models import sites
from fertjax.models.masks import MissingValues
from fertjax.models.model import PaddedRows, UserModel, joined, size_of, split
from fertjax.models.sites import Arrays, Sites

Columns = Mapping[str, np.ndarray]
FIXED = "fixed"
"""The kind of a column whose values the model needs while it is traced, as `np.unique` does."""
CHANGED = (
    "The model's code or constants have changed since the fit began, or differ on a worker: fit "
    "again."
)


class RowLayout(NamedTuple):
    """What populations must have in common to share a traced model."""

    rows: int
    fixed: tuple[tuple[str, tuple[float, ...]], ...] = ()


class Case(NamedTuple):
    population: int
    label: str
    problem: str
    form: RowLayout
    columns: Columns


def by_form(cases: Iterable[Case]) -> dict[RowLayout, list[Case]]:
    groups = defaultdict(list)
    for case in cases:
        groups[case.form].append(case)
    return groups


class Tracer:
    """A function with its arguments, and the kind of array that each of its columns becomes."""

    def __init__(
        self, function: Callable[..., Any], arguments: Mapping[str, Any], kinds: Mapping[str, str]
    ) -> None:
        self.function, self.arguments, self.kinds = function, arguments, dict(kinds)
        self.imputes = False
        """Whether the model goes on to use the values that `obs_mask` marks as missing."""
        self._sites: dict[tuple[RowLayout, bool], Sites] = {}
        self._models: dict[tuple[RowLayout, bool], UserModel] = {}
        self.queries: dict[tuple[RowLayout, Any], Any] = {}
        self._fingerprints: dict[tuple[RowLayout, bool], str] = {}
        self._failures: dict[tuple[RowLayout, bool], str] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker traces again, and must get the same fingerprints."""
        with NUMPYRO_LOCK:
            forgotten: dict[str, Any] = {
                "_models": {},
                "queries": {},
                "_failures": {},
                "_sites": {},
            }
            return vars(self) | forgotten | {"_fingerprints": dict(self._fingerprints)}

    @property
    def name(self) -> str:
        return name_of(self.function)

    def form_of(self, columns: Columns, rows: int) -> RowLayout:
        fixed = (name for name, kind in self.kinds.items() if kind == FIXED)
        return RowLayout(rows, tuple((name, tuple(columns[name].tolist())) for name in fixed))

    def typed(self, columns: Columns) -> dict[str, np.ndarray]:
        """The columns that are traced."""
        kinds = ((name, kind) for name, kind in self.kinds.items() if kind != FIXED)
        return {name: columns[name].astype(kind) for name, kind in kinds}

    def shapes(self, form: RowLayout) -> Any:
        blank = self.typed(dict.fromkeys(self.kinds, np.zeros(form.rows)))
        return jax.tree.map(lambda column: jax.ShapeDtypeStruct(column.shape, column.dtype), blank)

    def bound(self, form: RowLayout, columns: Arrays, missing: Any = 0.0) -> sites.Bound:
        fixed = {name: np.array(values) for name, values in form.fixed}
        whole = {
            name: column.astype(int) for name, column in fixed.items() if (column % 1 == 0).all()
        }
        model = partial(self.function, **self.arguments, **columns, **fixed | whole)
        return lambda: MissingValues(model, None if self.imputes else missing)()

    @contextmanager
    def tracing(self) -> Iterator[None]:
        """Whatever goes wrong in the user's code becomes one error, which says where."""
        try:
            with NUMPYRO_LOCK, engine_settings():
                yield
        except InputError:
            raise
        except Exception as error:
            function = inspect.unwrap(unwrapped(getattr(self.function, "func", self.function)))
            file = getattr(getattr(function, "__code__", None), "co_filename", "")
            raise InputError(f"The model {self.name} fails: {explain(error, file)}") from error

    def sites(self, form: RowLayout) -> Sites:
        def find(columns: Arrays) -> None:
            self._sites[form, self.imputes] = sites.find_sites(self.bound(form, columns))

        with self.tracing():
            if (form, self.imputes) not in self._sites:
                traced_afresh(jax.make_jaxpr(find), self.shapes(form))
            return self._sites[form, self.imputes]  # Under the lock, since others clear them.

    def uses_missing_values(self, form: RowLayout, found: Sites) -> bool:
        def at(missing: Any, position: Position, columns: Arrays) -> Any:
            return sites.evaluate(self.bound(form, columns, missing), split(position, found.free))

        try:
            with self.tracing():
                return used_inputs(at, 0.0, np.zeros(size_of(found.free)), self.shapes(form))[0]
        except InputError:  # Within a `scan`, they cannot be replaced.
            return True

    def row_axes(self, form: RowLayout) -> tuple[tuple[str, int], ...]:
        """The axes of the terms that grow with the rows."""
        found, longer = self.sites(form), dict(self.sites(RowLayout(form.rows + 1)).terms)
        return tuple(
            (name, axis)
            for name, shape in found.terms
            for axis, (size, more) in enumerate(zip(shape, longer.get(name, ()), strict=False))
            if more != size
        )

    def _trace(self, form: RowLayout, is_padded: bool) -> UserModel:
        found, columns = self.sites(form), self.shapes(form)
        position = jax.ShapeDtypeStruct((size_of(found.free),), np.float64)

        def at(position: Position, columns: Arrays) -> Any:
            return sites.evaluate(self.bound(form, columns), split(position, found.free))

        def prior_scales(columns: Arrays) -> Any:
            zeros = split(jnp.zeros(position.shape), found.free)
            both = sites.prior_scales(self.bound(form, columns), zeros)
            return tuple(joined(arrays, found.free) for arrays in both)

        with self.tracing():
            frozen = frozen_copy(at, position, columns), frozen_copy(prior_scales, columns)
            digest = fingerprint(
                lambda z, data: (frozen[0](z, data), frozen[1](data)), position, columns
            )
        row_axes = self.row_axes(form) if is_padded else ()
        return UserModel(
            digest,
            found,
            row_axes,
            form.rows if form.fixed else 0,
            *frozen,
            partial(self.bound, form),
        )

    def model(self, form: RowLayout, is_padded: bool = False) -> UserModel:
        with NUMPYRO_LOCK:
            if (key := (form, is_padded)) in self._failures:
                raise InputError(self._failures[key])
            if key not in self._models:
                try:
                    model = self._trace(form, is_padded)
                except InputError as error:  # Every chunk asks whether the rows can be padded.
                    self._failures[key] = str(error)
                    raise
                if self._fingerprints.setdefault(key, model.fingerprint) != model.fingerprint:
                    raise InputError(CHANGED)
                self._models[key] = model
            return self._models[key]

    def check_unchanged(self) -> None:
        """Before a later question, since the model may use names that were bound again."""
        with self.tracing():
            key, then = next(iter(self._fingerprints.items()))
            self._sites.clear()
            if self._trace(*key).fingerprint != then:
                raise InputError(CHANGED)

    def frozen(self, function: Callable[..., Any], *shapes: Any) -> tuple[Callable[..., Any], str]:
        """A later question's function and its fingerprint."""
        with self.tracing():
            frozen = frozen_copy(function, *shapes)
            return frozen, fingerprint(frozen, *shapes)


def stacked(tracer: Tracer, cases: list[Case]) -> PaddedRows:
    columns = {name: np.array([case.columns[name] for case in cases]) for name in tracer.kinds}
    return PaddedRows(tracer.typed(columns), np.zeros(len(cases), int))


def tracer_for(
    function: Callable[..., Any], arguments: Mapping[str, Any], example: Columns, rows: int
) -> Tracer:
    """Each column is traced as floats if the model allows it, else as integers, else not at all."""

    def tried(kinds: Mapping[str, str]) -> Tracer:
        tracer = Tracer(function, arguments, kinds)
        form = tracer.form_of(example, rows)
        if (found := tracer.sites(form)).has_summed_out:
            tracer.imputes = tracer.uses_missing_values(form, found)
            tracer.sites(form)
        return tracer

    usual = {name: column.dtype.name for name, column in example.items()}
    try:
        return tried(usual)
    except InputError as error:
        if error.__cause__ is None:  # Our own refusal, which no other kind of column can cure.
            raise
    tracer = tried(dict.fromkeys(example, FIXED))
    for name in example:
        for kind in (usual[name], "int64"):
            try:
                tracer = tried(tracer.kinds | {name: kind})
                break
            except InputError:
                continue
    return tracer
