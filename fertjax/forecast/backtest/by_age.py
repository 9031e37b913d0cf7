"""Score forecasts by age against what happened, beside their rivals."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd

from fertjax.compute.batching import take
from fertjax.compute.columns import Tables
from fertjax.declarations import takes
from fertjax.engine.settings import Sampling
from fertjax.errors import InputError
from fertjax.forecast.backtest.api import Backtest
from fertjax.forecast.backtest.rivals import RIVALS
from fertjax.forecast.backtest.scores import checked_origins, interval_scores, origin_status
from fertjax.forecast.by_age.api import fitted_job, prepare, run
from fertjax.forecast.by_age.simulation import cohort_sums, groups_of
from fertjax.forecast.by_age.surfaces import AGES, Surfaces
from fertjax.forecast.options import ScheduleBacktestOptions
from fertjax.forecast.views import backtest_contents
from fertjax.reading.options import Source
from fertjax.results.running import Execution
from fertjax.results.saving import saving

COHORT_AGE = 30
SCORES = (
    "mae",
    "frozen_mae",
    "coverage",
    "interval_score",
    "error",
    *(f"{name}_error" for name in RIVALS),
    "rate_coverage",
    "rate_interval_score",
)


def _score_years(
    known: Surfaces, truth: Surfaces, rates: pd.DataFrame, tfr: pd.DataFrame, level: float
) -> pd.DataFrame:
    """One population's years ahead, as far as its reported ages were observed."""
    average, ages = groups_of(known)
    time = tfr["year"].to_numpy() - truth.first_year
    is_seen = (time < truth.length) & (
        truth.seen[time.clip(max=truth.length - 1)]
        >= (known.seen[known.length - 1] & (known.group >= 0))
    ).all(axis=1)
    true, past, widths = (
        truth.rate[time.clip(max=truth.length - 1)] @ average.T,
        known.rate[: known.length] @ average.T,
        ages["age_width"],
    )
    median, lower, upper = (
        rates[name].to_numpy().reshape(true.shape) for name in ("median", "lower", "upper")
    )
    total, scores = true @ widths, interval_scores(true, lower, upper, level)
    forecasts = {"error": median} | {
        f"{name}_error": rival(past, len(time)) for name, rival in RIVALS.items()
    }
    return tfr[["population", "year", "median", "lower", "upper"]].assign(
        tfr=total,
        mae=np.abs(tfr["median"] - total),
        frozen_mae=np.abs(past[-1] @ widths - total),
        **interval_scores(total, tfr["lower"], tfr["upper"], level),
        **{
            name: np.abs(values - true) @ widths / total.clip(1e-9)
            for name, values in forecasts.items()
        },
        rate_coverage=scores["coverage"].mean(axis=1),
        rate_interval_score=scores["interval_score"] @ widths,
    )[is_seen & (total > 0)]


def _score_cohort(
    known: Surfaces, truth: Surfaces, cohorts: pd.DataFrame
) -> Iterator[dict[str, float]]:
    cohort = known.last_year - COHORT_AGE
    if cohort + AGES[known.group >= 0][-1] + (not known.reached) <= truth.last_year:
        for row in cohorts[cohorts["cohort"] == cohort].itertuples():
            true = cohort_sums(
                known, truth.rate[: truth.length], truth.first_year, np.array([cohort])
            )[0]
            yield {
                "cohort_error": abs(row.median - true),
                "cohort_coverage": float(row.lower <= true <= row.upper),
            }


def _score(
    tables: Tables, known: Surfaces, truth: Surfaces, origin: int, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rates, tfr, cohorts = (
        pd.DataFrame(tables[name]).groupby("population")
        for name in ("rates", "forecast", "cohorts")
    )
    years, completed = [], list[dict[str, float]]()
    for index, own in tfr:
        pair = take(known, index), take(truth, index)
        years.append(_score_years(*pair, rates.get_group(index), own, level))
        completed += (
            _score_cohort(*pair, cohorts.get_group(index)) if index in cohorts.groups else ()
        )
    rows = pd.concat(years).assign(origin=origin, horizon=lambda table: table["year"] - origin)
    return rows, pd.DataFrame(
        completed, columns=["cohort_error", "cohort_coverage"], dtype=float
    ).assign(origin=origin)


def _averaged(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = rows.groupby(by)
    return pd.concat([groups.size().rename("n"), groups[list(SCORES)].mean()], axis=1).reset_index()


@takes
def run_schedule_backtest(data: Source, **options: Unpack[ScheduleBacktestOptions]) -> Backtest:
    sampling, execution, horizon = Sampling.of(options), Execution.of(options), options["horizon"]
    yearly, record = prepare(data, options, "backtest", {})
    yearly.series.warn()
    record.options["origins"] = origins = checked_origins(options["origins"], yearly.year, horizon)
    with saving(options["out"], record, backtest_contents) as destination:
        if destination.is_complete:
            return Backtest(record)
        execution, truth, statuses, scored = (
            execution.saving_to(destination.checkpoints),
            yearly.until(None),
            [],
            [],
        )
        for origin in origins:
            known = yearly.until(origin)
            job = fitted_job(yearly, known, horizon, sampling, execution)
            known.problem[(known.last_year < origin) & (known.problem == "")] = (
                f"The series has no schedule for the origin {origin}."
            )
            tables = run(job, known, execution)
            statuses.append(origin_status(tables["status"], yearly.series, origin))
            scored += (
                [_score(tables, known, truth, origin, sampling.level)]
                if "forecast" in tables
                else []
            )
        if not sum(len(rows) for rows, _ in scored):
            execution.discard_checkpoints()
            reason = next(
                filter(None, statuses[0]["message"]), "No year follows within the horizon."
            )
            raise InputError(f"No forecast of {yearly.series.source} can be checked. {reason}")
        rows, cohorts = (pd.concat(parts, ignore_index=True) for parts in zip(*scored, strict=True))
        by_cohort = cohorts.groupby("origin").agg(
            cohorts=("cohort_error", "size"),
            cohort_error=("cohort_error", "mean"),
            cohort_coverage=("cohort_coverage", "mean"),
        )
        record.tables = {
            "backtest": _averaged(rows, ["origin", "horizon"]),
            "overall": _averaged(rows, ["origin"]).join(by_cohort, "origin"),
            "forecasts": rows[
                ["population", "origin", "year", "tfr", "median", "lower", "upper", *SCORES[4:]]
            ],
            "status": pd.concat(statuses, ignore_index=True),
        }
    return Backtest(record)


@takes
def backtest_schedules(data: Source, **options: Unpack[ScheduleBacktestOptions]) -> pd.DataFrame:
    """Forecast by age from past years, and score that against what happened.

    Each origin's fit sees that year and earlier ones only, in the bundled data too.

    Parameters
    ----------
    data : DataFrame, path or str
        Schedules by year, in single ages or groups.

    Returns
    -------
    DataFrame
        ``origin``, ``horizon``, ``n``. For the TFR: ``mae``, ``frozen_mae``, ``coverage``,
        ``interval_score``. For the rates: ``error``, their absolute errors as a share of the TFR;
        the rivals' ``frozen_error``, ``extrapolation_error`` and ``lee_carter_error``;
        ``rate_coverage``; and ``rate_interval_score``, summed over ages.

    Examples
    --------
    >>> peru = {"country": "Peru"}
    >>> len(fj.backtest_schedules("wpp2022", where=peru, origins=[2001], draws=200))
    10
    """
    return run_schedule_backtest(data, **options).table()
