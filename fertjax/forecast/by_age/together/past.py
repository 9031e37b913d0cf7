"""Fit the last years of each whole's places, and add them up to the past of the whole."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.compute.batching import concatenate, for_one, over_populations, take
from fertjax.compute.blocks import CPU_BLOCK
from fertjax.compute.chunks import in_parallel
from fertjax.engine.verdict import Verdicts
from fertjax.errors import InputError
from fertjax.forecast.by_age.surfaces import AGE_COUNT, Yearly
from fertjax.forecast.by_age.together.last_year import bad_last_years
from fertjax.forecast.by_age.wholes import Wholes
from fertjax.latent.counts import AgeGroups
from fertjax.latent.effects import by_age
from fertjax.latent.keys import SharedEffects
from fertjax.latent.laplace import find_mode
from fertjax.latent.prediction import continued
from fertjax.latent.prior import SeriesPrior
from fertjax.latent.rows import State
from fertjax.latent.sampling import within_rows
from fertjax.latent.terms import Years
from fertjax.rates.observations import USUAL_AGES, ScheduleGrid, on_grid
from fertjax.rates.prior import shipped
from fertjax.rates.together.design import Families
from fertjax.rates.together.problems import Problem, in_random_order, padded_problem
from fertjax.rates.together.series import SeriesLayout, shipped_course, surface_prior
from fertjax.rates.together.shared import SharedFit, fit_shared

YEARS = 20
"""Earlier ones would add much time, and little to the last year's estimate."""


class WholePast(NamedTuple):
    """The fitted terms of one whole's places, and their sum."""

    layout: SeriesLayout
    prior: SeriesPrior
    later: Years
    surface_root: SharedEffects
    states: State
    data: AgeGroups
    ratio: Float[np.ndarray, "places years ages"]
    """Of each place's expected rates to the whole's, in the later years."""
    share: Float[np.ndarray, " places"]
    """Of the whole's births."""
    rate: Float[np.ndarray, "years ages"]
    """The whole's, up to its last year; NaN where no place was observed."""
    last_rates: Float[np.ndarray, "places ages"]
    doubts: dict[int, str]
    """By series."""


def _fit_place(prior: SeriesPrior, later: Array, data: AgeGroups) -> tuple[State, Array, Array]:
    """Its state at the mode, its mean rates, and its expected departure in the later years."""
    mode = find_mode(prior, data, jnp.array(True))
    state, departure = mode.state, by_age(prior.basis, continued(prior, mode, later).mean)
    rates = jnp.exp(state.log_rate + state.log_rate_variance / 2)[:, :, None]
    if data.row_of_age is not None:
        rates = jax.vmap(within_rows)(rates, jnp.exp(state.smooth)[:, :, None], data)
    return state, rates[:, :, 0], departure


def _fit_places(prior: SeriesPrior, later: Years, data: AgeGroups) -> tuple[State, Any, Any]:
    fit = partial(over_populations, _fit_place, (), shared=(prior, later))
    firsts = range(0, len(data.births), CPU_BLOCK)
    return concatenate(in_parallel(fit, (take(data, slice(n, n + CPU_BLOCK)) for n in firsts)))


def _members(yearly: Yearly, series: np.ndarray, last_year: int) -> Int[np.ndarray, "places years"]:
    """The schedule of each place in each of the last years, or -1. No later year is read."""
    members, column = np.full((len(series), YEARS), -1), yearly.year - last_year + YEARS - 1
    used = np.flatnonzero(np.isin(yearly.owner, series) & (column >= 0) & (column < YEARS))
    members[np.searchsorted(series, yearly.owner[used]), column[used]] = used
    return members


def _doubts(shared: SharedFit, last: ScheduleGrid, rates: np.ndarray, year: int) -> dict[int, str]:
    """About the places' rates in the last year, by place."""
    verdicts = Verdicts(np.full(len(rates), "ok", object), last.problem.copy())
    shared.note_doubts(verdicts, last, rates, last.opens_row.sum(axis=1))
    texts = enumerate(verdicts.message)
    return {place: f"In the estimate of {year}: {text}" for place, text in texts if text}


def _fit_whole(
    yearly: Yearly, cases: ScheduleGrid, wholes: Wholes, years: int, whole: int
) -> WholePast:
    series, last_year = wholes.members(whole), wholes.last_year[whole]
    members, share = _members(yearly, series, last_year), wholes.share[series]
    last, seen = take(cases, members[:, -1]), np.flatnonzero((members >= 0).any(axis=0))
    members[((cases.problem != "") | (cases.noise != "counts"))[members]] = -1
    if (members < 0).all():
        raise InputError(f"The places cannot be estimated together. {last.problem[0]}")
    unused = bad_last_years(cases, members, last_year)
    members[list(unused), -1] = -1

    fitted_years, members, _ = padded_problem(seen, members[:, seen])
    shuffled = members[in_random_order(yearly.series.labels[series])]
    problem = Problem(fitted_years, shuffled, Families.none(*members.shape))
    shared, learnt = fit_shared(partial(surface_prior, shipped(), shipped_course()), cases, problem)
    assert learnt
    later = fitted_years[len(seen) - 1] + np.arange(1, years + 1)
    prior = learnt.departure.shifted(for_one(by_age, (), learnt.mean.basis, learnt.mean.surface))
    layout, data = shared.layout, shared.data(cases, members)
    states, rates, departure = _fit_places(prior, later, data)

    # Every year has the weights of the last, so that migration between places makes no trend.
    weight, ratio = share[:, None, layout.ages], np.exp(departure)
    ratio /= np.where(weight.any(axis=0), (ratio * weight).sum(axis=0), 1.0)
    births, rates = (rates * weight).sum(axis=(1, 2)), layout.on_grid(rates[:, : len(seen)], axis=2)
    rate = np.full((YEARS, AGE_COUNT), np.nan)
    rate[seen] = np.where(share.any(axis=0), (rates * share[:, None]).sum(axis=0), np.nan)

    doubts = _doubts(shared, last, rates[:, -1], last_year) | unused
    doubts = {int(series[place]): text for place, text in doubts.items()}
    terms = layout, prior, later, learnt.root, states, data
    return WholePast(*terms, ratio, births / births.sum(), rate[seen[0] :], rates[:, -1], doubts)


def fit_past(yearly: Yearly, wholes: Wholes, years: int) -> list[WholePast]:
    """For each whole, to be continued for so many years."""
    cases = on_grid(yearly.schedules, *USUAL_AGES)[1]
    return in_parallel(partial(_fit_whole, yearly, cases, wholes, years), range(len(wholes.keys)))
