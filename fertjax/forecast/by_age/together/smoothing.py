"""The last years of places, without their sampling noise; and the past of their wholes."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.compute.columns import Tables
from fertjax.engine.settings import Sampling
from fertjax.forecast.by_age.surfaces import AGE_COUNT, FIRST_AGE, Surfaces, Yearly
from fertjax.forecast.by_age.together.last_year import without_bad_last_years
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.rates.estimating import EstimateTask
from fertjax.rates.observations import USUAL_AGES, on_grid
from fertjax.rates.prior import shipped
from fertjax.rates.together.estimating import JointEstimate
from fertjax.rates.together.problems import find_problems
from fertjax.reading.populations import Populations
from fertjax.results.execution import Execution

YEARS = 20
"""Earlier ones would add much time, and little to the last year's estimate."""


class Smoothed(NamedTuple):
    places: Surfaces
    log_sd: Float[np.ndarray, "series ages"]
    """The posterior sd of the last year's log rates."""
    doubts: dict[int, str]
    """Of the series whose last year was not estimated well."""

    def last_years(self, series: np.ndarray) -> Float[np.ndarray, "places years ages"]:
        """The rates of series that end together. One that starts late has its first ones before."""
        length = self.places.length[series, None]
        return self.places.rate[series[:, None], (length + np.arange(-length.max(), 0)).clip(0)]


def _estimated(table: pd.DataFrame, sampling: Sampling, execution: Execution) -> Tables:
    """The columns of `estimate_rates`, with `population` the number of the schedule."""
    schedules, first, owner = np.unique(table["population"], return_index=True, return_inverse=True)
    rate, keys = table["births"] / table["exposure"], table[["whole", "place", "year"]].iloc[first]
    rows = table.assign(population=owner, rate=rate, women=table["exposure"])
    found = Populations(keys.reset_index(drop=True), rows, "", [])
    found, cases = on_grid(found, *USUAL_AGES)
    joint = JointEstimate(cases, find_problems(found, cases, ["year", "place"])[1])
    tables = joint.run(execution, EstimateTask(shipped(), sampling, (), False), cases.population)
    return {
        name: own | {"population": schedules[own["population"]]} for name, own in tables.items()
    }


def smooth(yearly: Yearly, wholes: Wholes, sampling: Sampling, execution: Execution) -> Smoothed:
    """No year after a whole's last one is read."""
    whole = wholes.whole[yearly.owner]
    years_back = wholes.last_year[whole] - yearly.year
    is_used = (whole >= 0) & (years_back >= 0) & (years_back < YEARS)
    rows = yearly.rows[is_used[yearly.rows["population"]] & (yearly.rows["exposure"] > 0)]
    schedule = rows["population"].to_numpy()
    # Places are numbered by their labels, so that the order of the table's rows changes nothing.
    by_label = np.argsort(yearly.series.labels)
    table = rows[["population", "age", "age_width", "exposure"]].assign(
        births=rows["rate"] * rows["exposure"],
        whole=whole[schedule],
        place=np.argsort(by_label)[yearly.owner[schedule]],
        year=yearly.year[schedule],
    )
    table, unused = without_bad_last_years(table, years_back[schedule])
    tables = _estimated(table, sampling, execution)
    rates, status = tables["rates"], tables["status"]
    schedule, age = rates["population"], np.ceil(rates["age"]).astype(int) - FIRST_AGE
    series = yearly.owner[schedule]
    estimate = np.full_like(yearly.rate, np.nan)
    estimate[schedule, age] = np.where(wholes.share[series, age] > 0, rates["estimate"], np.nan)
    places = yearly._replace(rate=estimate, faults={}).until(None)

    width = 2 * NormalDist().inv_cdf((1 + sampling.level) / 2) * rates["estimate"]
    is_last, log_sd = years_back[schedule] == 0, np.zeros((len(by_label), AGE_COUNT))
    log_sd[series[is_last], age[is_last]] = ((rates["upper"] - rates["lower"]) / width)[is_last]
    is_unsure = (status["status"] != "ok") & (years_back[status["population"]] == 0)
    unsure = zip(status["population"][is_unsure], status["message"][is_unsure], strict=True)
    doubts = {
        int(yearly.owner[own]): f"In the estimate of {yearly.year[own]}: {message}"
        for own, message in unsure
    }
    doubts |= {int(by_label[place]): doubt for place, doubt in unused.items()}
    return Smoothed(places, log_sd, doubts)


def surfaces_of_wholes(smoothed: Smoothed, wholes: Wholes) -> Surfaces:
    """Every year has the weights of the last, so that migration between places makes no trend."""
    parts = []
    for whole, last_year in enumerate(wholes.last_year):
        series = wholes.members(whole)
        share = wholes.share[series]
        rate = (smoothed.last_years(series) * share[:, None]).sum(axis=0)
        years = last_year + np.arange(1 - len(rate), 1)
        reached = np.full(len(rate), smoothed.places.reached[series[0]])
        parts.append(
            (np.full(len(rate), whole), years, np.where(share.any(0), rate, np.nan), reached)
        )
    owner, year, rate, reached = (np.concatenate(field) for field in zip(*parts, strict=True))
    is_known = ~np.isnan(rate)
    is_edge = np.pad(is_known, ((0, 0), (0, 1))) | np.pad(is_known, ((0, 0), (1, 0)))
    named = Populations(wholes.keys, wholes.keys[:0], "", [])
    return Yearly(named, named.rows, owner, year, rate, np.nan * rate, is_edge, reached, {}).until(
        None
    )
