"""From a model that states only its density and its outputs, to its summaries and verdicts."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped

from fertjax.compute.columns import Indices, Tables
from fertjax.engine import discovery, tables
from fertjax.engine.model import Data, Labels, Model, element_names
from fertjax.engine.randomness import random_keys
from fertjax.engine.reduction import Posteriors, Request
from fertjax.engine.settings import Sampling
from fertjax.engine.unscaled import sample_unscaled
from fertjax.engine.verdict import judge


def fit_batch(
    model: Model,
    data: Data,
    named: tuple[Indices, Shaped[np.ndarray, " populations"]],
    sampling: Sampling,
    request: Request,
    coordinates: Sequence[str],
    cure: str,
    labels: Labels,
) -> tuple[Posteriors, Tables]:
    """The posteriors, and the tables `summary`, `status` and `gradients`.

    `named` has the populations and their labels, and `coordinates` each coordinate's parameter.
    The summary leaves out what is outside the request's `varies`.
    """
    (populations, seeds), names = named, element_names(model.outputs, labels)
    found, findings = sample_unscaled(
        model, data, random_keys(sampling.seed, seeds), sampling, request
    )
    shown = np.ones_like(found.summary.mean, bool) if request.varies is None else request.varies
    verdicts = judge(found.checks, sampling, cure)
    discovery.note_findings(verdicts, findings, coordinates)
    discovery.note_unreliable_summaries(verdicts, found.summary, names, shown)
    summary = tables.summary_columns(populations, names, found.summary, found.summary.mean)
    return found, {
        "summary": {
            name: column[shown.ravel()] for name, column in summary.items() if name != "ml"
        },
        "status": tables.status_columns(populations, verdicts, found.checks, {}),
        "gradients": {"population": populations, "gradients": found.checks.gradients},
    }
