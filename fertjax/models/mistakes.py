"""Mistakes in a model's code that NumPyro takes in silence."""

import inspect
import math
import warnings
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from fertjax.engine.foreign import equations_of, traced_afresh, unwrapped, used_inputs
from fertjax.errors import InputError
from fertjax.models import sites
from fertjax.models.reading import ModelRows
from fertjax.models.tracing import FIXED, RowLayout, Tracer
from fertjax.wording import option_name, with_cause

TRACES_OF_A_COIN = 12
"""A draw from few values can come out the same several times."""


def _constants(tracer: Tracer, form: RowLayout) -> list[bytes]:
    def densities(columns: sites.Arrays) -> Any:
        found = sites.run_from_start(tracer.bound(form, columns))
        return sites.log_densities(found), [site["value"] for site in found.values()]

    with tracer.tracing():
        closed = traced_afresh(jax.make_jaxpr(densities), tracer.shapes(form))
    inputs = (variable for equation in equations_of(closed) for variable in equation.invars)
    values = [*closed.consts, *(operand.val for operand in inputs if isinstance(operand, Literal))]
    is_key = [
        jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key) for value in values
    ]
    return [
        np.asarray(value).tobytes() for value, key in zip(values, is_key, strict=True) if not key
    ]


def refuse_random_numbers(tracer: Tracer, form: RowLayout) -> None:
    """A generator that the model seeds itself gives constants, which are welcome."""
    state = str(np.random.get_state())  # noqa: NPY002
    first = _constants(tracer, form)
    has_drawn = state != str(np.random.get_state())  # noqa: NPY002
    if any(_constants(tracer, form) != first for _ in range(TRACES_OF_A_COIN if has_drawn else 1)):
        raise InputError(
            f"The model {tracer.name} has other constants each time it runs, as when it calls "
            "np.random or random, and one value would be kept for the whole fit. Draw the number "
            f"with numpyro.sample, or give it in {option_name('arguments')}."
        )


def used_columns(tracer: Tracer, form: RowLayout) -> set[str]:
    """A column that is not traced counts as used."""
    model = tracer.model(form)
    is_used = used_inputs(model.at, np.zeros(model.dimensions), tracer.shapes(form))[1]
    return {name for name in tracer.kinds if is_used.get(name, True)}


def refuse_forgotten_obs(tracer: Tracer, form: RowLayout) -> None:
    """The site that should hold the data then passes for a parameter."""
    found, unused = tracer.model(form).sites, tracer.kinds.keys() - used_columns(tracer, form)
    for name, shape in reversed(found.free):
        if name in unused:
            raise InputError(f"The site {name} does not use the column {name}: add obs={name}.")
        if (
            unused
            and not found.has_data
            and (form.rows in shape or len(unused) == len(tracer.kinds))
        ):
            raise InputError(
                f"The model has no observed site, and does not use {', '.join(sorted(unused))}: "
                f"add obs= to the site of the data, which may be {name}."
            )


def _is_used_as_number(tracer: Tracer, form: RowLayout, name: str) -> bool:
    """Whether the results would have a slope along the column. A code that picks has none."""
    as_floats = Tracer(tracer.function, tracer.arguments, tracer.kinds | {name: "float64"})
    as_floats.imputes = tracer.imputes
    try:
        with warnings.catch_warnings(action="ignore"):  # They would be about floats that we chose.
            model = as_floats.model(form)
    except InputError:
        return False

    def slopes(tangent: Any, position: Any, columns: sites.Arrays) -> Any:
        def at(column: Any) -> Any:
            return model.at(position, columns | {name: column})

        return jax.jvp(at, [columns[name]], [tangent])[1]

    inputs = np.zeros(form.rows), np.zeros(model.dimensions), as_floats.shapes(form)
    return used_inputs(slopes, *inputs)[0]


def refuse_labels_as_numbers(tracer: Tracer, form: RowLayout, rows: ModelRows) -> None:
    """Ages such as 15-19 would become 0, 1, 2 and so on, and so would numbers with a unit."""
    for name, column in rows.matches.columns.items():
        category = rows.categories.get(column)
        is_meant = (
            not category or category.can_be_a_number or column in rows.matches.counts.values()
        )
        if not is_meant and tracer.kinds[name] != FIXED and _is_used_as_number(tracer, form, name):
            first = int(rows.table.numbers([column], counts=True).unreadable.argmax())
            raise InputError(
                f"{rows.table.name}: {rows.table.cell(first, column)} is not a number, and the "
                f"model computes with {name}. Give it numbers; or, for categories, index with it."
            )


def unfilled_arguments(tracer: Tracer) -> list[str]:
    """Those with the default None, which is how NumPyro's users write the data."""
    given = (*tracer.kinds, *tracer.arguments)
    parameters = inspect.signature(unwrapped(tracer.function)).parameters.values()
    return [
        parameter.name
        for parameter in parameters
        if parameter.default is None and parameter.name not in given
    ]


def doubt_broadcasting(tracer: Tracer, form: RowLayout) -> str:
    """A column against a row gives a term for every pair of rows. Empty if all is well."""
    found = tracer.model(form).sites
    for name, shape in found.terms[len(found.free) :]:
        values, terms = found.values_in(name), math.prod(shape)
        is_square = form.rows > 1 and shape.count(form.rows) > 1
        if 1 < values < terms or (is_square and _has_two_axes_of_rows(tracer, form, name)):
            return with_cause(
                "broadcast",
                f"Its {form.rows:,} rows gave {terms:,} terms of {name}, with the shape {shape}, "
                "so each counts several times: give the data and their distribution the same "
                "shape.",
            )
    return ""


def _has_two_axes_of_rows(tracer: Tracer, form: RowLayout, name: str) -> bool:
    if form.fixed:
        return True
    try:
        return [site for site, _ in tracer.row_axes(form)].count(name) > 1
    except InputError:
        return False
