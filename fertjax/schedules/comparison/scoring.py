"""Rank curves by their maximised likelihoods."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import gammaln

from fertjax.compute.batching import take
from fertjax.compute.chunks import in_parallel
from fertjax.compute.columns import Columns, Tables, stack_tables
from fertjax.engine.reduction import derive
from fertjax.schedules.bands import Line, age_columns
from fertjax.schedules.batches import ScheduleBatch, by_shape, to_schedules
from fertjax.schedules.estimates import Estimates, maximum_likelihood
from fertjax.schedules.model import ScheduleData, ScheduleModel
from fertjax.schedules.specification import Specification

PerSchedule = Float[np.ndarray, " populations"]


def log_likelihood(model: ScheduleModel, data: ScheduleData, deviance: PerSchedule) -> PerSchedule:
    """With its constants. A quasi-likelihood has no true one, and takes the normal's form."""
    if model.likelihood.dispersed:
        dispersion = np.maximum(deviance / data.age_count, data.dispersion_floor)
        return -0.5 * (data.age_count * np.log(2 * np.pi * dispersion) + deviance / dispersion)
    births, exposure = data.rows.births, data.rows.exposure
    if model.likelihood.name == "binomial":
        constants = gammaln(exposure + 1) - gammaln(exposure - births + 1)
    else:
        constants = births * np.log(np.where(exposure > 0, exposure, 1))
    return data.saturated - deviance / 2 + (constants - gammaln(births + 1)).sum(axis=1)


def _unscored(
    cases: ScheduleBatch, spec: Specification, status: str, messages: np.ndarray
) -> Columns:
    count = len(cases.population)
    return {
        "population": cases.population,
        "curve": np.full(count, spec.curve.name, object),
        "n_parameters": np.full(count, float(len(spec.curve.parameters))),
        **dict.fromkeys(("log_likelihood", "aic", "bic", "relative_error"), np.full(count, np.nan)),
        "status": np.full(count, status, object),
        "message": np.broadcast_to(messages, count).astype(object),
    }


def _scored(
    cases: ScheduleBatch, spec: Specification, nodes: int, quick_compile: bool
) -> tuple[Columns, Estimates]:
    model, data = replace(spec.model(nodes), unrolled=not quick_compile), to_schedules(cases, spec)
    estimates = maximum_likelihood(model, data, quick_compile)
    fit, count = log_likelihood(model, data, estimates.deviance), estimates.parameter_count
    status = np.where(np.isfinite(fit), np.where(estimates.converged, "ok", "warning"), "failed")
    advice = {
        "ok": "",
        "warning": "The search was still gaining, slowly: the likelihood is a lower bound.",
        "failed": "No start gave a finite likelihood: check the data and the curve.",
    }
    scores = _unscored(cases, spec, "", np.array([advice[name] for name in status])) | {
        "n_parameters": count,
        "log_likelihood": fit,
        "aic": 2 * count - 2 * fit,
        "bic": np.log(data.age_count) * count - 2 * fit,
        "relative_error": estimates.relative_error(cases),
        "status": status.astype(object),
    }
    return scores, estimates


def _line(
    spec: Specification, cases: ScheduleBatch, values: Float[np.ndarray, "populations parameters"]
) -> Tables:
    line = Line(spec.model(), cases)
    return {"_curve": line.columns(derive(line.derived, values[:, :, None, None], level=1.0))}


def _ages_needed(spec: Specification) -> int:
    """With the variance counted, a curve that left no age to spare would always win."""
    return len(spec.curve.parameters) + spec.model().likelihood.dispersed + 1


@dataclass(frozen=True)
class CompareTask:
    specs: tuple[Specification, ...]
    quick_compile: bool = False
    """Compile without optimising: few schedules take less time to fit than to compile for."""
    with_lines: bool = False
    """Also gives the best curve between the midpoints of groups, to be drawn."""

    def __call__(self, cases: ScheduleBatch) -> Tables:
        sound, parts = cases.problem == "", []
        lowest, best_rates = np.full(len(sound), np.inf), np.full(cases.rate.shape, np.nan)

        def by_group(spec: Specification) -> list[tuple[ScheduleBatch, Columns, Estimates]]:
            usable = take(cases, sound & (cases.observed.sum(axis=1) >= _ages_needed(spec)))
            return [
                (group, *_scored(group, spec, nodes, self.quick_compile))
                for nodes, group in by_shape(usable, spec.age_point)
            ]

        best = np.full(len(sound), -1)
        candidates: list[tuple[Specification, ScheduleBatch, np.ndarray, np.ndarray]] = []
        for spec, scored in zip(self.specs, in_parallel(by_group, self.specs), strict=True):
            needed = _ages_needed(spec)
            enough = cases.observed.sum(axis=1) >= needed
            too_few = np.array(f"Not estimable: it needs at least {needed} ages.")
            for group, scores, estimates in scored:
                rows, fitted = np.searchsorted(cases.population, group.population), estimates.fitted
                wins = scores["aic"] < lowest[rows]
                lowest[rows[wins]] = scores["aic"][wins]
                best_rates[rows[wins], : fitted.shape[1]] = fitted[wins]
                parts.append(scores)
                best[rows[wins]] = len(candidates)
                candidates.append((spec, group, estimates.values, rows))
            parts.append(_unscored(take(cases, sound & ~enough), spec, "not estimable", too_few))
            parts.append(_unscored(take(cases, ~sound), spec, "invalid", cases.problem[~sound]))
        rates = age_columns(cases, cases.observed)
        rates |= {"observed": cases.rate[cases.observed], "fitted": best_rates[cases.observed]}
        lines = [
            _line(spec, *take((group, values), best[rows] == number))
            for number, (spec, group, values, rows) in enumerate(candidates)
            if self.with_lines and number in best
        ]
        return stack_tables([*({"comparison": part} for part in parts), *lines]) | {"rates": rates}


def ranked(columns: Columns) -> pd.DataFrame:
    """By AIC within each population. Curves without a score come last and have no rank."""
    table = pd.DataFrame(columns).sort_values(["population", "aic"], kind="stable")
    rank = table.groupby("population")["aic"].rank(method="first")
    table.insert(table.columns.get_loc("status"), "rank", rank)
    return table.reset_index(drop=True)


def count_wins(comparison: pd.DataFrame) -> pd.DataFrame:
    by_curve = comparison.assign(won=comparison["rank"] == 1).groupby("curve", as_index=False)
    wins = by_curve.agg(
        wins=("won", "sum"),
        estimable=("rank", "count"),
        mean_rank=("rank", "mean"),
        relative_error=("relative_error", "mean"),
    )
    return wins.sort_values(["wins", "mean_rank"], ascending=[False, True], ignore_index=True)
