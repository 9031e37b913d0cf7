"""Fit the last years of each whole's places, and add them up to the past of the whole."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.compute.batching import concatenate, for_one, over_populations, placed, take
from fertjax.compute.blocks import CPU_BLOCK
from fertjax.compute.chunks import in_parallel
from fertjax.engine.verdict import Verdicts
from fertjax.errors import InputError
from fertjax.forecast.by_age.surfaces import AGE_COUNT, Surfaces, Yearly, filled
from fertjax.forecast.by_age.together.last_year import bad_last_years
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.forecast.evidence import aggregates
from fertjax.latent.counts import AgeGroups
from fertjax.latent.effects import by_age
from fertjax.latent.laplace import find_mode
from fertjax.latent.prediction import continued
from fertjax.latent.prior import Prior
from fertjax.latent.rows import State
from fertjax.latent.sampling import within_rows
from fertjax.rates.observations import USUAL_AGES, ScheduleGrid, on_grid
from fertjax.rates.prior import shipped
from fertjax.rates.together.design import Families
from fertjax.rates.together.problems import in_random_order, padded_problem
from fertjax.rates.together.series import Layout, shipped_course
from fertjax.rates.together.shared import fit_shared
from fertjax.reading.labels import labels_of

YEARS = 20
"""Earlier ones would add much time, and little to the last year's estimate."""


class Departures(NamedTuple):
    """The fitted terms of one whole's places."""

    layout: Layout
    prior: Prior
    later: Float[np.ndarray, " years"]
    states: State
    data: AgeGroups
    ratio: Float[np.ndarray, "places years ages"]
    """Of each place's expected rates to the whole's, in the later years."""
    share: Float[np.ndarray, " places"]
    """Of the whole's births."""


class Past(NamedTuple):
    departures: Departures
    rate: Float[np.ndarray, "years ages"]
    """The whole's, up to its last year; NaN where no place was observed."""
    doubts: dict[int, str]
    """By series."""


def _fit_place(prior: Prior, later: Array, data: AgeGroups) -> tuple[State, Array, Array]:
    """Its state at the mode, its mean rates, and its expected departure in the later years."""
    mode = find_mode(prior, data, True)
    state, ahead = mode.state, continued(prior, mode, later)
    rates = jnp.exp(state.log_rate + state.log_rate_variance / 2)
    if data.row_of_age is not None:
        rates = jax.vmap(within_rows)(rates[..., None], jnp.exp(state.smooth)[..., None], data)[
            ..., 0
        ]
    return state, rates, by_age(prior.basis, ahead.mean)


def _members(yearly: Yearly, series: np.ndarray, last_year: int) -> Int[np.ndarray, "places years"]:
    """The schedule of each place in each of the last years, or -1. No later year is read."""
    members, column = np.full((len(series), YEARS), -1), yearly.year - last_year + YEARS - 1
    used = np.flatnonzero(np.isin(yearly.owner, series) & (column >= 0) & (column < YEARS))
    members[np.searchsorted(series, yearly.owner[used]), column[used]] = used
    return members


def _fit_whole(yearly: Yearly, cases: ScheduleGrid, wholes: Wholes, whole: int, years: int) -> Past:
    series, last_year = wholes.members(whole), wholes.last_year[whole]
    members, share = _members(yearly, series, last_year), wholes.share[series]
    last = take(cases, members[:, -1])
    members[((cases.problem != "") | (cases.noise != "counts"))[members]] = -1
    if (members < 0).all():
        raise InputError(f"The places cannot be estimated together: {last.problem[0]}")
    unused = bad_last_years(cases, members, last_year)
    members[list(unused), -1] = -1

    is_seen = (members >= 0).any(axis=0) | (np.arange(YEARS) == YEARS - 1)
    seen, order = np.flatnonzero(is_seen), in_random_order(yearly.series.labels[series])
    problem = padded_problem(seen, members[:, seen])
    in_order = problem._replace(
        members=problem.members[order], families=Families.none(*problem.members.shape)
    )
    shared = fit_shared(shipped(), shipped_course(), cases, in_order)[0]
    assert shared.effects
    surface = (shared.effects.basis, shared.effects.surface)
    prior, ages = shared.prior.shifted(for_one(by_age, (), *surface)), shared.layout.ages
    later, data = (
        problem.years[len(seen) - 1] + np.arange(1, years + 1),
        shared.data(cases, problem.members),
    )

    def fit_places(first: int) -> Any:
        block = take(data, slice(first, first + CPU_BLOCK))
        return over_populations(_fit_place, (), block, shared=placed((prior, later)))

    states, rates, departure = concatenate(
        in_parallel(fit_places, range(0, len(series), CPU_BLOCK))
    )
    rate, estimate = np.full((YEARS, AGE_COUNT), np.nan), np.zeros_like(share)
    # Every year has the weights of the last, so that migration between places makes no trend.
    rate[seen, ages] = np.einsum("pta,pa->ta", rates[:, : len(seen)], share[:, ages])
    rate[:, ~share.any(axis=0)], estimate[:, ages] = np.nan, rates[:, len(seen) - 1]
    ratio = np.exp(departure) / np.einsum("pta,pa->ta", np.exp(departure), share[:, ages]).clip(
        1e-12
    )
    births = (estimate * share).sum(axis=1)

    verdicts = Verdicts(np.full(len(series), "ok", object), last.problem.copy())
    shared.note_doubts(verdicts, last, estimate, last.opens_row.sum(axis=1))
    doubts = {
        n: f"In the estimate of {last_year}: {x}" for n, x in enumerate(verdicts.message) if x
    }
    doubts = {int(series[place]): doubt for place, doubt in (doubts | unused).items()}
    departures = Departures(
        shared.layout, prior, later, states, data, ratio.astype(np.float32), births / births.sum()
    )
    return Past(departures, rate[seen[0] :], doubts)


def fit_past(yearly: Yearly, wholes: Wholes, years: int) -> list[Past]:
    """For each whole, to be continued for so many years."""
    cases = on_grid(yearly.schedules, *USUAL_AGES)[1]
    return [_fit_whole(yearly, cases, wholes, whole, years) for whole in range(len(wholes.keys))]


def surfaces_of_wholes(pasts: list[Past], wholes: Wholes) -> Surfaces:
    length = np.array([len(past.rate) for past in pasts])
    rate = np.full((len(pasts), length.max(), AGE_COUNT), np.nan)
    for whole, past in enumerate(pasts):
        rate[whole, : length[whole]] = past.rate
    seen = ~np.isnan(rate)
    return Surfaces(
        population=np.arange(len(pasts)),
        label=np.array(labels_of(wholes.keys), object),
        problem=np.full(len(pasts), "", object),
        rate=filled(rate),
        women=np.nan * rate,
        seen=seen,
        group=np.where(seen[:, 0], seen[:, 0].cumsum(axis=1) - 1, -1),
        reached=np.array([past.departures.layout.shape.reached for past in pasts]),
        first_year=wholes.last_year + 1 - length,
        length=length,
        is_aggregate=aggregates(wholes.keys),
    )
