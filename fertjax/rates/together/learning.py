"""Fit what places share: their surface and terms, and the covariances of their departures.

The two take turns. Optax climbs the Laplace evidence in the covariances, whose gradient is that of
the expected log prior of the places' effects (Fisher's identity). A Newton step moves the surface
and the terms, with the places' own effects integrated out, so its Hessian gives their covariance.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from scipy.special import softmax

from fertjax.compute import devices
from fertjax.compute.batching import concatenate, for_one, over_populations, placed, put, take
from fertjax.compute.chunks import in_parallel
from fertjax.latent.counts import AgeGroups
from fertjax.rates.prior import AGES
from fertjax.rates.together import model, smoothing, terms
from fertjax.rates.together.model import Covariances, SeriesPrior
from fertjax.rates.together.smoothing import Normal, OwnVariances, State
from fertjax.rates.together.terms import TermDesign, Terms

ROUNDS, STEPS_IN_A_ROUND, FIRST_ROUNDS, LAST_ROUNDS = 5, 8, 2, 2
"""The first and last rounds move the surface alone."""
FIRST_RATE, LAST_RATE = 0.25, 0.04
MOST_PLACE_YEARS, MOST_PLACES = 4000, 400
"""The covariances are learnt from a sample of this size. More would add time and little else."""
AT_ONCE, ACCELERATOR_AT_ONCE, BLOCKS_HELD = 6, 32, 12
SURFACE_DRAWS = 12
"""Draws of the surface's error. Without them, a table of few places would take the fitted surface
for exact, and its covariances would come out too small."""
PLACE_FIRMNESS = (8.0, 8.0, 4.0)
USUAL_SD = np.outer([0.11, 0.044, 0.018, 0.011], [1.0, 1.0, 0.6, 0.4, 0.3, 0.2])
"""Prior medians of a place's lasting, slow, fast and passing departures, by direction over age."""
USUAL_NOISE_SD, LOG_SD_SPREAD, MIXING_SPREAD = 0.022, 0.8, 0.6
LEFT_BY_TERMS = 0.25
"""Where places have terms, their lasting departures are expected to be this much smaller."""
DETAIL_YEARS = 3.0
"""Besides its smooth directions, a place's lasting departure has a rough part. That part is
correlated over this many years of age, and has the sd of the noise."""


class SharedPosterior(NamedTuple):
    prior: SeriesPrior
    """Of each place, but for the shared effects' shift of its mean."""
    effects: Normal
    """Those of the surface, and then those of the terms."""
    schedule: Float[np.ndarray, " ages"]
    """The surface's mean share of the TFR at each age."""
    levels: Float[np.ndarray, "places 2"]
    """The mean and sd of each place's lasting departure in the log TFR."""


class Shift(NamedTuple):
    """Shared effects, with the surface's basis: their mean, and perhaps draws of their error."""

    basis: Float[Any, "ages directions"]
    effects: Float[Any, "effects *columns"]

    def of_place(self, design: TermDesign, years: int) -> Float[Array, "years ages *columns"]:
        slots = design.slots(len(AGES) + self.basis.shape[1] * years)
        return terms.shifts(self.basis, design, self.effects[slots])


class EffectMoments(NamedTuple):
    """What series say of their prior's covariances."""

    count: Float[Any, ""]
    lasting: Float[Any, "ages ages"]
    course: Float[Any, "course course"]
    noise_slope: Float[Any, " ages"]


def moments(
    grouped: bool, prior: SeriesPrior, shifts: Array, data: AgeGroups, state: State
) -> tuple[State, EffectMoments]:
    """One step of a series. `shifts` are draws of the error in the prior's mean."""
    rows, found = smoothing.step(grouped, prior, data, state)
    change, moved = smoothing.response(prior, rows, found.effects, shifts)
    draws, years, scale = shifts.shape[-1], len(prior.mean), state.own.scale
    wider = found.effects.covariance + change @ change.T / draws
    parts = smoothing.of_parts(found.effects.mean, wider, years)
    lasting, course = (
        (jnp.outer(mean, mean) + covariance) / own
        for (mean, covariance), own in zip(parts, scale[:2], strict=True)
    )
    squares = found.pull**2 + rows.weight**2 * (smoothing.to_rows(rows.shares, moved) ** 2).mean(2)
    shares = None if rows.shares is None else rows.shares**2
    slope = smoothing.to_ages(shares, scale[2] * (squares - found.stiffness) / 2).sum(axis=0)
    return found.state, EffectMoments(jnp.ones(()), lasting, course, slope)


def _place_moments(
    grouped: bool,
    prior: SeriesPrior,
    shift: Shift,
    design: TermDesign,
    data: AgeGroups,
    state: State,
) -> tuple[State, EffectMoments]:
    moved = shift.of_place(design, len(prior.mean))
    return moments(
        grouped, prior._replace(mean=prior.mean + moved[..., 0]), moved[..., 1:], data, state
    )


