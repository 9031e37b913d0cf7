"""Maximum likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.compute.batching import to_host
from fertjax.engine.modes import Modes, all_modes
from fertjax.schedules.batches import ScheduleBatch
from fertjax.schedules.model import ScheduleData, ScheduleModel
from fertjax.schedules.priors.uniform import PriorSettings


class Estimates(NamedTuple):
    values: Float[np.ndarray, "populations parameters"]
    deviance: Float[np.ndarray, " populations"]
    tfr: Float[np.ndarray, " populations"]
    mean_age: Float[np.ndarray, " populations"]
    parameter_count: Float[np.ndarray, " populations"]
    """The effective number, where there is a penalty."""
    converged: Bool[np.ndarray, " populations"]
    derived: Float[np.ndarray, "populations derived"]
    fitted: Float[np.ndarray, "populations ages"]

    def relative_error(self, cases: ScheduleBatch) -> Float[np.ndarray, " populations"]:
        missed = np.nansum(np.abs(self.fitted - cases.rate) * cases.width, axis=1)
        return missed / np.where(cases.observed_tfr > 0, cases.observed_tfr, np.nan)


def _parameter_count(
    model: ScheduleModel, modes: Modes, settings: PriorSettings
) -> Float[np.ndarray, " populations"]:
    """tr (H + P)^-1 H = size - tr (H + P)^-1 P, for the likelihood's Hessian H and penalty P."""
    scores, scale = modes.position[:, 0, : model.size], modes.scale[:, 0, : model.size]
    slopes = (settings.upper - settings.lower) * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    differences = np.reshape(model.curve.penalty, (-1, model.size))
    return model.size - ((differences @ (slopes[:, :, None] * scale)) ** 2).sum(axis=(1, 2))


def maximum_likelihood(
    model: ScheduleModel, data: ScheduleData, quick_compile: bool = False
) -> Estimates:
    """Narrow prior bounds do not confine it: the search spans the curve's defaults too."""
    lower, upper = np.array([parameter[1:3] for parameter in model.curve.parameters], float).T
    widest = data.prior._replace(
        lower=np.minimum(data.prior.lower, lower), upper=np.maximum(data.prior.upper, upper)
    )
    zero = np.zeros(len(data.age_count))
    free = data._replace(prior_weight=zero, dispersion_floor=zero, prior=widest)
    modes = to_host(all_modes(model, free, quick_compile=quick_compile))
    deviance, tfr, mean_age = modes.found[:, model.size + 1 : model.size + 4].T
    count, values = _parameter_count(model, modes, widest), modes.found[:, : model.size]
    derived, by_row = np.split(modes.found[:, model.size + 4 :], [len(model.curve.derived)], axis=1)
    fitted = by_row / np.where(data.rows.width > 0, data.rows.width, np.nan)
    return Estimates(values, deviance, tfr, mean_age, count, modes.converged[:, 0], derived, fitted)


def ml_column(
    model: ScheduleModel, data: ScheduleData, estimates: Estimates, names: Sequence[str]
) -> Float[np.ndarray, "populations quantity"]:
    """The estimate of each named quantity; NaN for those that only the prior has."""
    known = dict(zip(model.curve.names, estimates.values.T, strict=True))
    known |= dict(zip(model.curve.derived, estimates.derived.T, strict=True))
    known["dispersion"] = np.maximum(estimates.deviance / data.age_count, data.dispersion_floor)
    known |= {"tfr": estimates.tfr, "mean_age": estimates.mean_age}
    blank = np.full(len(data.age_count), np.nan)
    table = np.column_stack([known.get(name, blank) for name in names])
    exists = estimates.converged & (data.age_count > model.size) & data.rows.births.any(axis=1)
    return np.where(exists[:, None], table, np.nan)
