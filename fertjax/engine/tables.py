"""A batch's summaries and verdicts as columns."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from fertjax.compute.columns import Columns, Indices
from fertjax.engine.summaries import REPORTED, Summary
from fertjax.engine.verdict import Checks, Verdicts


def summary_columns(
    populations: Indices,
    names: Sequence[str],
    summary: Summary,
    ml: Float[np.ndarray, "populations quantity"],
) -> Columns:
    return {
        "population": np.repeat(populations, len(names)),
        "parameter": np.tile(np.array(names, object), len(populations)),
        "ml": ml.ravel(),
        **{name: getattr(summary, name).ravel() for name in REPORTED},
    }


def no_summary(populations: Indices, names: Sequence[str]) -> Columns:
    """Blank rows, so that a population that was not fitted still appears."""
    blank = np.full((len(populations), len(names)), np.nan)
    return summary_columns(populations, names, Summary(*[blank] * len(Summary._fields)), blank)


def status_columns(
    populations: Indices, verdicts: Verdicts, checks: Checks, extra: Mapping[str, np.ndarray]
) -> Columns:
    return {
        "population": populations,
        "status": verdicts.status,
        "message": verdicts.message,
        "sampler": checks.sampler,
        "acceptance": checks.acceptance,
        **extra,
        "ess": checks.ess,
        "r_hat": checks.r_hat,
    }


def invalid_status(populations: Indices, messages: Sequence[str], extra: Sequence[str]) -> Columns:
    count = len(populations)
    blank = np.full(count, np.nan)
    verdicts = Verdicts(np.full(count, "invalid", object), np.array(messages, object))
    checks = Checks(np.full(count, "", object), *[blank] * (len(Checks._fields) - 1))
    return status_columns(populations, verdicts, checks, dict.fromkeys(extra, blank))


def shared_columns(names: Sequence[str], summary: Summary) -> Columns:
    """The summary of one posterior that all populations share."""
    columns = summary_columns(np.zeros(1, int), names, summary, np.full(len(names), np.nan))
    return {name: values for name, values in columns.items() if name != "population"}
