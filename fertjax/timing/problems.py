"""The posteriors that samplers are timed on: of curves, of a user's model, or of ready models."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fertjax.declarations import only
from fertjax.engine.foreign import name_of
from fertjax.engine.user_files import load_function
from fertjax.errors import InputError, check_choice
from fertjax.inputs.api import read_schedules
from fertjax.models.api import fit_model
from fertjax.models.binding import bind
from fertjax.models.options import ModelOptions
from fertjax.options import ReadingOptions, TableOptions
from fertjax.reading.options import Reading, Source, as_list
from fertjax.reading.sources import read_table
from fertjax.results.sampled import SampledResult
from fertjax.schedules.api import fit_schedules
from fertjax.schedules.curves import CURVES
from fertjax.schedules.options import FitOptions
from fertjax.timing.posteriors import MODELS
from fertjax.timing.simulation import simulated_schedules
from fertjax.wording import option_name

Fitter = Callable[..., SampledResult]
"""From a number of populations, and any options, to the fit of so many."""
KEY = "the population"
"""No argument of a model can have this name."""


def batch_of(
    table: pd.DataFrame, size: int, first_value: int | None = None, key: str = "id"
) -> pd.DataFrame:
    """The first `size` populations of a tidy table, under one `key`; repeated if too few.

    The keys are the columns before the age, or before the place `first_value`.
    """
    first_value = list(table.columns).index("age") if first_value is None else first_value
    keys = list(table.columns[:first_value])
    owner = (
        table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        if keys
        else np.zeros(len(table), int)
    )
    count = owner.max() + 1
    rows = np.tile(np.arange(len(table)), -(-size // count))
    ids = owner[rows] + np.arange(len(rows)) // len(table) * count
    batch = table.iloc[rows[ids < size], first_value:].reset_index(drop=True)
    batch.insert(0, key, ids[ids < size])
    return batch


def _fit_curve(table: pd.DataFrame, size: int, **options: Any) -> SampledResult:
    return fit_schedules(batch_of(table, size), **options)


def _fit_model(
    model: Callable[..., Any], table: pd.DataFrame, size: int, **options: Any
) -> SampledResult:
    return fit_model(model, batch_of(table, size, 1, KEY), by=KEY, **options)


def _curves(data: Source | None, given: Mapping[str, Any]) -> dict[str, Fitter]:
    for curve in given["curves"]:
        check_choice("curve", curve, CURVES)
    reading = only(ReadingOptions, given)
    options = {
        name: value for name, value in only(FitOptions, given).items() if name not in reading
    }
    if not isinstance(options["exposure"], int | float | None):
        reading["exposure"] = options.pop("exposure")
    table = (
        simulated_schedules(max(given["sizes"]))
        if data is None
        else read_schedules(data, **reading)
    )
    return {curve: partial(_fit_curve, table, curve=curve, **options) for curve in given["curves"]}


def _users_model(
    data: Source | None, given: Mapping[str, Any], options: dict[str, Any]
) -> dict[str, Fitter]:
    if data is None:
        raise InputError(f"{option_name('model')} needs the data that it is to be timed on.")
    model, arguments = given["model"], dict(given["arguments"] or {})
    name = name_of(model) if callable(model) else model.rpartition(":")[2]
    model = model if callable(model) else load_function(model, "model")
    rows, _ = bind(model, arguments, read_table(data, Reading.of(given)))
    rows.found.raise_first_problem()
    rows.found.warn()
    table = rows.found.rows.rename(columns=lambda name: name[1:] if name[0] == ":" else KEY)
    options = options | {"arguments": arguments | rows.counts}
    return {name: partial(_fit_model, model, table, **options)}


def _ready_models(
    data: Source | None, given: Mapping[str, Any], options: dict[str, Any]
) -> dict[str, Fitter]:
    names = [name for text in as_list(given["model"]) for name in text.split(",")]
    for name in names:
        check_choice("model", name, ("all", *MODELS, "FILE.py:NAME"))
    if data is not None:
        raise InputError(
            "A ready model brings its own data: leave yours out, or name your own model."
        )
    chosen = {name: MODELS[name] for name in (MODELS if "all" in names else names)}
    return {
        name: partial(
            _fit_model, ready.in_numpyro, ready.simulated(max(given["sizes"]))[0], **options
        )
        for name, ready in chosen.items()
    }


def fitters_of(data: Source | None, given: Mapping[str, Any]) -> dict[str, Fitter]:
    given = {**given, "progress": False, "out": None}
    if not (model := given["model"]):
        return _curves(data, given)
    options = {
        n: v for n, v in only(ModelOptions, given).items() if n not in TableOptions.__annotations__
    }
    is_users = callable(model) or (isinstance(model, str) and ":" in model)
    return (_users_model if is_users else _ready_models)(data, given, options)
