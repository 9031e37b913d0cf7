"""Score forecasts by age against what happened, beside their rivals."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.compute.batching import take
from fertjax.forecast.backtest.job import BacktestJob, Scored
from fertjax.forecast.backtest.rivals import RIVALS
from fertjax.forecast.backtest.scores import interval_scores, tfr_scores
from fertjax.forecast.by_age.births.women import WomenCounts
from fertjax.forecast.by_age.forecaster import ScheduleForecaster, read
from fertjax.forecast.by_age.outcomes import cohort_sums, groups_of
from fertjax.forecast.by_age.surfaces import AGES, Surfaces
from fertjax.forecast.options import ScheduleBacktestOptions
from fertjax.reading.options import Source
from fertjax.results.execution import Execution

BIRTH_SCORES = ("births_error", "frozen_births_error", "births_coverage")
COHORT_AGE = 30
"""The cohort that is this old at the origin is scored on its completed fertility."""


def _with_noise(
    bands: pd.DataFrame, variance: Float[np.ndarray, " rows"], level: float
) -> pd.DataFrame:
    """Bands of true values, widened to those of values that are observed with this variance."""
    median, noise = bands["median"], NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    return bands.assign(
        lower=(median - np.hypot(median - bands["lower"], noise)).clip(lower=0),
        upper=median + np.hypot(bands["upper"] - median, noise),
    )


def _with_poisson_noise(
    known: Surfaces, truth: Surfaces, rates: pd.DataFrame, tfr: pd.DataFrame, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`together` forecasts a place's true rates, and a back-test sees only its births."""
    average, ages = groups_of(known)
    time = (tfr["year"].to_numpy() - truth.first_year).clip(max=truth.length - 1)
    women = np.nan_to_num(truth.women[time]) @ average.T * ages["age_width"]
    variance = rates["median"].to_numpy().reshape(women.shape) / women.clip(1)
    of_tfr = variance @ ages["age_width"] ** 2
    return _with_noise(rates, variance.ravel(), level), _with_noise(tfr, of_tfr, level)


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
    true = truth.rate[time.clip(max=truth.length - 1)] @ average.T
    past = known.rate[: known.length] @ average.T
    widths = ages["age_width"]
    median, lower, upper = (
        rates[name].to_numpy().reshape(true.shape) for name in ("median", "lower", "upper")
    )
    total, scores = true @ widths, interval_scores(true, lower, upper, level)
    forecasts = {"error": median} | {
        f"{name}_error": rival(past, len(time)) for name, rival in RIVALS.items()
    }
    return tfr_scores(tfr, total, past[-1] @ widths, level).assign(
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


def _score_births(counts: WomenCounts, forecast: pd.DataFrame, origin: int) -> pd.DataFrame:
    """An error is a share of the real births, so a year without any has none."""
    every = pd.Series(counts.births).groupby([counts.series, counts.year]).first()
    true, last = (
        every.reindex(pd.MultiIndex.from_arrays([forecast["population"], year])).to_numpy()
        for year in (forecast["year"], np.full(len(forecast), origin))
    )
    some = np.where(true > 0, true, np.nan)
    is_held = forecast["lower"].le(true.round()) & forecast["upper"].ge(true.round())
    scores = np.abs(forecast["median"] / some - 1), np.abs(last / some - 1), is_held + 0 * true
    return forecast[["population", "year"]].assign(**dict(zip(BIRTH_SCORES, scores, strict=True)))


class ScheduleBacktestJob(BacktestJob):
    further_scores = (
        "error",
        *(f"{name}_error" for name in RIVALS),
        "rate_coverage",
        "rate_interval_score",
    )

    def __init__(self, data: Source, options: ScheduleBacktestOptions) -> None:
        self.known, record = read(data, options, "backtest", {})
        self.yearly, self.last_scores = self.known.yearly, BIRTH_SCORES * bool(self.known.counts)
        self.yearly.series.warn()
        self.truth = self.yearly.until(None)
        super().__init__(options, self.yearly.series, record, self.yearly.year)

    def score(self, origin: int, execution: Execution) -> Scored:
        forecaster = ScheduleForecaster(self.known, self.options, origin)
        tables = forecaster.run(execution)
        if "forecast" not in tables:
            return Scored(tables["status"])
        rates, tfr, cohorts = (
            pd.DataFrame(tables[name]).groupby("population")
            for name in ("rates", "forecast", "cohorts")
        )
        years, completed = [], list[dict[str, float]]()
        for index, tfr_bands in tfr:
            pair = take(forecaster.surfaces, index), take(self.truth, index)
            bands, level = (rates.get_group(index), tfr_bands), self.options["level"]
            if self.options["together"]:
                bands = _with_poisson_noise(*pair, *bands, level)
            years.append(_score_years(*pair, *bands, level))
            if index in cohorts.groups:
                completed += _score_cohort(*pair, cohorts.get_group(index))
        scores = pd.DataFrame(completed, columns=["cohort_error", "cohort_coverage"], dtype=float)
        overall = {"cohorts": len(scores) or np.nan, **scores.mean()}
        rows = pd.concat(years)
        if self.known.counts:
            births = _score_births(self.known.counts, pd.DataFrame(tables["births"]), origin)
            rows = rows.merge(births, "left", ["population", "year"])
        return Scored(tables["status"], rows, overall)