def expected_log_prior(prior: SeriesPrior, seen: EffectMoments) -> Array:
    """The EM objective. Its gradient in the covariances equals that of the log evidence."""
    total = seen.noise_slope @ prior.noise
    for precision, squares in ((prior.lasting, seen.lasting), (prior.course, seen.course)):
        total += seen.count * jnp.log(jnp.diag(jnp.linalg.cholesky(precision))).sum()
        total -= (precision * squares).sum() / 2
    return total


def _usual_covariances(shares: Float[Any, "#parts"] = 1.0) -> Covariances:
    log_noise = np.eye(model.NOISE_DIRECTIONS)[0] * 2 * np.log(USUAL_NOISE_SD)
    log_sd = jnp.log(USUAL_SD * jnp.reshape(shares, (-1, 1)))
    return Covariances(
        log_sd, jnp.zeros((*USUAL_SD.shape, USUAL_SD.shape[1])), jnp.array(log_noise)
    )


def log_hyperprior(covariances: Covariances, usual: Covariances) -> Array:
    spreads = LOG_SD_SPREAD, MIXING_SPREAD, 2 * LOG_SD_SPREAD
    terms = zip(covariances, usual, spreads, strict=True)
    return -jnp.array([(((own - centre) / sd) ** 2).sum() for own, centre, sd in terms]).sum() / 2


def _place_prior(covariances: Covariances, kernels: Array, mean: Array) -> SeriesPrior:
    basis, matrices = model.directions(model.PLACE_DIRECTIONS), covariances.matrices()
    sd = jnp.sqrt(covariances.noise())
    detail = np.exp(-np.abs(AGES[:, None] - AGES) / DETAIL_YEARS) * jnp.outer(sd, sd)
    return SeriesPrior(
        mean,
        jnp.asarray(model.with_shocks(basis)),
        model.inverse(basis @ matrices[0] @ basis.T + detail),
        model.inverse(model.course_covariance(matrices[1:], kernels)),
        covariances.noise(),
        jnp.array(PLACE_FIRMNESS),
    )


def _optimiser() -> optax.GradientTransformation:
    rate = optax.linear_schedule(FIRST_RATE, LAST_RATE, ROUNDS * STEPS_IN_A_ROUND)
    return optax.adam(rate, b1=0.6, b2=0.9)


def _begin(kernels: Array, mean: Array, shares: Array) -> tuple[Covariances, Any, SeriesPrior]:
    usual = _usual_covariances(shares)
    return usual, _optimiser().init(usual), _place_prior(usual, kernels, mean)


def _climb(
    covariances: Covariances,
    usual: Covariances,
    optimiser: Any,
    kernels: Array,
    mean: Array,
    seen: EffectMoments,
) -> tuple[Covariances, Any, SeriesPrior]:
    def loss(own: Covariances) -> Array:
        fit = expected_log_prior(_place_prior(own, kernels, mean), seen)
        # We want each sd's posterior mean, and the climb finds the mode of its logarithm. If that
        # posterior is normal, adding half the log sd moves its mode to the log of the sd's mean.
        towards_mean = (own.log_sd.sum() + own.log_noise[0] / 2) / 2
        return -fit - log_hyperprior(own, usual) - towards_mean

    updates, optimiser = _optimiser().update(jax.grad(loss)(covariances), optimiser)
    covariances = optax.apply_updates(covariances, updates)
    return covariances, optimiser, _place_prior(covariances, kernels, mean)


def _on_shared(
    grouped: bool,
    prior: SeriesPrior,
    shift: Shift,
    schedule: Array,
    adapts: Array,
    design: TermDesign,
    data: AgeGroups,
    state: State,
) -> tuple[State, tuple[Array, Array, Array]]:
    """One step of a place; its information and slope in its shared effects; and its level."""
    prior = prior._replace(mean=prior.mean + shift.of_place(design, len(prior.mean)))
    rows, found = smoothing.step(grouped, prior, data, state, adapts)
    seen, basis, columns = smoothing.information(rows), shift.basis, design.columns()
    on_terms, pull = seen @ columns, smoothing.to_ages(rows.shares, found.pull)
    across = partial(terms.between_shared, basis, design, seen)
    of_terms = jnp.vstack(
        [model.by_effect(basis, on_terms), jnp.einsum("tak,tal->kl", columns, on_terms)]
    )
    explained = across(prior.basis) @ found.effects.root.T
    information = jnp.hstack([across(basis), of_terms]) - explained @ explained.T
    slope = jnp.append(model.by_effect(basis, pull), jnp.einsum("tak,ta->k", columns, pull))
    is_seen = (data.exposure > 0).any(axis=1)
    level = model.by_effect(prior.basis, schedule * (is_seen / is_seen.sum().clip(1))[:, None])
    level = jnp.array([found.effects.mean @ level, jnp.linalg.norm(found.effects.root @ level)])
    return found.state, (information, slope, level)


def _move_shared(
    prior: SeriesPrior,
    own: OwnVariances,
    variances: Array,
    effects: Array,
    seen: Array,
    slope: Array,
) -> tuple[Normal, OwnVariances, Array]:
    """Also the surface's log rates. `variances` are the prior's, of the terms' effects."""
    found = smoothing.posterior(prior, own, seen, slope + seen @ effects, jnp.diag(1 / variances))
    size = len(effects) - len(variances)
    surface = Normal(found.mean[:size], found.root[:, :size])
    mean = prior.mean + model.by_age(prior.basis, surface.mean)
    return found, smoothing.adapted(prior, own, surface), mean


