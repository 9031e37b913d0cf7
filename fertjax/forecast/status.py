"""The status of a forecast, which also names the model that made it."""

from typing import Any

import numpy as np
from jaxtyping import Shaped

from fertjax.compute.batching import take
from fertjax.compute.columns import Columns, Indices, Tables
from fertjax.engine import tables
from fertjax.engine.verdict import Checks


def after_message(status: Columns, name: str, values: Any) -> Columns:
    """The status with a further column, which follows `message`."""
    first = {key: status[key] for key in ("population", "status", "message")}
    return first | {name: np.full(len(status["population"]), values)} | status


def with_model(status: Columns, model: Any) -> Tables:
    return {"status": after_message(status, "model", np.asarray(model, object))}


def unfitted(populations: Indices, problems: Shaped[np.ndarray, " populations"]) -> Tables:
    bad = problems != ""
    return with_model(tables.invalid_status(populations[bad], list(problems[bad]), []), "")


def shared_by(checks: Checks, populations: Indices) -> Checks:
    """The checks of a pooled model's one posterior, which hold for every series."""
    return take(checks, np.zeros(len(populations), int))
