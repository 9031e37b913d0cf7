"""Bind a model to a table: which columns it takes, and which axes of its sites they label."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fertjax.engine.model import Axis, Labels, Outputs
from fertjax.errors import InputError
from fertjax.models import mistakes, reading
from fertjax.models.reading import Matches, ModelRows
from fertjax.models.tracing import RowLayout, Tracer, tracer_for
from fertjax.reading.labels import some_of
from fertjax.reading.populations import Populations
from fertjax.reading.table import Table


def bind(
    model: Callable[..., Any], arguments: Mapping[str, Any], table: Table
) -> tuple[ModelRows, Tracer]:
    def bound(matches: Matches) -> tuple[ModelRows, Tracer]:
        rows = reading.read_rows(table, matches)
        constants = copy.deepcopy(dict(arguments)) | rows.counts
        return rows, tracer_for(model, constants, *rows.of(rows.usual))

    def observed_sites(matches: Matches) -> int:
        with suppress(InputError):
            rows, tracer = bound(matches)
            return len(tracer.sites(tracer.form_of(*rows.of(rows.usual))).observed)
        return -1

    parameters = reading.open_parameters(model, arguments)
    matches = reading.match_columns(parameters, table)
    # In `obs=deaths`, a default of None is no value but the lack of one.
    for name in (p.name for p in parameters if p.default is None and p.name in matches.passed_over):
        if observed_sites(matches.taking(name)) > observed_sites(matches):
            matches = matches.taking(name)
    return bound(matches)


def _axes_that_grow(tracer: Tracer, form: RowLayout, count: str) -> list[tuple[str, int]]:
    arguments = {**tracer.arguments, count: tracer.arguments[count] + 1}
    larger = Tracer(tracer.function, arguments, tracer.kinds)
    larger.imputes = tracer.imputes
    try:
        shapes = dict(larger.sites(form).outputs)
    except InputError:  # An array among the arguments can fit one count only.
        return []
    return [
        (name, axis)
        for name, shape in tracer.sites(form).outputs
        for axis, (size, more) in enumerate(zip(shape, shapes.get(name, ()), strict=False))
        if more == size + 1
    ]


def labels_of(rows: ModelRows, tracer: Tracer, form: RowLayout, outputs: Outputs) -> Labels:
    """An axis has a column's labels if its plate has that name, or its size is the column's count.

    The codes of a column that the model does not use say nothing about the order of any axis.
    """
    found: dict[str, list[Axis | None]] = {}
    shapes, used = dict(outputs), mistakes.used_columns(tracer, form) if rows.categories else ()
    for name, column in rows.matches.columns.items():
        if column not in rows.categories or name not in used:
            continue
        labels = rows.categories[column].labels
        axes = [plate[:2] for plate in tracer.sites(form).plates if plate[2] in (name, column)]
        for count in (count for count, counted in rows.matches.counts.items() if counted == column):
            axes += _axes_that_grow(tracer, form, count)
        for site, axis in axes:
            if shapes[site][axis] == len(labels):
                found.setdefault(site, [None] * len(shapes[site]))[axis] = Axis(name, labels)
    return found


def remark_on_absent_labels(found: Populations, rows: ModelRows) -> Populations:
    for name, column in rows.matches.columns.items():
        if column in rows.categories and column not in found.keys:
            labels, codes = np.array(rows.categories[column].labels), found.rows[f":{name}"]
            seen = codes.groupby(found.owner).unique()
            absent = (np.delete(labels, codes[codes >= 0]).tolist() for codes in seen)
            found = found.with_remarks(
                {
                    index: f"It has no rows with the {column} {some_of(missing, 4)}, so only "
                    "the model speaks for those."
                    for index, missing in enumerate(absent)
                    if missing
                }
            )
    return found
