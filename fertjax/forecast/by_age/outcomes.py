"""What is reported of the paths of the rates: groups of ages, the TFR, the mean age, cohorts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from fertjax.compute.columns import Columns, Tables, of_population
from fertjax.forecast.by_age.births.counts import BirthNoise, Mothers, births_of, counted
from fertjax.forecast.by_age.births.decomposition import decomposed
from fertjax.forecast.by_age.paths import Paths
from fertjax.forecast.by_age.surfaces import AGES, FIRST_AGE, Surfaces
from fertjax.forecast.by_age.wholes import Wholes, as_part
from fertjax.forecast.paths import median_and_band, statistics_of, summary_tables

FIRST_BIRTHS = 15
"""A cohort is reported once it has reached this age, if it was observed from there on."""
COHORT_YEARS = int(AGES[-1]) - FIRST_BIRTHS + 1
ENDS = ("median", "lower", "upper")


def groups_of(one: Surfaces) -> tuple[Float[np.ndarray, "groups ages"], Columns]:
    """The matrix that averages single ages into the reported groups; and their ages."""
    member = one.group == np.arange(one.group.max() + 1)[:, None]
    widths = member.sum(axis=1)
    ages = {"age": AGES[member.argmax(axis=1)] - 0.5 * one.reached, "age_width": 1.0 * widths}
    return member / widths[:, None], ages


def cohort_sums(
    one: Surfaces, rates: Float[np.ndarray, "years ages"], first_year: Any, cohorts: np.ndarray
) -> Float[np.ndarray, " cohorts"]:
    """Each cohort's births in these years. At a completed age, it spends half of two years."""
    places, lags = np.flatnonzero(one.group >= 0), np.arange(1 if one.reached else 2)
    time = cohorts[:, None, None] + FIRST_AGE + places + lags[:, None] - first_year
    is_inside = (time >= 0) & (time < len(rates))
    return rates[time.clip(0, len(rates) - 1), places].sum(axis=(1, 2), where=is_inside) / len(lags)


class Weights(NamedTuple):
    """How a population's single ages are summed."""

    groups: Float[Any, "*batch groups ages"]
    totals: Float[Any, "*batch 3 ages"]
    """For the TFR, the mean age, and the population's part in the TFR of its whole."""
    reached: Bool[Any, "*batch"]

    @classmethod
    def of(cls, one: Surfaces, wholes: Wholes) -> "Weights":
        average, ages = groups_of(one)
        width, middle = ages["age_width"], ages["age"] + ages["age_width"] / 2
        totals = [width @ average, width * middle @ average, wholes.share[one.population]]
        return cls(average.astype(np.float32), np.array(totals, np.float32), one.reached)


def _future_of_cohorts(paths: Paths, reached: Array) -> Float[Array, "cohorts draws"]:
    """The births still to come, from the cohort that reached `FIRST_BIRTHS` in the last year up."""

    def with_earlier_year(later: Array, rates: Array) -> tuple[Array, None]:
        return rates + jnp.pad(later[1:], ((0, 1), (0, 0))), None

    from_age = lax.scan(with_earlier_year, jnp.zeros_like(paths[0]), paths, reverse=True)[0]
    younger = from_age[FIRST_BIRTHS - FIRST_AGE :]
    older = jnp.pad(younger[1:], ((0, 1), (0, 0)))
    return jnp.where(reached, older, (younger + older) / 2)


def outcomes(
    years: int,
    birth_noise: BirthNoise | None,
    paths: Paths,
    weights: Weights,
    mothers: Mothers | None,
    order: Int[Array, " draws"] | None,
) -> dict[str, Array]:
    """Each has its draws last."""
    women = jnp.zeros((1, len(AGES)), paths.dtype)
    women = women if mothers is None else jnp.vstack([mothers.last_women, mothers.women])
    rows = jnp.concatenate([women[:1], weights.totals, weights.groups])
    by_year = jnp.pad(women[1:], ((0, years + 1 - len(women)), (0, 0)))
    sums = lax.map(lambda year: jnp.vstack([by_year[year], rows]) @ paths[year], jnp.arange(years))
    expected, of_last_women, tfr, by_age, part = (sums[:, row] for row in range(5))
    found = {
        "tfr": tfr,
        "rates": sums[:, 5:],
        "mean_age": by_age / tfr.clip(1e-12),
        "cohorts": _future_of_cohorts(paths, weights.reached),
        "part": as_part(part),
    }
    if birth_noise is None or mothers is None or order is None:
        return found
    expected, of_last_women = expected[: len(mothers.women)], of_last_women[: len(mothers.women)]
    births = births_of(expected, mothers.error, birth_noise, order)
    return found | {"births": births, "expected": expected, "of_last_women": of_last_women}


