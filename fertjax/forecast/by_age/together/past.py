"""Fit the last years of each whole's places, and add them up to the past of the whole."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.compute.batching import concatenate, for_one, over_populations, placed, take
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
from fertjax.latent.learning import SharedPosterior
from fertjax.latent.prediction import continued
from fertjax.latent.prior import SeriesPrior
from fertjax.latent.rows import State
from fertjax.latent.sampling import within_rows
from fertjax.latent.terms import Years
from fertjax.rates.observations import USUAL_AGES, ScheduleGrid, on_grid
from fertjax.rates.prior import shipped
from fertjax.rates.together.design import Families
from fertjax.rates.together.problems import Problem, in_random_order, padded_problem
from fertjax.rates.together.series import SeriesLayout, shipped_course
from fertjax.rates.together.shared import fit_shared

ByPlace = Float[np.ndarray, "places ages"]

YEARS = 20
"""Earlier ones would add much time, and little to the last year's estimate."""


class Departures(NamedTuple):
    """The fitted terms of one whole's places."""

    layout: SeriesLayout
    prior: SeriesPrior
    later: Years
    surface_error: SharedEffects
    """A root of its covariance."""
    states: State
    data: AgeGroups
    ratio: Float[np.ndarray, "places years ages"]
    """Of each place's expected rates to the whole's, in the later years."""
    share: Float[np.ndarray, " places"]
    """Of the whole's births."""


class WholePast(NamedTuple):
    departures: Departures
    rate: Float[np.ndarray, "years ages"]
    """The whole's, up to its last year; NaN where no place was observed."""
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


def _fit_places(
    layout: SeriesLayout, learnt: SharedPosterior, later: Years, data: AgeGroups, share: ByPlace
) -> tuple[Departures, np.ndarray]:
    """Also their mean rates in the fitted years."""
    prior = learnt.departure.shifted(for_one(by_age, (), learnt.mean.basis, learnt.mean.surface))
    fit = partial(over_populations, _fit_place, (), shared=placed((prior, later)))
    blocks = (
        take(data, slice(first, first + CPU_BLOCK)) for first in range(0, len(share), CPU_BLOCK)
    )
    states, rates, departure = concatenate(in_parallel(fit, blocks))
    share, ratio = share[:, None, layout.ages], np.exp(departure)
    ratio /= np.where(share.any(axis=0), (ratio * share).sum(axis=0), 1.0)
    births = (rates * share).sum(axis=(1, 2))
    about = layout, prior, later, learnt.root
    return Departures(*about, states, data, ratio, births / births.sum()), rates


def _members(yearly: Yearly, series: np.ndarray, last_year: int) -> Int[np.ndarray, "places years"]:
    """The schedule of each place in each of the last years, or -1. No later year is read."""
    members, column = np.full((len(series), YEARS), -1), yearly.year - last_year + YEARS - 1
    used = np.flatnonzero(np.isin(yearly.owner, series) & (column >= 0) & (column < YEARS))
    members[np.searchsorted(series, yearly.owner[used]), column[used]] = used
    return members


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
    shared, learnt = fit_shared(shipped(), shipped_course(), cases, problem)
    assert learnt
    later = fitted_years[len(seen) - 1] + np.arange(1, years + 1)
    departures, rates = _fit_places(
        shared.layout, learnt, later, shared.data(cases, members), share
    )
    rates = shared.layout.on_grid(rates[:, : len(seen)], axis=2)
    # Every year has the weights of the last, so that migration between places makes no trend.
    rate = np.full((YEARS, AGE_COUNT), np.nan)
    rate[seen] = np.where(share.any(axis=0), (rates * share[:, None]).sum(axis=0), np.nan)

    verdicts = Verdicts(np.full(len(series), "ok", object), last.problem.copy())
    shared.note_doubts(verdicts, last, rates[:, -1], last.opens_row.sum(axis=1))
    doubts = (f"In the estimate of {last_year}: {text}" * bool(text) for text in verdicts.message)
    by_place = dict(enumerate(doubts)) | unused
    return WholePast(
        departures, rate[seen[0] :], {int(series[n]): x for n, x in by_place.items() if x}
    )


def fit_past(yearly: Yearly, wholes: Wholes, years: int) -> list[WholePast]:
    """For each whole, to be continued for so many years."""
    cases = on_grid(yearly.schedules, *USUAL_AGES)[1]
    return in_parallel(partial(_fit_whole, yearly, cases, wholes, years), range(len(wholes.keys)))