def over_series(
    function: Callable[..., Any], grouped: bool, shared: tuple[Any, ...], *series: Any
) -> Iterator[Any]:
    """The results for a few series at a time, since they are too large to hold them all."""

    size, shared = ACCELERATOR_AT_ONCE if devices.on_accelerator() else AT_ONCE, placed(shared)

    def one_block(first: int) -> Any:
        block = take(series, slice(first, first + size))
        return over_populations(function, (grouped,), *block, shared=shared, block=size)

    starts = range(0, len(jax.tree.leaves(series)[0]), size)
    for first in range(0, len(starts), BLOCKS_HELD):
        yield from in_parallel(one_block, starts[first : first + BLOCKS_HELD])


def summed_over_series(
    function: Callable[..., Any], grouped: bool, shared: tuple[Any, ...], *series: Any
) -> tuple[State, Any]:
    """Each series' next state, and the sum of whatever else `function` returns."""
    states, sums = [], list[Any]()
    for state, own in over_series(function, grouped, shared, *series):
        states.append(state)
        sums = [
            jax.tree.map(
                lambda *parts: sum(parts), jax.tree.map(partial(np.sum, axis=0), own), *sums
            )
        ]
    return concatenate(states), sums[0]


def _information_on_shared(
    grouped: bool, shared: tuple[Any, ...], slots: np.ndarray, size: int, *series: Any
) -> tuple[State, np.ndarray, np.ndarray, np.ndarray]:
    """The places' next states, their summed information and slope, and their levels."""
    information, slope, kept, places = np.zeros((size, size)), np.zeros(size), [], iter(slots)
    surface = slots.shape[1] - terms.DIRECTIONS * series[0].term.shape[1]
    for state, (seen, slopes, levels) in over_series(_on_shared, grouped, shared, *series):
        kept.append((state, levels))
        for own_seen, own_slope, own in zip(seen, slopes, places, strict=False):
            # Every place has the whole surface, and a slice is far quicker than an index.
            information[:surface, :surface] += own_seen[:surface, :surface]
            information[own[surface:, None], own] += own_seen[surface:]
            information[:surface, own[surface:]] += own_seen[:surface, surface:]
            slope[own] += own_slope
    state, levels = concatenate(kept)
    return state, information, slope, levels


def fit_shared(
    grouped: bool,
    whole: SeriesPrior,
    years: Float[np.ndarray, " years"],
    data: AgeGroups,
    known: Terms,
    learns: bool = True,
) -> SharedPosterior:
    """`whole` is the surface's own prior. The first places in `data` teach the covariances.

    Unless it `learns`, it stops after the first rounds, with the usual variances.
    """
    kernels, design, variances = model.place_kernels(years), known.design, known.usual_variances()
    # In a single year, no part of a departure can be told from the lasting one.
    is_lasting = (np.arange(len(USUAL_SD)) == 0) | (len(years) == 1)
    shares = np.where(is_lasting & bool(known.families) & learns, LEFT_BY_TERMS, 1.0)
    usual, optimiser, prior = for_one(_begin, (), kernels, whole.mean, shares)
    state = over_populations(smoothing.first_state, (grouped,), data, shared=(prior,))
    sample, covariances = slice(min(MOST_PLACES, MOST_PLACE_YEARS // len(years))), usual
    own, sampled = jax.tree.map(np.array, take(state.own, 0)), take((design, data), sample)
    size = len(AGES) + whole.basis.shape[1] * len(years)
    slots, effects, surface = design.slots(size), np.zeros(size + variances.size), whole.mean
    normals = np.random.default_rng(0).standard_normal((len(effects), SURFACE_DRAWS))
    for number in range(-FIRST_ROUNDS, ROUNDS + LAST_ROUNDS if learns else 0):
        schedule = softmax(surface[(data.exposure > 0).any(axis=(0, 2))], axis=1).mean(axis=0)
        shared = prior, Shift(whole.basis, effects), schedule, np.array(number >= 0)
        state, *seen, levels = _information_on_shared(
            grouped, shared, slots, len(effects), design, data, state
        )
        found, own, surface = for_one(
            _move_shared, (), whole, own, variances.ravel(), effects, *seen
        )
        effects, spread = found.mean, (found.root[:, size:] ** 2).sum(axis=0)
        variances = known.adapted(
            variances, *(x.reshape(variances.shape) for x in (effects[size:], spread))
        )
        shift = Shift(whole.basis, np.column_stack([effects, found.root.T @ normals]))
        for _ in range(STEPS_IN_A_ROUND if 0 <= number < ROUNDS else 0):
            inputs = (prior, shift), *sampled, take(state, sample)
            moved, moments_seen = summed_over_series(_place_moments, grouped, *inputs)
            put(state, sample, moved)
            covariances, optimiser, prior = for_one(
                _climb, (), covariances, usual, optimiser, kernels, whole.mean, moments_seen
            )
    return SharedPosterior(prior, found, schedule, levels)