def summarised(drawn: dict[str, Any], level: float) -> dict[str, Any]:
    """The parts of a whole keep their draws."""
    names = (name for name in ("rates", "mean_age", "cohorts") if name in drawn)
    found: dict[str, Any] = {name: median_and_band(drawn[name], level) for name in names}
    found |= {"tfr": statistics_of(drawn["tfr"], level), "parts": {"values": drawn["part"]}}
    if "births" in drawn:
        found["births"], found["parts"]["births"] = counted(drawn["births"], level), drawn["births"]
        found["of_last_women"] = drawn["of_last_women"].mean(axis=-1, dtype=float)
    return found


def summarised_and_drawn(drawn: dict[str, Any], level: float) -> dict[str, Any]:
    return summarised(drawn, level) | {"drawn": {n: x for n, x in drawn.items() if n != "cohorts"}}


def _cohorts(one: Surfaces, to_come: Columns) -> Columns:
    first_age = max(FIRST_BIRTHS, int(AGES[np.argmax(one.group >= 0)]))
    cohorts = np.arange(one.first_year - first_age, one.last_year - FIRST_BIRTHS + 1)
    observed = cohort_sums(one, one.rate[: one.length], one.first_year, cohorts)
    age, last_age = one.last_year - cohorts, AGES[one.group >= 0][-1]
    is_open, row = (
        age < last_age + (not one.reached),
        (age - FIRST_BIRTHS).clip(max=COHORT_YEARS - 1),
    )
    ends = {name: observed + is_open * to_come[name][row] for name in ENDS}
    seen = {"observed_to_age": np.minimum(age, last_age), "observed": observed}
    return {"cohort": cohorts} | seen | ends


def by_year_and_age(one: Surfaces, years: int) -> Columns:
    """The rows of a table of the years ahead, in the population's own age groups."""
    ages, year = groups_of(one)[1], one.last_year + np.arange(1, years + 1)
    return {"year": year.repeat(len(ages["age"]))} | {n: np.tile(x, years) for n, x in ages.items()}


def future_tables(one: Surfaces, mothers: Mothers | None, found: dict[str, Any]) -> Tables:
    """From one population's `summarised` outcomes."""
    year = one.last_year + 1 + np.arange(len(found["tfr"]["median"]))
    rates = {name: found["rates"][name].ravel() for name in ENDS}
    tables = summary_tables({"year": year}, found["tfr"]) | {
        "rates": by_year_and_age(one, len(year)) | rates,
        "mean_age": {"year": year} | {name: found["mean_age"][name] for name in ENDS},
    }
    if mothers and (births := found.get("births")):
        index = {"year": year[: len(births["mean"])]}
        tables["births"] = index | {name: births[name] for name in ("mean", *ENDS)}
        if mothers.last_women.any():
            about = one.rate[one.length - 1], births["mean"], found["of_last_women"]
            tables["decomposition"] = index | decomposed(mothers, *about)
    return of_population(one.population, tables)


def tables_of(one: Surfaces, mothers: Mothers | None, found: dict[str, Any]) -> Tables:
    """Also those that have a past."""
    (average, ages), seen = groups_of(one), np.flatnonzero(one.seen.any(axis=1))
    tables = {
        "cohorts": _cohorts(one, found["cohorts"]),
        "_last_rates": ages | {"observed": average @ one.rate[one.length - 1]},
        "observed": {"year": one.first_year + seen, "tfr": one.rate[seen] @ (one.group >= 0)},
    }
    return future_tables(one, mothers, found) | of_population(one.population, tables)


def women_table(one: Surfaces, mothers: Mothers, factor: Any, level: float) -> Tables:
    """`factor` has draws of the error in their number."""
    women, ends = mothers.women @ (groups_of(one)[0] > 0).T, median_and_band(factor, level)
    bands = {name: (women * ends[name][:, None]).ravel() for name in ("lower", "upper")}
    columns = by_year_and_age(one, len(women)) | {"median": women.ravel().astype(float)} | bands
    return of_population(one.population, {"women": columns})
